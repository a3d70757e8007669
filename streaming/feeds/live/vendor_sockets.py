"""Alpaca, Polygon and Finnhub: trades from a websocket, read by the vendor's mapping, and candles over HTTP."""

import asyncio
import os
import time
import urllib.error
import urllib.request
from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import Any, ClassVar
from urllib.parse import quote, urlencode

import msgspec
from websockets.asyncio.client import ClientConnection

from bubblewatch.engine.numerics.periods import DAY, SECOND, to_datetime, to_milliseconds
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.feeds import FeedMapping
from bubblewatch.schemas.sections import read_secret
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.json_stream import Frame
from bubblewatch.streaming.feeds.live.sockets import opened_socket
from bubblewatch.streaming.feeds.live.venue import (
    Close,
    NoHistoryError,
    RateLimitedError,
    RefusedError,
    Venue,
)
from bubblewatch.streaming.feeds.messages import FeedDecoder
from bubblewatch.streaming.feeds.relay import describe_unrecognised
from bubblewatch.streaming.feeds.trading_hours import US_SESSION, closing_time, within

_MINUTE = 60 * SECOND
_PATIENCE_SECONDS = 15
_MOST_PAGES = 100


class VendorSocket(Venue):
    KEYS: ClassVar[dict[str, tuple[str, ...]]]
    """Each setting that holds a secret, with the vendor's usual environment variables for it."""
    URL: ClassVar[str]
    SECONDS_A_REQUEST: ClassVar[float]

    def __init__(
        self,
        name: str,
        symbols: list[str],
        settings: SourceSettings,
        is_open: Callable[[str, int], bool],
        mapping: FeedMapping,
    ) -> None:
        super().__init__(name, symbols, settings, is_open)
        self._secrets = [self._secret(setting, variables) for setting, variables in self.KEYS.items()]
        self._decoder = FeedDecoder(mapping, is_open, verbatim_repeats=True)
        self._next_request_at, self._unreadable = 0.0, 0

    @abstractmethod
    def _socket_url(self) -> str: ...

    @abstractmethod
    def _headers(self) -> dict[str, str]: ...

    @abstractmethod
    async def _subscribe(self, socket: ClientConnection) -> None:
        """Log in first, where the vendor asks for it."""

    @abstractmethod
    def _is_for_good(self, error: Mapping[str, Any]) -> bool:
        """Whether the vendor's error would come again on any new connection."""

    @abstractmethod
    async def _candles(self, symbol: str, length: int, since: int) -> list[tuple[int, float]]:
        """Their starts and closing prices."""

    def _is_share(self, symbol: str) -> bool:
        return True

    def candle_lengths(self) -> list[int]:
        return [_MINUTE, 5 * _MINUTE, 15 * _MINUTE, 30 * _MINUTE, DAY]

    async def closes(self, symbol: str, length: int, since: int) -> list[Close]:
        candles = await self._candles(symbol, length, since)
        if not self._is_share(symbol):
            return [(start + length - 1, price) for start, price in candles]
        if length == DAY:  # stamped at midnight, in New York or in UTC
            return [(closing_time(US_SESSION, start // DAY), price) for start, price in candles]
        # Candles take in extended hours, which the trades' conditions leave out.
        return [
            (start + length - 1, price) for start, price in candles if within(US_SESSION, start + length - 1)
        ]

    @asynccontextmanager
    async def trades(self) -> AsyncIterator[AsyncIterator[list[Tick]]]:
        async with opened_socket(self._socket_url()) as socket:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._subscribe(socket)
            yield (self._read(message) async for message in socket)

    def _read(self, message: str | bytes) -> list[Tick]:
        decoder, ticks = self._decoder, []
        for item in decoder.read(Frame(message.encode() if isinstance(message, str) else message, 1)):
            if isinstance(item, Tick):
                ticks.append(item)
                self.complaint = ""
            elif item.from_vendor:
                error = msgspec.json.decode(item.raw)
                is_for_good = self._is_for_good(error[0] if isinstance(error, list) else error)
                raise (RefusedError if is_for_good else ConnectionError)(item.reason)
            else:
                self._unreadable += 1
                self.complaint = f"a message cannot be read: {item.reason}"
        if decoder.unrecognised:
            self.complaint = describe_unrecognised(decoder.unrecognised)
        self.dropped = decoder.repeated + decoder.excluded + self._unreadable
        return ticks

    async def _expect(self, socket: ClientConnection, word: str) -> None:
        """Read until the vendor has said `word`. Its errors are raised on the way."""
        while True:
            message = await socket.recv(decode=True)
            self._read(message)
            if f'"{word}"' in message:
                return

    async def _get(self, path: str, query: Mapping[str, object]) -> Any:
        await asyncio.sleep(self._next_request_at - time.monotonic())
        self._next_request_at = time.monotonic() + self.SECONDS_A_REQUEST
        request = urllib.request.Request(
            f"{(self.settings.url or self.URL).rstrip('/')}{path}?{urlencode(query)}"
        )
        for name, value in self._headers().items():
            request.add_unredirected_header(name, value)
        return await asyncio.to_thread(_fetch, request)

    def _secret(self, setting: str, variables: tuple[str, ...]) -> str:
        where, own = f"sources.{self.name}.{setting}", msgspec.structs.asdict(self.settings)
        given = read_secret(own[setting], own[f"{setting}_file"], where)
        secret = (given or next(filter(None, map(os.environ.get, variables)), "")).strip()
        if not (secret and secret.isascii() and secret.isprintable()):
            raise SettingsError(
                f"{self.name} needs a {setting}: set {variables[0]}, or {where} in the settings"
            )
        return secret


def _fetch(request: urllib.request.Request) -> Any:
    try:
        with urllib.request.urlopen(request, timeout=_PATIENCE_SECONDS) as reply:
            return msgspec.json.decode(reply.read())
    except urllib.error.HTTPError as error:
        with error:
            said = " ".join(error.read(2000).decode(errors="replace").split())
        if error.code == HTTPStatus.TOO_MANY_REQUESTS:
            raise RateLimitedError.after(error.headers.get("Retry-After")) from None
        if error.code in (HTTPStatus.PAYMENT_REQUIRED, HTTPStatus.FORBIDDEN):
            raise NoHistoryError(f"HTTP {error.code} {said}") from None
        is_for_good = error.code in (400, 401, 404, 422)
        raise (RefusedError if is_for_good else ConnectionError)(f"HTTP {error.code} {said}") from None


async def _send(socket: ClientConnection, message: object) -> None:
    await socket.send(msgspec.json.encode(message).decode())


class Alpaca(VendorSocket):
    """Shares, or pairs such as BTC/USD."""

    KEYS: ClassVar = {"key": ("APCA_API_KEY_ID",), "secret": ("APCA_API_SECRET_KEY",)}
    URL = "https://data.alpaca.markets"
    SECONDS_A_REQUEST = 0.35

    def _is_share(self, symbol: str) -> bool:
        return "/" not in symbol

    def _socket_url(self) -> str:
        path = f"v2/{self.settings.feed or 'iex'}" if self._is_share(self.symbols[0]) else "v1beta3/crypto/us"
        return f"{self.settings.socket_url or 'wss://stream.data.alpaca.markets'}/{path}"

    def _headers(self) -> dict[str, str]:
        return dict(zip(("APCA-API-KEY-ID", "APCA-API-SECRET-KEY"), self._secrets, strict=True))

    async def _subscribe(self, socket: ClientConnection) -> None:
        await _send(socket, {"action": "auth"} | dict(zip(self.KEYS, self._secrets, strict=True)))
        await self._expect(socket, "authenticated")
        await _send(socket, {"action": "subscribe", "trades": self.symbols})

    def _is_for_good(self, error: Mapping[str, Any]) -> bool:
        # Not 406, too many connections: our own last one may still be counted.
        return error.get("code") in (400, 401, 402, 405, 408, 409, 410)

    async def _candles(self, symbol: str, length: int, since: int) -> list[tuple[int, float]]:
        query: dict[str, object] = {
            "symbols": symbol,
            "timeframe": "1Day" if length == DAY else f"{length // _MINUTE}Min",
            "start": f"{to_datetime(since):%Y-%m-%dT%H:%M:%SZ}",
            "limit": 10_000,
        }
        path = "/v1beta3/crypto/us/bars"
        if self._is_share(symbol):
            path = "/v2/stocks/bars"
            query |= {"adjustment": "split", "feed": (self.settings.feed or "iex").removeprefix("delayed_")}
        candles: list[tuple[int, float]] = []
        for _ in range(_MOST_PAGES):
            page = await self._get(path, query)
            candles += [(to_milliseconds(it["t"]), it["c"]) for it in (page["bars"] or {}).get(symbol, ())]
            if not page.get("next_page_token"):
                break
            query["page_token"] = page["next_page_token"]
        return candles


class Polygon(VendorSocket):
    """Shares, or pairs such as BTC-USD. The vendor is now called Massive."""

    KEYS: ClassVar = {"key": ("POLYGON_API_KEY", "MASSIVE_API_KEY")}
    URL = "https://api.massive.com"
    SECONDS_A_REQUEST = 0.05

    def _is_share(self, symbol: str) -> bool:
        return "-" not in symbol

    def _socket_url(self) -> str:
        market = "stocks" if self._is_share(self.symbols[0]) else "crypto"
        return f"{self.settings.socket_url or f'wss://{self._host()}.massive.com'}/{market}"

    def _host(self) -> str:
        return self.settings.feed or "socket"

    def _headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self._secrets[0]}"}

    async def _subscribe(self, socket: ClientConnection) -> None:
        await _send(socket, {"action": "auth", "params": self._secrets[0]})
        await self._expect(socket, "auth_success")
        channels = (f"{'T' if self._is_share(symbol) else 'XT'}.{symbol}" for symbol in self.symbols)
        await _send(socket, {"action": "subscribe", "params": ",".join(channels)})

    def _is_for_good(self, error: Mapping[str, Any]) -> bool:
        return error.get("status") in ("auth_failed", "error")

    async def _candles(self, symbol: str, length: int, since: int) -> list[tuple[int, float]]:
        ticker = quote(symbol if self._is_share(symbol) else f"X:{symbol.replace('-', '')}", safe=":")
        span, now = "1/day" if length == DAY else f"{length // _MINUTE}/minute", now_ms()
        candles: list[tuple[int, float]] = []
        for _ in range(_MOST_PAGES):
            path = f"/v2/aggs/ticker/{ticker}/range/{span}/{since}/{now}"
            page = await self._get(path, {"adjusted": "true", "sort": "asc", "limit": 50_000})
            candles += [(it["t"], it["c"]) for it in page.get("results") or ()]
            if not (page.get("next_url") and candles):
                break
            since = candles[-1][0] + length
        return candles


class Finnhub(VendorSocket):
    """Shares, or such as BINANCE:BTCUSDT. Candles need a paid plan."""

    KEYS: ClassVar = {"key": ("FINNHUB_API_KEY",)}
    URL = "https://finnhub.io"
    SECONDS_A_REQUEST = 1.05

    def _is_share(self, symbol: str) -> bool:
        return ":" not in symbol

    def _socket_url(self) -> str:
        return f"{self.settings.socket_url or 'wss://ws.finnhub.io'}?{urlencode({'token': self._secrets[0]})}"

    def _headers(self) -> dict[str, str]:
        return {"X-Finnhub-Token": self._secrets[0]}

    async def _subscribe(self, socket: ClientConnection) -> None:
        for symbol in self.symbols:
            await _send(socket, {"type": "subscribe", "symbol": symbol})

    def _is_for_good(self, error: Mapping[str, Any]) -> bool:
        return any(words in str(error.get("msg")).lower() for words in ("invalid", "too many symbols"))

    async def _candles(self, symbol: str, length: int, since: int) -> list[tuple[int, float]]:
        market = "stock" if self._is_share(symbol) else "forex" if "_" in symbol else "crypto"
        query = {"resolution": "D" if length == DAY else length // _MINUTE, "from": since // 1000}
        page = await self._get(f"/api/v1/{market}/candle", {"symbol": symbol, "to": now_ms() // 1000} | query)
        return [
            (start * 1000, price)
            for start, price in zip(page.get("t") or (), page.get("c") or (), strict=True)
        ]

    async def check_symbol(self, symbol: str, *, has_history: bool | None) -> None:
        if has_history is None and self._is_share(symbol):  # the quote of an unknown share is all zeros
            has_history = bool((await self._get("/api/v1/quote", {"symbol": symbol})).get("c"))
        await super().check_symbol(symbol, has_history=has_history)
