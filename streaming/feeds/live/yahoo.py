"""Yahoo Finance, through yfinance: its candles, and its decoding of the socket's messages."""

import asyncio
import base64
import logging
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
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.live.sockets import opened_socket
from bubblewatch.streaming.feeds.live.venue import Close, RateLimitedError, Venue, needs_extra
from bubblewatch.streaming.feeds.messages import Repeats

_MINUTE = 60 * SECOND
# A candle's length, its name, and for how many days Yahoo keeps it.
_CANDLES = {_MINUTE: ("1m", 7), 5 * _MINUTE: ("5m", 59), 15 * _MINUTE: ("15m", 59), DAY: ("1d", 36_000)}
_REGULAR_HOURS = 1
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

    @asynccontextmanager
    async def trades(self) -> AsyncIterator[AsyncIterator[list[Tick]]]:
        self._import().config.debug.hide_exceptions = False
        logging.getLogger("yfinance").setLevel(logging.CRITICAL)
        quote = import_module("yfinance.pricing_pb2").PricingData
        url = f"{self.settings.socket_url or 'wss://streamer.finance.yahoo.com'}/?version=2"
        async with opened_socket(url, has_key=False) as socket:
            subscribing = asyncio.create_task(self._keep_subscribed(socket))
            try:
                yield (self._read(message, quote) async for message in socket)
            finally:
                subscribing.cancel()

    def candle_lengths(self) -> list[int]:
        return list(_CANDLES)

    async def closes(self, symbol: str, length: int, since: int) -> list[Close]:
        await asyncio.sleep(_SECONDS_A_REQUEST)
        return await asyncio.to_thread(self._closes, symbol, length, since)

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
        tick, self.complaint = Tick(quote.id, quote.time, _shortest(quote.price)), ""
        if (
            quote.market_hours == _REGULAR_HOURS
            and quote.price
            and self.is_open(quote.id, quote.time)
            and self._repeats.is_new((quote.id, quote.time, quote.price))
        ):
            return [tick]
        self.dropped += 1
        return []

    def _closes(self, symbol: str, length: int, since: int) -> list[Close]:
        library, (interval, days_kept) = self._import(), _CANDLES[length]
        ticker = library.Ticker(symbol, session=self._session)
        start = to_datetime(max(since, now_ms() - days_kept * DAY))
        try:
            # Adjusted for splits and not for dividends, like the prices that will follow.
            closes = ticker.history(start=start, interval=interval, auto_adjust=False, actions=False)["Close"]
        except library.exceptions.YFRateLimitError:
            raise RateLimitedError from None
        except library.exceptions.YFTickerMissingError:
            return []
        except OSError as error:
            if getattr(getattr(error, "response", None), "status_code", None) == 404:
                return []
            raise
        closes = closes.dropna()
        if length == DAY:
            moments = closes.index.tz_localize(None).normalize() + _time_of_close(ticker, closes.index.tz)
            ends = moments.tz_localize(closes.index.tz, ambiguous=False, nonexistent="shift_backward")
            times = [to_milliseconds(end) - 1 for end in ends.to_pydatetime()]
        else:
            times = [to_milliseconds(start) // length * length + length - 1 for start in closes.index]
        return list(dict(zip(times, map(_shortest, closes.tolist()), strict=True)).items())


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
