"""Yahoo Finance, through yfinance: its candles, and its decoding of the socket's messages."""

import asyncio
import base64
import logging
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from bubblewatch.engine.numerics.periods import DAY, SECOND, to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.live.sockets import opened_socket
from bubblewatch.streaming.feeds.live.venue import Candle, RateLimitedError, Split, Venue, needs_extra
from bubblewatch.streaming.feeds.messages import Repeats, amount

_MINUTE = 60 * SECOND
# A candle's length, its name, and for how many days Yahoo keeps it.
_CANDLES = {_MINUTE: ("1m", 7), 5 * _MINUTE: ("5m", 59), 15 * _MINUTE: ("15m", 59), DAY: ("1d", 36_000)}
_REGULAR_HOURS = 1
_COIN = 41  # a quote's type
_NEW_DAY_AFTER = 30 * _MINUTE  # no market rests for less between two days
_RESUBSCRIBE_SECONDS = 15  # the socket falls silent otherwise
_SECONDS_A_REQUEST = 0.25


class Yahoo(Venue):
    """yfinance's own listener reconnects unseen and without back-off, so the socket is ours."""

    def __init__(
        self, name: str, symbols: list[str], settings: SourceSettings, is_open: Callable[[str, int], bool]
    ) -> None:
        super().__init__(name, symbols, settings, is_open)
        self._import = needs_extra("yfinance", "yahoo", "yahoo")
        self._repeats = Repeats()
        self._session = _gateway_session(settings.url) if settings.url else None
        self._day_volumes: dict[str, tuple[int, int]] = {}  # the time and the total of each last quote

    @asynccontextmanager
    async def trades(self) -> AsyncIterator[AsyncIterator[list[Tick]]]:
        self._import().config.debug.hide_exceptions = False
        logging.getLogger("yfinance").setLevel(logging.CRITICAL)
        quote = import_module("yfinance.pricing_pb2").PricingData
        self._day_volumes.clear()  # what was traded in a gap comes with its candles
        url = f"{self.settings.socket_url or 'wss://streamer.finance.yahoo.com'}/?version=2"
        async with opened_socket(url, has_key=False) as socket:
            subscribing = asyncio.create_task(self._keep_subscribed(socket))
            try:
                yield (self._read(message, quote) async for message in socket)
            finally:
                subscribing.cancel()

    def candle_lengths(self, symbol: str) -> list[int]:
        return list(_CANDLES)

    async def candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        await asyncio.sleep(_SECONDS_A_REQUEST)
        return await asyncio.to_thread(self._candles, symbol, length, since)

    def has_splits(self, symbol: str) -> bool:
        return not re.search(r"[=^]|-[A-Z]{3}$", symbol)  # futures, currencies, indices and coins have none

    async def splits(self, symbol: str, since: int) -> list[Split]:
        await asyncio.sleep(_SECONDS_A_REQUEST)
        _, table = await asyncio.to_thread(self._history, symbol, DAY, since - 5 * DAY)
        ratios = {} if table is None else table.get("Stock Splits", {})
        return [Split(to_milliseconds(midnight), ratio) for midnight, ratio in ratios.items() if ratio > 0]

    async def _keep_subscribed(self, socket: ClientConnection) -> None:
        try:
            while True:
                await socket.send(msgspec.json.encode({"subscribe": self.symbols}).decode())
                await asyncio.sleep(_RESUBSCRIBE_SECONDS)
        except ConnectionClosed:
            return  # the reader finds out too

    def _read(self, message: str | bytes, quote_type: Any) -> list[Tick]:
        try:
            quote = quote_type.FromString(base64.b64decode(msgspec.json.decode(message)["message"]))
        except Exception as error:  # whichever of four libraries objects
            self.complaint, self.dropped = f"a message cannot be read: {error!r}", self.dropped + 1
            return []
        self.complaint = ""
        if (
            quote.market_hours == _REGULAR_HOURS
            and quote.price
            and self.is_open(quote.id, quote.time)
            and self._repeats.is_new((quote.id, quote.time, quote.price, quote.day_volume))
        ):
            return [Tick(quote.id, quote.time, _shortest(quote.price), self._traded_since_last(quote))]
        self.dropped += 1
        return []

    def _traded_since_last(self, quote: Any) -> float | None:
        """A quote stands for many trades, so `last_size` would miss most. A coin's total is of 24 hours."""
        if quote.day_volume <= 0 or quote.quote_type == _COIN:
            return None
        ts, total = self._day_volumes.get(quote.id, (None, 0))
        is_new_day = ts is not None and quote.time - ts > _NEW_DAY_AFTER and quote.day_volume < total
        if not is_new_day and quote.day_volume < total:
            return None
        self._day_volumes[quote.id] = quote.time, quote.day_volume
        return None if ts is None else float(quote.day_volume - (0 if is_new_day else total))

    def _history(self, symbol: str, length: int, since: int) -> tuple[Any, Any]:
        """yfinance's ticker, and its table of candles, or None if Yahoo has none."""
        library, (interval, days_kept) = self._import(), _CANDLES[length]
        ticker = library.Ticker(symbol, session=self._session)
        start = to_datetime(max(since, now_ms() - days_kept * DAY))
        try:
            # Adjusted for splits and not for dividends, like the prices that will follow.
            return ticker, ticker.history(start=start, interval=interval, auto_adjust=False)
        except library.exceptions.YFRateLimitError:
            raise RateLimitedError from None
        except library.exceptions.YFTickerMissingError:
            return ticker, None
        except OSError as error:
            if getattr(getattr(error, "response", None), "status_code", None) == 404:
                return ticker, None
            raise

    def _candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        ticker, table = self._history(symbol, length, since)
        if table is None or (table := table.dropna(subset="Close")).empty:
            return []
        starts, zone = list(map(to_milliseconds, table.index)), table.index.tz
        if length == DAY:
            moments = table.index.tz_localize(None).normalize() + _time_of_close(ticker, zone)
            ends = moments.tz_localize(zone, ambiguous=False, nonexistent="shift_backward")
            times = [to_milliseconds(end) - 1 for end in ends.to_pydatetime()]
        else:
            starts = [start // length * length for start in starts]
            times = [start + length - 1 for start in starts]
        closes = table["Close"].to_numpy(float)
        closes = _in_one_unit(closes) if self.has_splits(symbol) else closes
        # Currencies' volumes are all zero.
        volumes = table["Volume"].tolist() if table["Volume"].any() else [None] * len(table)
        candles = map(Candle, starts, times, map(_shortest, closes), map(amount, volumes))
        return list({candle.ts: candle for candle in candles}.values())


def _in_one_unit(closes: Floats) -> Floats:
    """Yahoo gives some of London's closes in pounds among pence, for a day or for weeks.

    The unit of most of the last few is taken to be right. yfinance's own repair turns all into pounds,
    while the live prices stay in pence.
    """
    if (closes <= 0).any():
        return closes
    steps = np.diff(np.log10(closes), prepend=np.log10(closes[0]))
    powers = np.cumsum(np.where(np.abs(np.abs(steps) - 2) < 0.15, 2 * np.sign(steps), 0))
    latest = np.sort(powers[-21:])
    return np.asarray(closes / 10 ** (powers - latest[len(latest) // 2]))


def _time_of_close(ticker: Any, zone: Any) -> np.timedelta64:
    """After the exchange's midnight. A market that never closes has its day end at the next."""
    try:
        end = ticker.history_metadata["currentTradingPeriod"]["regular"]["end"]
    except KeyError:
        return np.timedelta64(16, "h")
    end = (to_datetime(end * 1000) if isinstance(end, int) else end).astimezone(zone)
    return np.timedelta64(end.hour * 60 + end.minute or 24 * 60, "m")


def _shortest(price: float) -> float:
    """Yahoo's prices have seven digits: 140.22, not 140.22000122070312."""
    return float(str(np.float32(price)))


def _gateway_session(origin: str) -> Any:
    """Sends every request, whichever of Yahoo's hosts it is for, to `origin`."""
    import requests

    class Session(requests.Session):
        def request(self, method: Any, url: Any, *arguments: Any, **options: Any) -> Any:
            parts = urlsplit(url)
            address = f"{origin.rstrip('/')}{parts.path}{'?' * bool(parts.query)}{parts.query}"
            return super().request(method, address, *arguments, **options)

    return Session()
