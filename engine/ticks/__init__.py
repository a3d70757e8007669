"""Ticks in, closed bars out: screening, adjustments and bar building."""
