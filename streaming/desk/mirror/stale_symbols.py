"""Which symbols have stopped trading while the market went on."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Floats, Rows
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.reader import PartitionReader

_LONGEST_HOLIDAY = 7 * DAY
_MISSED_BARS = 3
_LEADING_SHARE = 0.1

Place = tuple[str, int, int]
"""A symbol, its partition, and how many bar widths are stored of it."""


def due_times(closed_at: Floats, spacing: Floats) -> Floats:
    """Given each symbol's last close and the usual time between its bars: the oldest price that is not stale.

    The market's time is that which a tenth of the symbols have reached, so that no stray tick can set it.
    """
    known = np.sort(closed_at[np.isfinite(closed_at)])
    leading = max(math.ceil(_LEADING_SHARE * len(known)), 2 if len(known) > 2 else 1)
    present = known[-leading] if len(known) else np.nan
    return np.asarray(present - np.maximum(_MISSED_BARS * spacing, _LONGEST_HOLIDAY))


def read_screens(client: Any, keys: Keys, places: Iterable[Place]) -> Iterator[tuple[list[str], Rows]]:
    """The symbols of each partition, with what is stored of their last ticks."""
    groups: dict[tuple[int, int], list[str]] = defaultdict(list)
    for symbol, partition, widths in places:
        groups[partition, widths].append(symbol)
    for (partition, widths), names in groups.items():
        yield names, PartitionReader(client, keys, partition).symbols(names, widths).screens


def stale_symbols(client: Any, keys: Keys, overdue: dict[Place, float]) -> dict[str, int]:
    """Of those whose last close is before its due time: the time of the last tick, if that is too."""
    due = {place[0]: ts for place, ts in overdue.items()}
    return {
        name: ts
        for names, screens in read_screens(client, keys, overdue)
        for name, (ts, accepted) in zip(names, screens[["newest", "accepted"]].tolist(), strict=True)
        if accepted and ts < due[name]
    }
