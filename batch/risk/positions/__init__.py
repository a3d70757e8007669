"""Positions from a file as brokers, issuers and spreadsheets write it. `file.py` lists the steps."""

from bubblewatch.batch.risk.positions.file import FilePositions, read_positions

__all__ = ["FilePositions", "read_positions"]
