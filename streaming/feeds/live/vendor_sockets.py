"""Alpaca, Polygon and Finnhub: trades from a websocket, read by the vendor's mapping, and candles over HTTP."""

import asyncio
import os
import time
import urllib.error
import urllib.request
from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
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
    Candle,
    NoHistoryError,
    RateLimitedError,
    RefusedError,
    Split,
    Venue,
)
from bubblewatch.streaming.feeds.markets.calendars import find_calendar
from bubblewatch.streaming.feeds.messages import FeedDecoder, amount
from bubblewatch.streaming.feeds.relay import describe_unrecognised

_MINUTE = 60 * SECOND
_PATIENCE_SECONDS = 15
_MOST_PAGES = 100
_ALPACAS_BARS = "/v2/stocks/bars"
_ALPACAS_DELAY = 16 * _MINUTE  # the whole tape is free once it is 15 minutes old
_MIDNIGHT_TO_AUCTION = (16 * 60 + 5) * _MINUTE

_Row = tuple[int, float, float | None]
"""A candle as the vendor gives it: its start, closing price and volume."""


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
    async def _rows(self, symbol: str, length: int, since: int) -> list[_Row]:
        """Oldest first, and adjusted for splits."""

    def _cure(self, error: Mapping[str, Any]) -> str:
        """What to add to the vendor's error."""
        return ""

    def _is_share(self, symbol: str) -> bool:
        return True

    def has_splits(self, symbol: str) -> bool:
        return self._is_share(symbol)

    def candle_lengths(self, symbol: str) -> list[int]:
        return [_MINUTE, 5 * _MINUTE, 15 * _MINUTE, 30 * _MINUTE, DAY]

    async def candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        rows = await self._rows(symbol, length, since)
        found = [Candle(start, start + length - 1, close, amount(volume)) for start, close, volume in rows]
        if not self._is_share(symbol):
            return found
        market = await asyncio.to_thread(find_calendar, "XNYS")
        if length < DAY:  # candles take in extended hours, which the trades' conditions leave out
            return [candle for candle in found if market.is_open(candle.ts)]
        # A day is stamped at midnight, in New York or in UTC.
        sessions = [market.session_of(candle.start // DAY) for candle in found]
        return [
            candle._replace(start=session.opens, ts=session.closes - 1)
            for candle, session in zip(found, sessions, strict=True)
            if session is not None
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
                error = error[0] if isinstance(error, list) else error
                reason = item.reason + self._cure(error)
                raise (RefusedError if self._is_for_good(error) else ConnectionError)(reason)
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


def _iso(ts: int) -> str:
    return f"{to_datetime(ts):%Y-%m-%dT%H:%M:%SZ}"


def _date(ts: int) -> str:
    return f"{to_datetime(ts):%Y-%m-%d}"


def _split(date: str, new: float, old: float) -> Split:
    """It holds from the small hours of that date in New York, whatever the season."""
    return Split(to_milliseconds(date) + 6 * 60 * _MINUTE, new / old)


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

    def _cure(self, error: Mapping[str, Any]) -> str:
        is_over_limit = error.get("code") == 405
        return '. The free plan takes 30 symbols; with a paid one, set feed = "sip"' if is_over_limit else ""

    async def _rows(self, symbol: str, length: int, since: int) -> list[_Row]:
        feed = (self.settings.feed or "iex").removeprefix("delayed_")
        if not self._is_share(symbol):
            return await self._pages("/v1beta3/crypto/us/bars", symbol, length, since, {})
        whole_tape: dict[str, object] = {"adjustment": "split", "feed": "sip"}
        delayed = now_ms() - _ALPACAS_DELAY
        if feed != "iex":
            end = {"end": _iso(delayed)} if self.settings.feed == "delayed_sip" else {}
            return await self._pages(_ALPACAS_BARS, symbol, length, since, whole_tape | {"feed": feed} | end)
        # IEX has a fiftieth of the trading and no closing auction. So prices are the whole tape's, as far as
        # that is free, while volumes stay IEX's, to compare with its live trades.
        rows = await self._pages(_ALPACAS_BARS, symbol, length, since, whole_tape | {"feed": "iex"})
        own = {row[0]: row for row in rows}
        with suppress(NoHistoryError):
            query = whole_tape | {"end": _iso(delayed)}
            tape = await self._pages(_ALPACAS_BARS, symbol, length, since, query) if since < delayed else []
            for start, close, _ in tape:
                if start + min(length, _MIDNIGHT_TO_AUCTION) <= delayed or start not in own:
                    own[start] = start, close, own[start][2] if start in own else None
        return [own[start] for start in sorted(own)]

    async def _pages(
        self, path: str, symbol: str, length: int, since: int, query: dict[str, object]
    ) -> list[_Row]:
        timeframe = "1Day" if length == DAY else f"{length // _MINUTE}Min"
        query = query | {"symbols": symbol, "timeframe": timeframe, "start": _iso(since), "limit": 10_000}
        rows: list[_Row] = []
        for _ in range(_MOST_PAGES):
            page = await self._get(path, query)
            bars = (page["bars"] or {}).get(symbol, ())
            rows += [(to_milliseconds(it["t"]), it["c"], it.get("v")) for it in bars]
            if not page.get("next_page_token"):
                break
            query["page_token"] = page["next_page_token"]
        return rows

    async def splits(self, symbol: str, since: int) -> list[Split]:
        kinds = ("forward_split", "reverse_split")
        query = {"symbols": symbol, "types": ",".join(kinds), "start": _date(since), "end": _date(now_ms())}
        actions = (await self._get("/v1/corporate-actions", query)).get("corporate_actions") or {}
        found = (it for kind in kinds for it in actions.get(f"{kind}s") or ())
        return [_split(it["ex_date"], it["new_rate"], it["old_rate"]) for it in found]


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

    async def _rows(self, symbol: str, length: int, since: int) -> list[_Row]:
        ticker = quote(symbol if self._is_share(symbol) else f"X:{symbol.replace('-', '')}", safe=":")
        span, now = "1/day" if length == DAY else f"{length // _MINUTE}/minute", now_ms()
        rows: list[_Row] = []
        for _ in range(_MOST_PAGES):
            path = f"/v2/aggs/ticker/{ticker}/range/{span}/{since}/{now}"
            page = await self._get(path, {"adjusted": "true", "sort": "asc", "limit": 50_000})
            rows += [(it["t"], it["c"], it.get("v")) for it in page.get("results") or ()]
            if not (page.get("next_url") and rows):
                break
            since = rows[-1][0] + length
        return rows

    async def splits(self, symbol: str, since: int) -> list[Split]:
        page = await self._get("/v3/reference/splits", {"ticker": symbol, "execution_date.gte": _date(since)})
        found = page.get("results") or ()
        return [_split(it["execution_date"], it["split_to"], it["split_from"]) for it in found]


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

    async def _rows(self, symbol: str, length: int, since: int) -> list[_Row]:
        """Within a day, a request gives a month of candles at most, and they are not adjusted."""
        market = "stock" if self._is_share(symbol) else "forex" if "_" in symbol else "crypto"
        now, resolution = now_ms(), "D" if length == DAY else length // _MINUTE
        span = max(now - since, 0) + 1 if length == DAY else 28 * DAY
        rows: dict[int, _Row] = {}
        for first in range(since, now + 1, span):
            query = {"resolution": resolution, "from": first // 1000, "to": min(first + span, now) // 1000}
            page = await self._get(f"/api/v1/{market}/candle", {"symbol": symbol} | query)
            starts = [start * 1000 for start in page.get("t") or ()]
            volumes = page.get("v") or [None] * len(starts)
            rows |= {it[0]: it for it in zip(starts, page.get("c") or (), volumes, strict=True)}
        if rows and length < DAY and self._is_share(symbol):
            with suppress(NoHistoryError):
                for ts, ratio in await self.splits(symbol, since):
                    before = [row for row in rows.values() if row[0] < ts <= now]
                    rows |= {at: (at, close / ratio, size and size * ratio) for at, close, size in before}
        return list(rows.values())

    async def splits(self, symbol: str, since: int) -> list[Split]:
        query = {"symbol": symbol, "from": _date(since), "to": _date(now_ms())}
        found = await self._get("/api/v1/stock/split", query)
        return [_split(it["date"], it["toFactor"], it["fromFactor"]) for it in found or ()]

    async def check_symbol(self, symbol: str, *, has_history: bool | None) -> None:
        if has_history is None and self._is_share(symbol):  # the quote of an unknown share is all zeros
            has_history = bool((await self._get("/api/v1/quote", {"symbol": symbol})).get("c"))
        await super().check_symbol(symbol, has_history=has_history)
