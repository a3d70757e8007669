"""From a path or a stream to a table."""
