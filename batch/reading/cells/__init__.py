"""A table as text, and what one cell or one column of it means."""
