"""The suspected splits that nobody has settled, on which the size of a move may rest."""

import contextlib
from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np

from bubblewatch.engine.numerics.periods import NEVER, to_datetime
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.risk.books.screened import splits_of
from bubblewatch.engine.ticks.screening import SAME_SPLIT
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.mirror.stale_symbols import read_screens
from bubblewatch.streaming.desk.records import SuspectedSplit

_SAME = timedelta(milliseconds=SAME_SPLIT)


def latest_suspicion(screen: Row) -> SuspectedSplit | None:
    ratio, at = float(screen["suspected_split"]), int(screen["suspected_at"])
    confirmed = all(it.is_settled for it in splits_of(screen))
    return SuspectedSplit(to_datetime(at), ratio, confirmed) if ratio else None


def unsettled_splits(mirror: Mirror, symbols: Iterable[str]) -> dict[str, list[datetime]]:
    """By symbol, oldest first. The alerts tell of each suspicion, and the symbol's state of what became of it."""
    with mirror.told() as index:
        found = {symbol: index.suspected_splits(symbol) for symbol in set(symbols)}
        places = mirror.table.places(mirror.table.slots_of_all(found))
    with contextlib.suppress(UnreachableError), mirror.redis() as client:
        for names, screens in read_screens(client, mirror.keys, dict.fromkeys(places)):
            for i in np.flatnonzero((screens["accepted"] > 0) & (screens["suspected_at"] != NEVER)):
                found[names[i]] = _unsettled(found[names[i]], screens[i])
    return found


def _unsettled(alerted: list[datetime], screen: Row) -> list[datetime]:
    """An alert has the time of its bar's close, so those of one split differ a little."""
    splits = splits_of(screen)
    known = [to_datetime(ts) for ts in (int(screen["suspected_at"]), *(it.ts for it in splits))]
    earlier = [ts for ts in alerted if all(abs(ts - it) > _SAME for it in known)]
    return sorted([*earlier, *(to_datetime(it.ts) for it in splits if not it.is_settled)])
