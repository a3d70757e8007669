"""Books in the live service: positions in Redis, revalued from all partitions, with limits and gauges."""
