"""How the report spells probabilities, and tables that are too long."""

from collections.abc import Sequence

from bubblewatch.batch.presentation import Block, Table

Blocks = list[Block]


def first_rows(columns: Sequence[str], rows: Sequence[Sequence[object]], most: int, table: str) -> Table:
    rest = f"The first {most} of {len(rows):,}; {table}.parquet has all." if len(rows) > most else ""
    return Table(columns, rows[:most], rest)


def probability(value: float | None) -> str | None:
    """A simulated p-value has no more digits to give."""
    return None if value is None else f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"
