"""The whole service on one machine, on embedded servers."""
