"""Days' closes that a symbol's window does not hold: 256 bars of a minute do not reach back to Friday."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np
from redis.exceptions import ResponseError

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.risk.books.days import RECENT_DAYS, day_closes, days_of
from bubblewatch.engine.risk.books.market import DayCloses, History, bar_width
from bubblewatch.engine.risk.books.screened import splits_of
from bubblewatch.schemas.books import BookKeys, RememberedCloses
from bubblewatch.streaming.state.registry import Registry

_EXPIRE_SECONDS = 30 * 86_400


class SymbolState(NamedTuple):
    """`basis` is the product of all adjustments since the track of this `lineage` began, in open bars too."""

    symbol: str
    history: History
    screen: Row
    lineage: int
    basis: float


class DayCloseMemory:
    """Notes each close that a symbol's screen gives. With daily bars, only one whose bar is still open."""

    def __init__(self, registry: Registry, bar: str, *, writes: bool) -> None:
        self.closes: dict[str, DayCloses] = {}
        self._client, self._key = registry.client, BookKeys(registry.keys.prefix).closes
        self._bar, self._is_daily, self._writes = bar, bar_width(bar) == DAY, writes
        self._remembered: dict[str, RememberedCloses] = {}

    def follows(self, symbol: str) -> bool:
        return not self._is_daily or symbol in self.closes

    def update(self, changed: Iterable[SymbolState]) -> None:
        states = list(changed)
        unseen = [it.symbol for it in states if it.symbol not in self._remembered and not self._is_daily]
        for symbol, value in zip(
            unseen, self._client.hmget(self._key, unseen) if unseen else (), strict=True
        ):
            with suppress(
                msgspec.DecodeError, UnicodeDecodeError
            ):  # the day's profit then says what it lacks
                self._remembered[symbol] = msgspec.json.decode(value or b"", type=RememberedCloses)
        news = {}
        for state in states:
            closes = self._closes(state)
            if closes:
                self.closes[state.symbol] = self._as_quoted(closes, state)
            else:
                self.closes.pop(state.symbol, None)
            remembered = RememberedCloses(state.lineage, state.basis, closes)
            if not self._is_daily and remembered != self._remembered.get(state.symbol):
                news[state.symbol] = self._remembered[state.symbol] = remembered
        if news and self._writes:
            with suppress(ResponseError):  # a keeper that may not write is told so by its ledger
                self._client.hset(
                    self._key, mapping={name: msgspec.json.encode(it) for name, it in news.items()}
                )
                self._client.expire(self._key, _EXPIRE_SECONDS)

    def _day(self, ts: int, state: SymbolState) -> int:
        return int(days_of(np.array([ts]), self._bar, state.history.timezone)[0])

    def _closes(self, state: SymbolState) -> dict[int, float]:
        today = self._day(state.screen["newest"], state)
        closes = {} if self._is_daily else day_closes(state.history, self._bar)
        closes = {day: close for day, close in closes.items() if day < today}
        if before := self._remembered.get(state.symbol):
            factor = state.basis / before.basis if before.lineage == state.lineage else 1.0
            closes |= {day: close * factor for day, close in before.closes.items() if day < today}
        # The last bar of a day may be from after hours, so this close counts before it.
        close, closed_at = state.screen["day"][["close", "closed_at"]].item()
        if not math.isnan(close) and (closed_at > state.history.ts or not self._is_daily):
            closes[self._day(closed_at, state)] = close
        return {day: closes[day] for day in sorted(closes)[-RECENT_DAYS:]}

    def _as_quoted(self, closes: dict[int, float], state: SymbolState) -> DayCloses:
        """A split that is only suspected may be a real loss."""
        if not (doubted := [split for split in splits_of(state.screen) if not split.is_settled]):
            return closes
        split_on, ratio = self._day(doubted[0].ts, state), doubted[0].ratio
        return {day: close * (ratio if day < split_on else 1.0) for day, close in closes.items()}
