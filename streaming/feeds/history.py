"""History onto the tick topic: it trains the symbols that are new, and brings the others up to date."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import parse_duration, to_milliseconds
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import History, Mark, Tick
from bubblewatch.streaming.clock import now_ms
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


def history_key(prefix: str) -> str:
    """Hash: `track_field` to the time, in milliseconds, up to which its alerts are history; and `version`."""
    return f"{prefix}:{{notify}}:history"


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
    """The time of the last tick that the workers took, if there is one, and the widths still to be trained."""

    newest: int | None
    untrained: tuple[str, ...]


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
        statuses = inspect_symbol(registry, symbol)
        trained = {status.bar for status in statuses if status.state != "training"}
        times = [to_milliseconds(status.ts) for status in statuses if status.ts]
        if (theirs := registry.current_settings()) is not None:
            reader = PartitionReader(registry.client, registry.keys, location)
            (screen,) = reader.symbols([symbol], len(theirs.monitor["bars"])).screens
            times += [int(screen["newest"])] if screen["accepted"] else []
        return StoredSymbol(
            max(times, default=None), tuple(it for it in self.settings.bars if it not in trained)
        )

    def train(self, topic: Destination, histories: Sequence[History], *, is_new: bool) -> int:
        """Send one symbol's bars of each width, narrowest first, and return the time of the latest."""
        symbol, until = histories[0].symbol, max(it.ts[-1] for it in histories)
        self._mark_as_history(symbol, [history.bar for history in histories], until)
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
        ticks = file.ticks
        stored, now = {symbol: self.stored(symbol) for symbol in ticks["symbol"].unique()}, now_ms()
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
            self._mark_as_history(symbol, self.settings.bars, ts)
        declare_adjusted(topic, rest, file.adjusted)
        for _ in send_ticks(topic, rest):
            pass
        closing = parse_duration(self.settings.bars[0], "bar") + self.settings.milliseconds("grace")
        for symbol, ts in last.items():
            topic.send(symbol, Mark(symbol, min(ts + closing, now)))

    def _mark_as_history(self, symbol: str, bars: Iterable[str], until: int) -> None:
        if self.registry is not None:
            fields = {track_field(bar, symbol): until for bar in bars} | {"version": 1}
            self.registry.client.hset(history_key(self.registry.keys.prefix), mapping=fields)
