"""Risk figures over a window of returns, and limits on them."""
