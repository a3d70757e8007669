"""What Redis holds, kept in memory and current."""
