"""The Parquet archive of bars and alerts: writing it, and reading it by symbol."""
