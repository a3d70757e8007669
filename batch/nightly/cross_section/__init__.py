"""Symbols compared: ranking, regressions and herding."""
