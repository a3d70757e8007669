"""Groups in the live service: a keeper counts them across all partitions, and others read what it stored."""
