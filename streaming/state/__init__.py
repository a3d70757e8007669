"""State in Redis: its format, checkpoints, recovery and maintenance."""
