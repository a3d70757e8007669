"""The `state` commands. Each claims the partitions that it changes, so it is safe beside running workers."""
