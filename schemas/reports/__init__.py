"""A book in words and tables. The terminal, a file, the desk's page and the daily message all show these."""
