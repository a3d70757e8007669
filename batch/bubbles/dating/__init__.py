"""When a bubble began and ended, and how fast it grew."""
