"""One reading of a file, sorted into history, news, and symbols to retrain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.schemas.ticks import Forget
from bubblewatch.streaming.feeds.files.seen_rows import (
    EARLIER_ROW,
    Difference,
    basis_factor,
    compare,
    is_same_price,
)
from bubblewatch.streaming.feeds.history import StoredSymbol

# Price levels follow a split, but not the slight change that a dividend makes to adjusted closes.
_SMALLEST_SPLIT = 0.08


@dataclass
class SortedRows:
    """Each table is one symbol's. Only at a start are the workers known to have caught up, so only then do
    they, and not the rows `seen` before, have the last word on what is new.
    """

    stored: Callable[[str], StoredSymbol]
    in_other_files: Callable[[str], Sequence[pd.DataFrame]]
    is_start: bool
    history: list[pd.DataFrame] = field(default_factory=list)
    news: list[pd.DataFrame] = field(default_factory=list)
    revised: dict[str, int] = field(default_factory=dict)  # the time of a last row that is sent again
    forgotten: list[Forget] = field(default_factory=list)
    retrained_on: list[pd.DataFrame] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # in words, for each that is forgotten
    begun: list[str] = field(default_factory=list)  # the symbols that are new, or begin afresh
    cut_short: list[str] = field(default_factory=list)
    to_note: dict[str, pd.DataFrame] = field(default_factory=dict)  # what counts as seen once all is sent

    def add_history(self, symbol: str, rows: pd.DataFrame) -> None:
        self.history.append(rows)
        self.to_note[symbol] = rows
        self.begun.append(symbol)

    def add(self, symbol: str, rows: pd.DataFrame, seen: pd.DataFrame | None) -> None:
        stored = self.stored(symbol) if self.is_start or seen is None else None
        if stored is not None and stored.newest is None:
            self.add_history(symbol, rows)
            return
        if seen is not None and rows["ts"].iloc[-1] < seen["ts"].iloc[-1]:
            self.cut_short.append(symbol)
            return
        difference = Difference(rows, 0) if seen is None else compare(seen, rows)
        if stored is not None:
            difference = _against_stored(difference, stored, was_seen=seen is not None)
        rows, old = difference.rows, difference.old
        news, changed_from = rows.iloc[old:], difference.changed_from
        if difference.revised and seen is not None:
            if (stored or self.stored(symbol)).has_open_bar:
                self.revised[symbol] = int(news["ts"].iloc[0])
                sizes = news["size"].to_numpy().copy()
                sizes[0] -= np.nan_to_num(seen["size"].iloc[-1])  # the bar has the rest already
                news = news.assign(size=sizes)
            else:
                changed_from = int(news["ts"].iloc[0])
        if changed_from is not None:
            self._retrain(symbol, rows.iloc[:old], changed_from, difference.factor)
        elif stored is not None and stored.untrained:
            self.history.append(rows.iloc[:old])
        if len(news):
            self.news.append(news)
        if len(news) or seen is None or changed_from is not None:
            self.to_note[symbol] = rows

    def _retrain(self, symbol: str, rows: pd.DataFrame, changed_from: int, factor: float) -> None:
        split = factor if abs(factor - 1) > _SMALLEST_SPLIT else 1.0
        self.forgotten.append(Forget(symbol, keep_levels=True, split=split))
        self.begun.append(symbol)
        self.retrained_on.append(rows)
        for other in self.in_other_files(symbol):  # such as a file for each year
            beyond = other[~other["ts"].between(rows["ts"].min(), rows["ts"].max())]
            self.retrained_on.append(beyond.set_axis([EARLIER_ROW] * len(beyond)))
        scaled = f"divided by {split:.3g}" if split > 1 else f"multiplied by {1 / split:.3g}"
        how = f"first on {to_datetime(changed_from).date()}" if split == 1 else f"prices {scaled}"
        self.changes.append(f"{symbol} ({how})")


def _against_stored(difference: Difference, stored: StoredSymbol, *, was_seen: bool) -> Difference:
    """The workers may have had more than was noted, as after a kill, or less, as after a restored backup.

    With no note of the file, the last price that they took is all that can show a change.
    """
    ts, prices = difference.rows["ts"].to_numpy(), difference.rows["price"].to_numpy()
    first, after = (int(np.searchsorted(ts, stored.newest or 0, side=side)) for side in ("left", "right"))
    is_same = first == after or is_same_price(prices[first:after], np.array(stored.price)).any()
    if not was_seen and not is_same:
        factor = basis_factor(np.array([stored.price]), prices[after - 1 : after])
        return difference._replace(old=after, changed_from=stored.newest, factor=factor)
    if difference.changed_from is not None or (difference.revised and not is_same):
        return difference
    is_as_noted = was_seen and not difference.revised and first < difference.old <= after
    return difference if is_as_noted else difference._replace(old=after, revised=False)
