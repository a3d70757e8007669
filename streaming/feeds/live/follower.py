"""One venue onto the tick topic: history first, then trades, through every lost connection."""

import asyncio
import logging
import math
import random
import threading
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime

from bubblewatch.engine.numerics.periods import DAY, midnight_offsets, parse_duration, period_of
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import History, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live.venue import (
    Close,
    NoHistoryError,
    RateLimitedError,
    RefusedError,
    Venue,
)
from bubblewatch.streaming.feeds.publishing import Publisher, publisher, send_by_symbol
from bubblewatch.streaming.feeds.source_status import SourceStatus, State

log = logging.getLogger(__name__)

FIRST_DELAY_SECONDS = 0.5
_LONGEST_DELAY_SECONDS = 60.0
_HEALTHY_SECONDS = 30.0  # a connection that lasted this long starts the back-off afresh
_LONGEST_SILENCE_SECONDS = 900.0
_TURN_SECONDS = 0.2
_HISTORY_ATTEMPTS = 3
_MOST_CANDLES = 20_000
_FINE_GAP_CANDLES = 1000


class _SilenceError(ConnectionError):
    pass


class Follower:
    """`run` blocks until `stop` is set or the venue refuses. `names` are the symbols as they are published."""

    def __init__(
        self, name: str, venue: Venue, names: Mapping[str, str], kafka: KafkaSettings, trainer: Trainer
    ) -> None:
        self.status = SourceStatus(name, list(names.values()), datetime.now(UTC))
        self.has_been_live = False
        self._venue, self._names, self._kafka, self._trainer = venue, names, kafka, trainer
        self._sent: dict[str, int] = {}  # the latest time of each symbol
        self._acknowledged: dict[str, int] = {}  # the same, of what Kafka is known to have
        self._floors: dict[str, int] = {}  # up to which candles have covered the symbol
        self._held: dict[str, list[Tick]] = {}
        self._introduced: set[str] = set()
        self._has_history, self._complaint = True, ""
        self._silence_limit, self._heard_at = venue.settings.silence_seconds, 0.0

    def run(self, stop: threading.Event) -> None:
        async def until_stopped() -> None:
            following = asyncio.create_task(self._follow())
            while not (stop.is_set() or following.done()):
                await asyncio.sleep(0.05)
            following.cancel()
            with suppress(asyncio.CancelledError):
                await following

        with asyncio.Runner() as runner:
            # The clients' stray tasks fail with their connection, which is reported, and may quote a key.
            runner.get_loop().set_exception_handler(lambda *_: None)
            runner.run(until_stopped())

    async def _follow(self) -> None:
        delay = FIRST_DELAY_SECONDS
        while True:
            started, pause = time.monotonic(), 0.0
            try:
                await self._connection()
            except RefusedError as error:
                self._report("failed", self._explain(error))
                return
            except _SilenceError as error:
                # A closed market is silent too, so each further silence is waited out for twice as long.
                self._silence_limit = min(2 * self._silence_limit, _LONGEST_SILENCE_SECONDS)
                self._report("reconnecting", str(error), logging.INFO)
            except Exception as error:
                pause = error.seconds if isinstance(error, RateLimitedError) else 0.0
                self._report("reconnecting", self._explain(error))
            self.status.reconnections += 1
            delay = FIRST_DELAY_SECONDS if time.monotonic() - started > _HEALTHY_SECONDS else delay
            await asyncio.sleep(max(pause, delay * random.uniform(0.75, 1.25)))
            delay = min(2 * delay, _LONGEST_DELAY_SECONDS)

    async def _connection(self) -> None:
        """Ends only by an error. Trades are held from the subscription until their symbol's past has gone out."""
        self._held, self._sent = {symbol: [] for symbol in self._names}, dict(self._acknowledged)
        with publisher(self._kafka) as topic:
            async with self._venue.trades() as trades:
                self._heard_at = time.monotonic()
                jobs = self._read(trades, topic), self._catch_up(topic), self._supervise(topic)
                tasks = list(map(asyncio.create_task, jobs))
                try:
                    await asyncio.gather(*tasks)
                finally:
                    for task in tasks:
                        task.cancel()
                    await asyncio.gather(*tasks, return_exceptions=True)
                    self._confirm(topic)

    async def _read(self, trades: AsyncIterator[list[Tick]], topic: Publisher) -> None:
        async for ticks in trades:
            if ticks:
                self._heard_at, self._silence_limit = time.monotonic(), self._venue.settings.silence_seconds
            for tick in ticks:
                if tick.symbol in self._held:
                    self._held[tick.symbol].append(tick)
            self._publish(topic, [tick for tick in ticks if tick.symbol not in self._held])
        raise ConnectionError("the venue closed the connection")

    async def _supervise(self, topic: Publisher) -> None:
        while True:
            await asyncio.sleep(_TURN_SECONDS)
            self._confirm(topic)
            self.status.dropped = self._venue.dropped
            if not self._held:
                self._report("live", self._venue.without_secrets(self._venue.complaint))
                if time.monotonic() - self._heard_at > self._silence_limit:
                    raise _SilenceError(f"no trade for {self._silence_limit:g} s")

    def _confirm(self, topic: Publisher) -> None:
        topic.wait()
        self._acknowledged = dict(self._sent)

    def _publish(self, topic: Publisher, ticks: list[Tick]) -> None:
        new = [it for it in ticks if it.symbol in self._names and int(it.ts) > self._floors.get(it.symbol, 0)]
        for tick in new:
            self._sent[tick.symbol] = max(self._sent.get(tick.symbol, 0), min(int(tick.ts), now_ms()))
        send_by_symbol(topic, (Tick(self._names[tick.symbol], tick.ts, tick.price) for tick in new))
        if new:
            self.status.ticks, self.status.last_tick_at = self.status.ticks + len(new), datetime.now(UTC)

    async def _catch_up(self, topic: Publisher) -> None:
        for symbol in self._names:
            attempts, self._floors[symbol] = 0, 0
            while True:
                try:
                    await self._send_past(topic, symbol)
                    break
                except RateLimitedError as error:
                    self.status.detail = f"waiting {error.seconds:g} s: {error}"
                    await asyncio.sleep(max(error.seconds, 1))
                except RefusedError:
                    raise
                except Exception as error:
                    if (attempts := attempts + 1) == _HISTORY_ATTEMPTS:
                        cause = self._explain(error)
                        log.warning("%s: %s goes on without its history: %s", self.status.name, symbol, cause)
                        break
                    await asyncio.sleep(FIRST_DELAY_SECONDS * 2**attempts)
            self._publish(topic, self._held.pop(symbol))
        self.has_been_live = True

    async def _send_past(self, topic: Publisher, symbol: str) -> None:
        if symbol not in self._introduced:
            await self._introduce(topic, symbol)
            self._confirm(topic)
            self._introduced.add(symbol)
        elif symbol in self._sent:
            await self._fill_gap(topic, symbol, self._sent[symbol], now_ms(), {})

    async def _introduce(self, topic: Publisher, symbol: str) -> None:
        """Train the widths that need it. Then go on from where the workers are, or from that history."""
        name, bars = self._names[symbol], self._venue.settings.history_bars
        known, now = self._trainer.known(name), now_ms()
        widths = {bar: parse_duration(bar, "bar") for bar in known.untrained if bars}
        lengths = {bar: length for bar, width in widths.items() if (length := self._length_for(width))}
        candles: dict[int, list[Close]] = {}
        for length in sorted(set(lengths.values())):
            span = max(widths[bar] for bar in lengths if lengths[bar] == length) * bars
            candles[length] = await self._closes(
                symbol, length, max(now - min(span, length * _MOST_CANDLES), 0)
            )
        if known.until is None:
            await self._check(symbol, any(candles.values()), now)
        zone, since = self._trainer.settings.profile(name).timezone, known.until
        histories = [
            History(name, bar, [ts for ts, _ in closes], [price for _, price in closes])
            for bar, length in lengths.items()
            if (closes := _ended_bars(candles[length], widths[bar], zone, now)[-bars:])
        ]
        if histories:
            trained_until = self._trainer.train(topic, histories)
            since = trained_until if since is None else since
        if since is not None:
            self._floors[symbol] = self._sent[symbol] = since
            await self._fill_gap(topic, symbol, since, now, candles)

    async def _check(self, symbol: str, has_candles: bool, now: int) -> None:
        """A few hours without candles may be a weekend, but a month without is a symbol that does not trade."""
        if not has_candles and DAY in self._venue.candle_lengths():
            has_candles = bool(await self._closes(symbol, DAY, now - 30 * DAY))
        with suppress(NoHistoryError):
            await self._venue.check_symbol(symbol, has_history=has_candles if self._has_history else None)

    async def _fill_gap(
        self, topic: Publisher, symbol: str, since: int, now: int, at_hand: Mapping[int, list[Close]]
    ) -> None:
        """With the finest candles for its last part, and coarser ones for whatever those do not reach."""
        lengths = self._venue.candle_lengths()
        if not lengths or since // lengths[0] == now // lengths[0]:
            return
        widths = (parse_duration(bar, "bar") for bar in self._trainer.settings.bars)
        wanted = sorted({self._length_for(width) or lengths[0] for width in widths})
        if now - since < _FINE_GAP_CANDLES * lengths[0] and wanted[0] < DAY:
            wanted = [lengths[0]]
        closes: list[Close] = []
        for length in wanted:
            if not closes or closes[0][0] - since > length:
                first = max(since - length, now - _MOST_CANDLES * length)
                found = at_hand.get(length) or await self._closes(symbol, length, first)
                closes = [
                    it for it in found if since < it[0] < (closes[0][0] if closes else math.inf)
                ] + closes
        ended = [Tick(symbol, ts, price) for ts, price in closes if ts < now]
        self._publish(topic, ended)
        self._floors[symbol] = int(ended[-1].ts) if ended else self._floors[symbol]
        if len(closes) > len(ended) and not self._held[symbol] and self._venue.is_open(symbol, now):
            self._publish(topic, [Tick(symbol, now, closes[-1][1])])  # the price so far, until a trade comes

    async def _closes(self, symbol: str, length: int, since: int) -> list[Close]:
        if not self._has_history:
            return []
        try:
            closes = await self._venue.closes(symbol, length, since)
        except NoHistoryError as error:
            self._has_history = False
            log.warning(
                "%s gives no history, so symbols train live: %s", self.status.name, self._explain(error)
            )
            return []
        return [it for it in closes if length == DAY or self._venue.is_open(symbol, it[0])]

    def _length_for(self, width: int) -> int | None:
        """The longest candle of which a whole number make a bar."""
        return max((length for length in self._venue.candle_lengths() if width % length == 0), default=None)

    def _explain(self, error: Exception) -> str:
        return self._venue.without_secrets(str(error) or type(error).__name__)[:400]

    def _report(self, state: State, detail: str, level: int = logging.WARNING) -> None:
        # A complaint about messages may come and go with every one of them.
        is_news = state != self.status.state or state != "live" or bool(detail and not self._complaint)
        if is_news and (state != "failed" or self.has_been_live):  # else the command ends with it
            log.log(
                level if detail else logging.INFO,
                "%s: %s%s",
                self.status.name,
                state,
                detail and f": {detail}",
            )
        self._complaint = (self._complaint or detail) if state == "live" else ""
        self.status.detail, self.status.state = detail, state


def _ended_bars(closes: list[Close], width: int, zone: str, now: int) -> list[Close]:
    """The last close within each bar that has ended."""
    offsets = midnight_offsets(zone)
    by_end = {period_of(ts, width, offsets)[1]: (ts, float(price)) for ts, price in closes}
    return [close for end, close in sorted(by_end.items()) if end <= now]
