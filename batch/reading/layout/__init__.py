"""Where the table is in a file, and which way it runs."""
