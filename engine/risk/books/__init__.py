"""The figures of a book of positions: one calculation for the live service and for files."""
