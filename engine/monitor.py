"""The monitor for Python programs: ticks in, alerts out."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import (
    AFTER_ALL_TIMES,
    format_duration,
    parse_duration,
    to_milliseconds,
)
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.pipeline import Pipeline, Reject
from bubblewatch.engine.records import Alert
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.status import Status
from bubblewatch.engine.stories import Story, story_of
from bubblewatch.engine.ticks.adjustments import overrule, schedule
from bubblewatch.engine.ticks.levels import Level, levels_of, remove_level, set_level
from bubblewatch.engine.ticks.screening import NO_CLOCK


class Monitor:
    """The engine of the live service, without its servers. Not thread-safe.

    Times are epoch milliseconds, ISO 8601 text or datetimes (UTC if they have no zone). Alerts do not depend
    on how ticks are split among calls. A tick that cannot be used raises nothing: `rejected` counts them by
    reason, and `last_rejects` lists those of the latest call. A malformed call raises `InputError`.

    Args:
        settings: The monitor's; by default those of `Settings()`.
        boundaries: The detectors' boundaries, if they are known already; otherwise they are looked up or
            simulated.
        row_label: Make every tick a bar. Alerts carry this label as their `bar`.
        **changes: Fields of `Settings`, which override those of `settings`.

    >>> from bubblewatch.engine import Monitor
    >>> monitor = Monitor(row_label="1d")
    >>> for alert in monitor.update_many("NEW", ["2024-03-04", "2024-03-05", "2024-03-06"], [10, 12, 17]):
    ...     print(alert.message)
    NEW (1d bars): run-up, +70.0% since 2024-03-04
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        boundaries: Mapping[str, Boundaries] | None = None,
        row_label: str | None = None,
        **changes: Any,
    ) -> None:
        given = {spec.name: getattr(settings, spec.name) for spec in fields(settings)} if settings else {}
        self.settings = Settings.from_dict(given | changes)
        self.rejected: Counter[str] = Counter()
        self.last_rejects: list[Reject] = []
        self._pipeline = Pipeline(self.settings, boundaries, row_label=row_label, keep_bars=False)
        self._ticks = 0
        self._level_ids = count(1)

    def update(
        self, symbol: str, ts: object, price: float, *, size: float | None = None, received: object = None
    ) -> list[Alert]:
        """One tick, and the alerts that it raises.

        Args:
            symbol: Whose price it is.
            ts: When it was traded or quoted.
            price: Above zero, unless the symbol is watched in `levels`.
            size: The amount traded. One that is no amount counts as unknown.
            received: When it arrived. With this, ticks from the future are refused.
        """
        return self.update_many([symbol], [ts], [price], sizes=[size], received=received)

    def update_many(
        self,
        symbols: str | Iterable[str],
        ts: Iterable[Any],
        prices: ArrayLike,
        *,
        sizes: Iterable[Any] | None = None,
        received: object = None,
    ) -> list[Alert]:
        """Ticks in order of arrival, for one symbol or with a symbol each. Much faster than one at a time.

        Args:
            symbols: One for all the ticks, or one for each.
            ts: The times of the trades.
            prices: Their prices.
            sizes: The amounts traded. One that is no amount counts as unknown.
            received: The time of arrival. With it, ticks from the future are refused.
        """
        times = _milliseconds(ts)
        try:
            values = np.array(prices, dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"prices must be numbers: {error}") from None
        if isinstance(symbols, str):
            slots = np.full(len(times), self._slot(symbols), np.int64)
        else:
            slots = np.fromiter(map(self._slot, symbols), np.int64)
        if not slots.shape == times.shape == values.shape:
            raise InputError(f"got {slots.size} symbols, {times.size} times and {values.size} prices")
        amounts = None if sizes is None else _amounts(sizes)
        if amounts is not None and amounts.shape != times.shape:
            raise InputError(f"got {amounts.size} sizes for {times.size} ticks")
        arrivals = np.full(len(times), NO_CLOCK if received is None else to_milliseconds(received), np.int64)
        self._pipeline.ingest(slots, times, values, arrivals, self._ticks + np.arange(len(times)), amounts)
        self._ticks += len(times)
        return self._take()

    def adjust(self, symbol: str, ts: object, *, split: float = 1.0, dividend: float = 0.0) -> None:
        """Announce a split or a cash dividend.

        Args:
            symbol: Its name, as its ticks give it.
            ts: When prices start to reflect it.
            split: New shares for one old.
            dividend: Cash for each new share.
        """
        slot = self._slot(symbol)
        schedule(self._pipeline.table.screens[slot], to_milliseconds(ts), split, dividend)

    def overrule_split(self, symbol: str, ts: object) -> None:
        """Say that the `suspected_split` of `symbol` at `ts` was a real move. It counts from the next bar."""
        table = self._pipeline.table
        if symbol not in table.slots:
            raise InputError(f"{symbol!r} has had no ticks")
        overrule(table.screens[table.slots[symbol]], table.bars[table.slots[symbol]], to_milliseconds(ts))

    def set_level(self, symbol: str, *, above: float | None = None, below: float | None = None) -> Level:
        """Raise one `level` alert, at the first tick of `symbol` that is `above` this price, or else `below` it.

        >>> monitor = Monitor()
        >>> level = monitor.set_level("BOLT", above=101)
        >>> [alert.message for alert in monitor.update_many("BOLT", [0, 1000, 2000], [100, 101.5, 102])]
        ['BOLT: above 101, at 101.5']
        """
        slot, number = self._slot(symbol), next(self._level_ids)
        any_sign = self.settings.profile(symbol).levels
        set_level(self._pipeline.table.screens[slot], number, above, below, any_sign=any_sign)
        return next(level for level in self.levels(symbol) if level.id == number)

    def levels(self, symbol: str | None = None) -> list[Level]:
        """Those that still wait, of one `symbol` or of all."""
        table = self._pipeline.table
        names = [name for name in (table.slots if symbol is None else [symbol]) if name in table.slots]
        return [level for name in names for level in levels_of(table.screens[table.slots[name]], name)]

    def remove_level(self, level: Level) -> bool:
        """Stop watching a `level` from `set_level` or `levels`. Returns whether it was still waiting."""
        table = self._pipeline.table
        return level.symbol in table.slots and remove_level(
            table.screens[table.slots[level.symbol]], level.id
        )

    def close_session(self, symbol: str, ts: object) -> list[Alert]:
        """End the trading day of `symbol` at `ts`: its daily bar closes, and later ticks stay out of it."""
        end = to_milliseconds(ts)
        self._pipeline.end_session(self._slot(symbol), end, end)
        return self._take()

    def advance(self, ts: object) -> list[Alert]:
        """Close every bar that had ended by `ts` less the grace period, though no tick has come."""
        return self._advance(to_milliseconds(ts))

    def flush(self) -> list[Alert]:
        """Close every open bar, as at the end of a file."""
        return self._advance(AFTER_ALL_TIMES)

    @property
    def symbols(self) -> list[str]:
        """All that have been seen."""
        return list(self._pipeline.table.slots)

    @property
    def late_ticks(self) -> dict[str, int]:
        """Ticks that came after their bar had closed, by bar width."""
        return dict(zip(self._pipeline.labels, self._pipeline.late.tolist(), strict=True))

    @property
    def held_ticks(self) -> list[Reject]:
        """The doubtful ticks that wait for another to confirm them."""
        return self._pipeline.held()

    def status(self, symbol: str, bar: str | None = None) -> Status:
        """The `symbol` at its last closed bar of the width `bar` (by default the narrowest)."""
        labels = self._pipeline.labels
        label = (
            labels[0]
            if bar is None
            else bar
            if bar in labels
            else format_duration(parse_duration(bar, "bar"))
        )
        if symbol not in self._pipeline.table.slots or label not in labels:
            raise InputError(f"{symbol!r} has no {label} bars")
        return self._pipeline.status(self._pipeline.table.slots[symbol], labels.index(label))

    def story(self, symbol: str) -> Story | None:
        """What the open episodes of `symbol`, at all bar widths, add up to. None while it is quiet."""
        return story_of(it for bar in self._pipeline.labels for it in self.status(symbol, bar).episodes)

    def _slot(self, symbol: str) -> int:
        slot = self._pipeline.table.slots.get(symbol)
        return self._pipeline.table.add(symbol) if slot is None else slot

    def _advance(self, ts: int) -> list[Alert]:
        slots = self._pipeline.table.all_slots()
        self._pipeline.advance(slots, np.full(len(slots), ts, np.int64))
        return self._take()

    def _take(self) -> list[Alert]:
        output = self._pipeline.take()
        self.last_rejects = output.rejects
        self.rejected.update(reject.reason for reject in output.rejects)
        return output.alerts


def _amounts(sizes: Any) -> Floats:
    try:
        return np.array(sizes if hasattr(sizes, "dtype") else (sizes := list(sizes)), np.float64)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(sizes, Iterable):
            raise InputError(f"sizes must have an entry for each tick, not be {sizes!r}") from None
        return np.array(
            [
                it if isinstance(it, int | float | np.number) and -1e300 < it < 1e300 else np.nan
                for it in sizes
            ],
            np.float64,
        )


def _milliseconds(ts: Any) -> Integers:
    kind = getattr(getattr(ts, "dtype", None), "kind", "O")
    if kind in "iu":
        return np.array(ts, dtype=np.int64)
    if kind == "M":
        return np.array(ts, dtype="datetime64[ms]").astype(np.int64)
    return np.fromiter(map(to_milliseconds, ts), np.int64)
