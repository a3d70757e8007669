"""Connections to venues, kept up for as long as the process runs."""
