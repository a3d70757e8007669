"""History onto the tick topic: it trains the symbols that are new, and brings the others up to date."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import Forget, History, Mark, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds import history_marks
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds
from bubblewatch.streaming.feeds.publishing import Destination, declare_adjusted, send_ticks
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.maintenance.inspection import inspect_symbol
from bubblewatch.streaming.state.reader import PartitionReader
from bubblewatch.streaming.state.registry import Registry, engine_settings, opened_registry

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PriceFile:
    """`cut` takes some of the ticks, the settings and the time now to the screened bars that have ended,
    symbol by symbol."""

    ticks: "pd.DataFrame"
    cut: Callable[["pd.DataFrame", Settings, int], Iterable[History]]
    adjusted: Collection[str] = ()


def workers_settings(service: ServiceSettings, *, ask_redis: bool) -> Settings:
    """The workers' stored settings, narrowed to the widths asked for; without any, those given."""
    given = Settings.from_dict(service.engine)
    if not ask_redis:
        return given
    with opened_registry(service.redis) as registry:
        stored = registry.current_settings()
    if stored is None:
        return given
    theirs = engine_settings(stored)[0]
    if "bars" not in service.monitor:
        return theirs
    if not set(given.bars) <= set(theirs.bars):
        raise InputError(f"the workers make bars of {', '.join(theirs.bars)}, not of {', '.join(given.bars)}")
    return replace(theirs, bars=given.bars)


@dataclass(frozen=True)
class StoredSymbol:
    """The time and price of the last tick that the workers took, if any, and the widths still to be trained."""

    newest: int | None
    untrained: tuple[str, ...]
    price: float = math.nan
    has_open_bar: bool = False


@dataclass(frozen=True)
class Trainer:
    """Without a `registry` every symbol counts as new, and the workers leave alone those that are not.

    With `past_alerts`, history raises the alerts of its day, for the desk to chart. It notifies no one.
    """

    settings: Settings
    registry: Registry | None = None
    past_alerts: bool = False

    def stored(self, symbol: str) -> StoredSymbol:
        registry = self.registry
        if registry is None or (location := registry.location(symbol)) is None:
            return StoredSymbol(None, self.settings.bars)
        trained = {status.bar for status in inspect_symbol(registry, symbol) if status.state != "training"}
        untrained = tuple(bar for bar in self.settings.bars if bar not in trained)
        if (theirs := registry.current_settings()) is None:
            return StoredSymbol(None, untrained)
        reader = PartitionReader(registry.client, registry.keys, location)
        found = reader.symbols([symbol], len(theirs.monitor["bars"]))
        if not (screen := found.screens[0])["accepted"]:
            return StoredSymbol(None, untrained)
        has_open_bar = bool(found.open_bars[0]["current"]["ticks"].all())
        return StoredSymbol(int(screen["newest"]), untrained, float(screen["price"]), has_open_bar)

    def train(self, topic: Destination, histories: Sequence[History], *, is_new: bool) -> int:
        """Send one symbol's bars of each width, narrowest first, and return the time of the latest."""
        symbol, until = histories[0].symbol, max(it.ts[-1] for it in histories)
        self.mark_as_history(symbol, [history.bar for history in histories], until)
        for history in histories:
            topic.send(symbol, msgspec.structs.replace(history, alerts=self.past_alerts))
        # A tick for each wider bar that has not ended opens it, with what has been traded in it so far.
        for narrow, wide in reversed(list(pairwise(histories)) if is_new else []):
            if wide.ts[-1] < narrow.ts[-1]:
                volumes = (narrow.volumes or [])[bisect_right(narrow.ts, wide.ts[-1]) :]
                size = sum(filter(None, volumes)) or None
                topic.send(symbol, Tick(symbol, narrow.ts[-1], narrow.closes[-1], size))
        return until

    def send_file(self, topic: Destination, file: PriceFile) -> None:
        """The bars that have ended train new symbols. Rows that the workers have not seen follow as ticks."""
        self._send_file(
            topic, file, {symbol: self.stored(symbol) for symbol in file.ticks["symbol"].unique()}
        )

    def retrain(self, topic: Destination, file: PriceFile, forgotten: Sequence[Forget]) -> None:
        """Start these symbols afresh from the file's rows, which raise no alert."""
        for symbol, ts in file.ticks.groupby("symbol", observed=True)["ts"].max().items():
            self.mark_as_history(
                str(symbol), self.settings.bars, int(ts)
            )  # nor does an episode that is dropped
        for record in forgotten:
            topic.send(record.symbol, record)
        blank = {record.symbol: StoredSymbol(None, self.settings.bars) for record in forgotten}
        replace(self, past_alerts=False)._send_file(topic, file, blank)

    def _send_file(self, topic: Destination, file: PriceFile, stored: Mapping[str, StoredSymbol]) -> None:
        ticks, now = file.ticks, now_ms()
        seen = {symbol: it.newest for symbol, it in stored.items() if it.newest is not None}
        new = ticks[ticks["symbol"].isin([symbol for symbol, it in stored.items() if it.untrained])]
        histories = file.cut(new, self.settings, now) if len(new) else ()
        wanted = (history for history in histories if history.bar in stored[history.symbol].untrained)
        trained_until = {
            symbol: self.train(topic, list(widths), is_new=symbol not in seen)
            for symbol, widths in groupby(wanted, lambda it: it.symbol)
        }
        self._send_rest(topic, file, trained_until | seen, now)

    def _send_rest(self, topic: Destination, file: PriceFile, seen: Mapping[str, int], now: int) -> None:
        ticks = file.ticks
        rest = ticks[~(ticks["ts"] <= ticks["symbol"].map(seen).astype(float)) & (ticks["ts"] <= now)]
        last = {str(symbol): ts for symbol, ts in zip(rest["symbol"], rest["ts"].tolist(), strict=True)}
        for symbol, ts in last.items():
            self.mark_as_history(symbol, self.settings.bars, ts)
        declare_adjusted(topic, rest, file.adjusted)
        for _ in send_ticks(DayEnds(self.settings).onto(topic), rest):
            pass
        closing = parse_duration(self.settings.bars[0], "bar") + self.settings.milliseconds("grace")
        for symbol, ts in last.items():
            topic.send(symbol, Mark(symbol, min(ts + closing, now)))

    def mark_as_history(self, symbol: str, bars: Iterable[str], until: int) -> None:
        """No one is notified of the symbol's alerts up to this time."""
        if self.registry is not None:
            fields = [track_field(bar, symbol) for bar in bars]
            history_marks.mark_as_history(self.registry.client, self.registry.keys.prefix, fields, until)
