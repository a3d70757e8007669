"""From a table to each series' times and values."""
