"""What the workers report of their symbols' markets, for the desk's health."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from bubblewatch.streaming.desk.records import Notice, Partition

_MOST_NAMED = 5


def opening(partitions: Sequence[Partition]) -> datetime | None:
    """When the first market opens, or opened, after all were closed. None if some symbol's never has been."""
    times = [it.markets.closed_until for it in partitions if it.markets]
    known = [ts for ts in times if ts is not None]
    return min(known) if times and len(known) == len(times) else None


def silence_notices(partitions: Sequence[Partition]) -> Iterator[Notice]:
    reports = [it.markets for it in partitions if it.markets]
    if count := sum(it.silent_count for it in reports):
        names = sorted(silent.symbol for it in reports for silent in it.silent)[:_MOST_NAMED]
        more = f" and {count - len(names):,} more" if count > len(names) else ""
        markets = "its market is" if count == 1 else "their markets are"
        text = f"No tick of {', '.join(names)}{more} for unusually long, though {markets} open."
        yield Notice("warning", "feed", text)
