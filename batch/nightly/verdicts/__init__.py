"""The ex-post tests of symbols and live episodes."""
