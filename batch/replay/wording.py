"""How the reports of `replay` and `nightly` spell counts, times and moves."""

from datetime import datetime

from bubblewatch.engine.numerics.periods import to_datetime

MOST_SYMBOLS = 500  # that a report can draw


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def when(moment: datetime | int | None, bar: str) -> str | None:
    """A time or epoch milliseconds, in UTC and as finely as the bar calls for."""
    if moment is None:
        return None
    text = (to_datetime(moment) if isinstance(moment, int) else moment).isoformat(" ", "seconds")
    return text[: 19 if bar.endswith("s") else 16 if bar.endswith(("m", "h")) else 10]


def move_text(change: float, levels: bool) -> str:
    return f"{change:+.4g}" if levels else f"{change:+.0%}"
