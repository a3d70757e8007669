"""Whether the monitor speaks when it matters, on real prices, and what it costs to listen."""
