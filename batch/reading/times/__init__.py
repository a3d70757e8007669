"""When each row is."""
