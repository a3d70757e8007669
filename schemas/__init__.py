"""What crosses a wire or is stored: typed records and settings."""
