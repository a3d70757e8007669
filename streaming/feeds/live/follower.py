"""One venue onto the tick topic: history first, then trades, through every lost connection."""

import asyncio
import logging
import random
import threading
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.ticks import Forget, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live.catching_up import SHORTEST_NIGHT, VenueHistory
from bubblewatch.streaming.feeds.live.venue import BlockedError, Candle, RateLimitedError, RefusedError, Venue
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds
from bubblewatch.streaming.feeds.publishing import Publisher, publisher, send_by_symbol
from bubblewatch.streaming.feeds.source_status import SourceStatus, State

log = logging.getLogger(__name__)

FIRST_DELAY_SECONDS = 0.5
LONGEST_HOLD_SECONDS = 5.0
"""For how long trades wait behind a rate limit, or for word of a split."""
_LONGEST_DELAY_SECONDS = 60.0
_HEALTHY_SECONDS = 30.0  # a connection that lasted this long starts the back-off afresh
_LONGEST_SILENCE_SECONDS = 900.0
_ASLEEP_SECONDS = 30.0
_TURN_SECONDS = 0.2
_HISTORY_ATTEMPTS = 3
_SMALLEST_SPLIT = 0.08  # an opening gap; 11 for 10 makes one of 9%


@dataclass(frozen=True)
class Source:
    """One connection. `names` are its symbols as they are published, and `calendars` are by those names."""

    name: str
    venue: Venue
    names: dict[str, str]
    calendars: dict[str, str]


class _SilenceError(ConnectionError):
    pass


class _RenewalError(ConnectionError):
    pass


class Follower:
    """`run` blocks until `stop` is set or the venue refuses."""

    def __init__(self, source: Source, kafka: KafkaSettings, trainer: Trainer) -> None:
        names = list(source.names.values())
        self.status = SourceStatus(source.name, names, datetime.now(UTC), calendars=source.calendars)
        self.was_given_rightly = False
        """Once it is known that a failure is no mistake of the user's."""
        self.unwatched: frozenset[str] = frozenset()
        self._source, self._venue, self._kafka, self._trainer = source, source.venue, kafka, trainer
        self._names = source.names  # less those that are unwatched
        self._history = VenueHistory(source.name, source.venue, source.names, trainer.settings)
        self._day_ends = DayEnds(trainer.settings, source.calendars)
        self._sent: dict[str, int] = {}  # the latest time of each symbol
        self._acknowledged: dict[str, int] = {}  # the same, of what Kafka is known to have
        self._prices: dict[str, float] = {}  # the last that was sent
        self._floors: dict[str, int] = {}  # up to which candles have covered the symbol
        self._held: dict[str, list[Tick]] = {}  # the trades of symbols whose past has yet to go out
        self._holds_trades = True
        self._trained: set[str] = set()
        self._complaint = self._history_trouble = ""
        self._silence_limit, self._heard_at = source.venue.settings.silence_seconds, 0.0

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
                self.was_given_rightly |= isinstance(error, BlockedError)
                self._report("failed", self._venue.explain(error))
                return
            except _RenewalError as error:
                self._report("starting", str(error), logging.INFO)
            except _SilenceError as error:
                # A market with no calendar may be closed, so each further silence is given twice as long.
                self._silence_limit = min(2 * self._silence_limit, _LONGEST_SILENCE_SECONDS)
                self._report("reconnecting", str(error), logging.INFO)
            except Exception as error:
                pause = error.seconds if isinstance(error, RateLimitedError) else 0.0
                self._report("reconnecting", self._venue.explain(error))
            self.status.reconnections += 1
            delay = FIRST_DELAY_SECONDS if time.monotonic() - started > _HEALTHY_SECONDS else delay
            await asyncio.sleep(max(pause, delay * random.uniform(0.75, 1.25)))
            delay = min(2 * delay, _LONGEST_DELAY_SECONDS)

    async def _connection(self) -> None:
        """Ends only by an error. Trades are held from the subscription until their symbol's past has gone out."""
        self._names = self._watched()
        self._held, self._sent = {symbol: [] for symbol in self._names}, dict(self._acknowledged)
        self._holds_trades, self._history_trouble = True, ""
        for name in self._names.values():  # a calendar takes a second to load, which no trade should wait for
            self._day_ends.calendar(name)
        with publisher(self._kafka) as topic:
            async with self._venue.trades() as trades:
                self._heard_at = time.monotonic()
                try:
                    async with asyncio.TaskGroup() as tasks:
                        tasks.create_task(self._read(trades, topic, tasks))
                        tasks.create_task(self._catch_up(topic))
                        tasks.create_task(self._supervise(topic))
                except ExceptionGroup as errors:
                    raise errors.exceptions[0] from None
                finally:
                    self._confirm(topic)

    async def _read(
        self, trades: AsyncIterator[list[Tick]], topic: Publisher, tasks: asyncio.TaskGroup
    ) -> None:
        doubted: dict[str, list[Tick]] = {}
        async for ticks in trades:
            if ticks:
                self._heard_at, self._silence_limit = time.monotonic(), self._venue.settings.silence_seconds
            passing = []
            for tick in ticks:
                if tick.symbol in self._held and self._holds_trades:
                    self._held[tick.symbol].append(tick)
                elif tick.symbol in doubted:
                    doubted[tick.symbol].append(tick)
                elif self._may_follow_split(tick):
                    doubted[tick.symbol] = [tick]
                    tasks.create_task(self._ask_for_split(topic, tick, doubted))
                else:
                    passing.append(tick)
            self._publish(topic, passing)
        raise ConnectionError("the venue closed the connection")

    def _may_follow_split(self, tick: Tick) -> bool:
        """Whether it is a share's first trade of the day, and far from the last."""
        if int(tick.ts) - self._sent.get(tick.symbol, int(tick.ts)) <= SHORTEST_NIGHT:
            return False
        last = self._prices.get(tick.symbol, 0.0)
        return self._venue.has_splits(tick.symbol) and abs(tick.price - last) > _SMALLEST_SPLIT * last

    async def _ask_for_split(self, topic: Publisher, first: Tick, doubted: dict[str, list[Tick]]) -> None:
        since = self._sent.get(first.symbol, int(first.ts))
        with suppress(TimeoutError, RateLimitedError):
            async with asyncio.timeout(LONGEST_HOLD_SECONDS):
                for split in await self._history.splits(first.symbol, since, int(first.ts)):
                    topic.send(split.symbol, split)
        self._publish(topic, doubted.pop(first.symbol))

    async def _supervise(self, topic: Publisher) -> None:
        while True:
            started = time.time() - time.monotonic()
            await asyncio.sleep(_TURN_SECONDS)
            if time.time() - time.monotonic() - started > _ASLEEP_SECONDS:
                raise ConnectionError("this machine was asleep")  # and the socket may take a minute to tell
            self._confirm(topic)
            self.status.dropped = self._venue.dropped
            self._drop_unwatched(topic)
            if self._held and self._holds_trades:
                continue
            self._report("live", self._history_trouble or self._venue.without_secrets(self._venue.complaint))
            # Only now: while the source is down, a day's bar stays open for the candles that will fill it.
            for close in self._day_ends.closing(now_ms()):
                topic.send(close.symbol, close)
            if time.monotonic() - self._heard_at > self._silence_limit:
                if any(self._is_trading(symbol, now_ms()) for symbol in self._names):
                    raise _SilenceError(f"no trade for {self._silence_limit:g} s")
                self._heard_at = time.monotonic()

    def _watched(self) -> dict[str, str]:
        return {symbol: name for symbol, name in self._source.names.items() if name not in self.unwatched}

    def _drop_unwatched(self, topic: Publisher) -> None:
        if (watched := self._watched()).keys() - self._names.keys():
            raise _RenewalError("a symbol is followed again")
        for symbol in self._names.keys() - watched.keys():
            # Again, since trades may have followed the command's own.
            topic.send(self._names[symbol], Forget(self._names[symbol]))
            self._day_ends.forget(self._names[symbol])
        for symbol in self._source.names.keys() - watched.keys():
            self._trained.discard(symbol)
            self._sent.pop(symbol, None)
        self._names, self.status.symbols = watched, list(watched.values())

    def _is_trading(self, symbol: str, ts: int) -> bool:
        calendar = self._day_ends.calendar(self._source.names[symbol])
        return self._venue.is_open(symbol, ts) and (calendar is None or calendar.is_open(ts))

    def _confirm(self, topic: Publisher) -> None:
        topic.wait()
        self._acknowledged = dict(self._sent)

    def _publish(self, topic: Publisher, ticks: list[Tick]) -> None:
        new = [it for it in ticks if it.symbol in self._names and int(it.ts) > self._floors.get(it.symbol, 0)]
        for tick in new:
            self._sent[tick.symbol] = max(self._sent.get(tick.symbol, 0), min(int(tick.ts), now_ms()))
            self._prices[tick.symbol] = tick.price
        named = (Tick(self._names[it.symbol], it.ts, it.price, it.size) for it in new)
        send_by_symbol(self._day_ends.onto(topic), named)
        if new:
            self.status.ticks, self.status.last_tick_at = self.status.ticks + len(new), datetime.now(UTC)

    async def _catch_up(self, topic: Publisher) -> None:
        gaps_from = dict(self._sent)
        for symbol in list(self._held):
            attempts, waited, self._floors[symbol] = 0, 0.0, 0
            while symbol in self._names:
                try:
                    await self._send_past(topic, symbol, gaps_from)
                    break
                except RateLimitedError as error:
                    pause = max(error.seconds, 1)
                    if (waited := waited + pause) > LONGEST_HOLD_SECONDS:
                        self._stop_holding(topic, error)
                except Exception as error:
                    if isinstance(error, RefusedError) and self._holds_trades:
                        raise
                    if (attempts := attempts + 1) == _HISTORY_ATTEMPTS:
                        cause = self._venue.explain(error)
                        log.warning("%s: %s goes on without its history: %s", self.status.name, symbol, cause)
                        break
                    pause = FIRST_DELAY_SECONDS * 2**attempts
                await asyncio.sleep(pause)
            self._publish(topic, self._held.pop(symbol))
        self.was_given_rightly, self._history_trouble = True, ""

    def _stop_holding(self, topic: Publisher, cause: RateLimitedError) -> None:
        """History can be put in front later, whereas an alert that waits for it may be of no use."""
        self._holds_trades, self.was_given_rightly = False, True
        self._history_trouble = (
            f"{len(self._held):,} symbol(s) wait for their history, because {cause}. "
            f"Their prices are followed meanwhile, and the next try is in {cause.seconds:g} s"
        )
        for symbol, held in self._held.items():
            self._floors[symbol] = 0
            self._publish(topic, held)
            held.clear()

    async def _send_past(self, topic: Publisher, symbol: str, gaps_from: dict[str, int]) -> None:
        """Train the widths that need it. Then go on from where the workers are, or from that history."""
        at_hand: dict[int, list[Candle]] = {}
        if symbol not in self._trained:
            stored = self._trainer.stored(self._names[symbol])
            histories, at_hand = await self._history.fetch(symbol, stored)
            since = self._sent.get(symbol, stored.newest)
            if histories and symbol in self._names:
                until = self._trainer.train(topic, histories, is_new=since is None)
                since = until if since is None else since
            if since is not None and symbol not in self._sent:
                self._floors[symbol] = self._sent[symbol] = gaps_from[symbol] = since
            self._confirm(topic)
            self._trained.add(symbol)
        if (since := gaps_from.get(symbol)) is not None and since == self._sent.get(symbol):
            candles = await self._history.gap(symbol, since, at_hand)
            splits = await self._history.splits(
                symbol, since, min([now_ms(), *(it.ts for it in candles[:1])])
            )
            if since == self._sent.get(symbol):  # or else its trades have gone ahead
                for split in splits:
                    topic.send(split.symbol, split)
                self._fill_gap(topic, symbol, candles)

    def _fill_gap(self, topic: Publisher, symbol: str, candles: list[Candle]) -> None:
        now = now_ms()
        ended = [Tick(symbol, it.ts, it.close, it.volume) for it in candles if it.ts < now]
        self._publish(topic, ended)
        self._floors[symbol] = int(ended[-1].ts) if ended else self._floors[symbol]
        if len(candles) == len(ended):
            return
        so_far, held = candles[-1], [it for it in self._held[symbol] if int(it.ts) > self._floors[symbol]]
        if held and so_far.volume:  # what was traded before the subscription
            held[0].size = (held[0].size or 0) + max(so_far.volume - sum(it.size or 0 for it in held), 0)
        elif not held and self._is_trading(symbol, now):  # the price so far, until a trade comes
            self._publish(topic, [Tick(symbol, now, so_far.close, so_far.volume)])

    def _report(self, state: State, detail: str, level: int = logging.WARNING) -> None:
        # A complaint about messages may come and go with every one of them.
        is_news = state != self.status.state or state != "live" or bool(detail and not self._complaint)
        if is_news and (state != "failed" or self.was_given_rightly):  # else the command ends with it
            log.log(
                level if detail else logging.INFO,
                "%s: %s%s",
                self.status.name,
                state,
                detail and f": {detail}",
            )
        self._complaint = (self._complaint or detail) if state == "live" else ""
        self.status.detail, self.status.state = detail, state
