"""Every symbol's state as arrays, and what a closed bar does to it."""
