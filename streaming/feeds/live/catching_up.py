"""A symbol's past, from its venue: the history that trains it, and the gap since its last tick."""

import asyncio
import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.monitor import Monitor
from bubblewatch.engine.numerics.periods import DAY, midnight_offsets, parse_duration, period_of, to_datetime
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.schemas.ticks import Adjustment, History
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.history import StoredSymbol
from bubblewatch.streaming.feeds.live.venue import Candle, NoHistoryError, RateLimitedError, Venue

log = logging.getLogger(__name__)

SHORTEST_NIGHT = 4 * 3_600_000
"""Milliseconds. A share splits only between two sessions."""
_FINE_GAP_CANDLES = 1000


class Fetched(NamedTuple):
    """A history for each width that needs one, and the candles that they were made of, by length."""

    histories: list[History]
    candles: dict[int, list[Candle]]


class VenueHistory:
    """`source` names the venue in warnings. `names` are its symbols as they are published."""

    def __init__(self, source: str, venue: Venue, names: Mapping[str, str], settings: Settings) -> None:
        self._source, self._venue, self._names, self._settings = source, venue, names, settings
        self._has_candles = self._has_splits = True

    async def fetch(self, symbol: str, stored: StoredSymbol) -> Fetched:
        """Refuses a new symbol that the venue does not know."""
        name, bars, now = self._names[symbol], self._venue.settings.history_bars, now_ms()
        widths = {bar: parse_duration(bar, "bar") for bar in stored.untrained if bars}
        lengths = {bar: it for bar, width in widths.items() if (it := self._length_for(symbol, width))}
        candles: dict[int, list[Candle]] = {}
        for length in sorted(set(lengths.values())):
            span = max(widths[bar] for bar in lengths if lengths[bar] == length) * bars
            candles[length] = await self._candles(symbol, length, now - span)
        if stored.newest is None:
            await self._check(symbol, any(candles.values()), now)
        profile = self._settings.profile(name)
        believed = {
            length: await asyncio.to_thread(self._screened, name, profile, found)
            for length, found in candles.items()
        }
        histories = []
        for bar, length in lengths.items():
            if ended := _ended_bars(believed[length], widths[bar], profile.timezone, now)[-bars:]:
                _, ts, closes, volumes = map(list, zip(*ended, strict=True))
                histories.append(History(name, bar, ts, closes, volumes=volumes if any(volumes) else None))
        return Fetched(histories, candles)

    async def gap(self, symbol: str, since: int, at_hand: Mapping[int, list[Candle]]) -> list[Candle]:
        """The finest candles for its last part, and coarser ones for whatever those do not reach.

        One has no volume if trades of it have been sent, or if that would all land in one narrower bar.
        """
        lengths, now = self._venue.candle_lengths(symbol), now_ms()
        if not lengths or since // lengths[0] == now // lengths[0]:
            return []
        widths = [parse_duration(bar, "bar") for bar in self._settings.bars]
        wanted = sorted({self._length_for(symbol, width) or lengths[0] for width in widths})
        if now - since < _FINE_GAP_CANDLES * lengths[0] and wanted[0] < DAY:
            wanted = [lengths[0]]
        candles: list[Candle] = []
        for length in wanted:
            if not candles or candles[0].ts - since > length:
                found = at_hand.get(length) or await self._candles(symbol, length, since - length)
                candles = [
                    it if it.start > since and length <= widths[0] else it._replace(volume=None)
                    for it in found
                    if since < it.ts < (candles[0].ts if candles else math.inf)
                ] + candles
        return candles

    async def splits(self, symbol: str, since: int, next_ts: int) -> list[Adjustment]:
        """Those between the last tick sent and now. The next, at `next_ts`, is adjusted for them already.

        If the venue does not tell, the workers are left to recognise a split by its ratio.
        """
        name, now = self._names[symbol], now_ms()
        if not (self._has_splits and self._venue.has_splits(symbol) and now - since > SHORTEST_NIGHT):
            return []
        try:
            splits = await self._venue.splits(symbol, since)
        except RateLimitedError:
            raise
        except Exception as error:
            self._has_splits = not isinstance(error, NoHistoryError)
            log.warning(
                "%s does not tell the splits of %s: %s", self._source, name, self._venue.explain(error)
            )
            return []
        return [Adjustment(name, min(ts, next_ts), ratio) for ts, ratio in splits if since < ts <= now]

    async def _check(self, symbol: str, has_candles: bool, now: int) -> None:
        """A few hours without candles may be a weekend, but a month without is a symbol that does not trade."""
        if not has_candles and DAY in self._venue.candle_lengths(symbol):
            has_candles = bool(await self._candles(symbol, DAY, now - 30 * DAY))
        with suppress(NoHistoryError):
            await self._venue.check_symbol(symbol, has_history=has_candles if self._has_candles else None)

    async def _candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        if not self._has_candles:
            return []
        try:
            furthest = max(now_ms() - self._venue.most_candles * length, 0)
            candles = await self._venue.candles(symbol, length, max(since, furthest))
        except NoHistoryError as error:
            self._has_candles = False
            cause = self._venue.explain(error)
            log.warning("%s gives no history, so symbols train live: %s", self._source, cause)
            return []
        return [it for it in candles if length == DAY or self._venue.is_open(symbol, it.ts)]

    def _length_for(self, symbol: str, width: int) -> int | None:
        """The longest candle of which a whole number make a bar."""
        return max((it for it in self._venue.candle_lengths(symbol) if width % it == 0), default=None)

    def _screened(self, name: str, profile: Profile, candles: list[Candle]) -> list[Candle]:
        """Those that the screens for live ticks believe. A doubtful last one is left to the gap, as a tick."""
        screens = Settings(
            levels=profile.levels, bad_print_factor=profile.bad_print_factor, detect_splits=False
        )
        no_alerts = {screens.target.key: Boundaries((math.inf,), (math.inf,))}
        monitor = Monitor(screens, boundaries=no_alerts, row_label="candle")
        monitor.update_many(name, [it.ts for it in candles], [it.close for it in candles])
        if rejects := monitor.last_rejects:
            is_negative = any(it.reason == "invalid_price" for it in rejects)
            log.warning(
                "%s: left %d bad price(s) out of the history of %s, such as %g on %s%s",
                self._source,
                len(rejects),
                name,
                rejects[0].price,
                to_datetime(rejects[0].ts).date(),
                "; to keep prices of zero or less, set levels = true for it" if is_negative else "",
            )
        left_out = {it.ts for it in (*rejects, *monitor.held_ticks)}
        return [it for it in candles if it.ts not in left_out]


def _ended_bars(candles: list[Candle], width: int, zone: str, now: int) -> list[Candle]:
    """For each bar that has ended, its last close and its whole volume."""
    offsets, by_end = midnight_offsets(zone), dict[int, Candle]()
    for candle in candles:
        end = period_of(candle.ts, width, offsets)[1]
        before = by_end[end].volume if end in by_end else None
        volume = candle.volume if before is None else before + (candle.volume or 0.0)
        by_end[end] = candle._replace(close=float(candle.close), volume=volume)
    return [bar for end, bar in sorted(by_end.items()) if end <= now]
