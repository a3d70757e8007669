"""The ticks that the workers and the desk itself have rejected: a table by symbol, and a line for the banner."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import to_datetime, to_milliseconds
from bubblewatch.streaming.desk.records import RejectedTicks
from bubblewatch.streaming.state.rejections import KEPT_MS, OTHERS, Rejection, cure_for, describe

_BANNER_MS = 3_600_000
_MOST_NAMED = 3


def merged(rejections: Iterable[Rejection], now: datetime) -> list[Rejection]:
    """Those of the last day, one for each symbol and reason: the notable first, and then the latest."""
    table: dict[tuple[str, str], Rejection] = {}
    for it in sorted(rejections, key=lambda it: it.last_at):
        if to_milliseconds(now) - it.last_at < KEPT_MS:
            last = table.get((it.symbol, it.reason), replace(it, count=0))
            notable_at = max(it.notable_at, last.notable_at)
            table[it.symbol, it.reason] = replace(it, count=it.count + last.count, notable_at=notable_at)
    return sorted(table.values(), key=lambda it: (-it.notable_at, -it.last_at, -it.count, it.symbol))


def notable(rejections: Sequence[Rejection], now: datetime) -> list[Rejection]:
    return [it for it in rejections if to_milliseconds(now) - it.notable_at < _BANNER_MS]


def summary(rejections: Sequence[Rejection]) -> str:
    most = max(rejections, key=lambda it: (it.symbol != OTHERS, it.count))
    if not (rest := [it for it in rejections if it is not most]):
        return describe(most)
    symbols = list(dict.fromkeys(it.symbol for it in rest if it.symbol not in ("", OTHERS)))
    is_cut = len(symbols) > _MOST_NAMED or any(it.symbol == OTHERS for it in rest)
    whose = f", of {', '.join(symbols[:_MOST_NAMED])}{' and others' if is_cut else ''}" if symbols else ""
    return f"{describe(most)} Also rejected: {sum(it.count for it in rest):,} more{whose}."


def table_of(rejections: Sequence[Rejection]) -> list[RejectedTicks]:
    return [
        RejectedTicks(
            it.symbol, it.reason, it.count, to_datetime(it.last_at), it.detail, cure_for(it.reason, it.symbol)
        )
        for it in rejections
    ]
