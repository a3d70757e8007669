"""How the report spells counts, times and tables that are too long."""

from collections.abc import Sequence
from datetime import datetime

from bubblewatch.batch.presentation import Chart, Table
from bubblewatch.engine.numerics.periods import to_datetime

Blocks = list[str | Table | Chart]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def when(moment: datetime | int | None, bar: str) -> str | None:
    """A time or epoch milliseconds, in UTC and as finely as the bar calls for."""
    if moment is None:
        return None
    text = (to_datetime(moment) if isinstance(moment, int) else moment).isoformat(" ", "seconds")
    return text[: 19 if bar.endswith("s") else 16 if bar.endswith(("m", "h")) else 10]


def first_rows(columns: Sequence[str], rows: Sequence[Sequence[object]], most: int, table: str) -> Table:
    rest = f"The first {most} of {len(rows):,}; {table}.parquet has all." if len(rows) > most else ""
    return Table(columns, rows[:most], rest)


def probability(value: float | None) -> str | None:
    """A simulated p-value has no more digits to give."""
    return None if value is None else f"{value:.3f}" if value >= 0.001 else f"{value:.1e}"
