"""Crypto exchanges, through ccxt."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from difflib import get_close_matches
from http import HTTPStatus
from typing import Any

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.json_paths import any_of
from bubblewatch.streaming.feeds.live.venue import (
    BlockedError,
    Candle,
    NoHistoryError,
    RateLimitedError,
    RefusedError,
    Venue,
    needs_extra,
)
from bubblewatch.streaming.feeds.messages import Repeats, amount
from bubblewatch.streaming.feeds.vendors import VENDORS

_CANDLES_A_PAGE = 1000
_POLL_SECONDS = 2.0
_BUFFERED_TRADES = 10_000
_GATES_MOST_CANDLES = 9_900  # it refuses a request that reaches 10,000 back by the time that it arrives
_BLOCKED = re.compile(r"(?i)country|region|jurisdiction|restricted location")


class Exchange(Venue):
    """ccxt paces the requests. An exchange without a socket is asked for its latest trades in turn."""

    def __init__(
        self, name: str, symbols: list[str], settings: SourceSettings, is_open: Callable[[str, int], bool]
    ) -> None:
        super().__init__(name, symbols, settings, is_open)
        self._import = needs_extra("ccxt.pro", "exchanges", f"{name}, if it is a crypto exchange,")
        self._repeats = Repeats()
        self._is_off_book = any_of(VENDORS["binance"].exclude if name.startswith("binance") else {})
        self._client: Any = None
        self._blocked_with: int | None = None
        if name.startswith("gate"):
            self.most_candles = _GATES_MOST_CANDLES
        self._markets: tuple[Any, Any] | None = None
        self._secrets = [
            str(it) for key, it in settings.options.items() if re.search("(?i)key|secret|pass", key)
        ]

    @asynccontextmanager
    async def trades(self) -> AsyncIterator[AsyncIterator[list[Tick]]]:
        self._client, arrivals = self._new_client(), asyncio.Queue[list[Tick] | Exception]()
        self._blocked_with = None
        tasks: list[asyncio.Task[None]] = []

        async def arriving() -> AsyncIterator[list[Tick]]:
            while not isinstance(arrival := await arrivals.get(), Exception):
                yield arrival
            raise arrival

        try:
            with self._errors():
                await self._load_markets()
            tasks += [asyncio.create_task(self._follow(symbol, arrivals)) for symbol in self.symbols]
            yield arriving()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._client.close()

    def candle_lengths(self, symbol: str) -> list[int]:
        return sorted(self._timeframes(symbol))

    async def candles(self, symbol: str, length: int, since: int) -> list[Candle]:
        if not self._client.has.get("fetchOHLCV"):
            raise NoHistoryError("the exchange has no candles")
        found: dict[int, Candle] = {}
        timeframe, now, page_length = self._timeframes(symbol)[length], now_ms(), self._page_length(symbol)
        # Where a contract is not one coin, some exchanges' candles count contracts and others' coins.
        has_volume = self._client.market(symbol).get("contractSize") in (None, 1)
        while since <= now:
            with self._errors():
                page = await self._client.fetch_ohlcv(symbol, timeframe, since, page_length)
            found |= {
                start: Candle(start, start + length - 1, close, amount(volume) if has_volume else None)
                for start, _, _, _, close, volume, *_ in page
                if close
            }
            # Asked for a time before the listing, some exchanges answer with nothing.
            since = page[-1][0] + length if page and page[-1][0] >= since else since + page_length * length
        return sorted(found.values())

    async def check_symbol(self, symbol: str, *, has_history: bool | None) -> None:
        """The list of markets has told already."""

    def _timeframes(self, symbol: str) -> dict[int, str]:
        """ccxt lists some that it cannot parse, and seconds for Binance's futures, which have none."""
        has_seconds = not (self.name.startswith("binance") and self._client.market(symbol).get("contract"))
        pattern = r"\d+[smhd]" if has_seconds else r"\d+[mhd]"
        names = [name for name in self._client.timeframes or () if re.fullmatch(pattern, name)]
        lengths = {self._client.parse_timeframe(name) * 1000: name for name in names}
        return {length: name for length, name in lengths.items() if length <= DAY}

    def _page_length(self, symbol: str) -> int:
        market = self._client.market(symbol)
        features = (self._client.features or {}).get(market["type"]) or {}
        features = features.get(market.get("subType")) or features
        return min((features.get("fetchOHLCV") or {}).get("limit") or 200, _CANDLES_A_PAGE)

    def _new_client(self) -> Any:
        sockets = self._import()
        library = sockets if self.name in sockets.exchanges else self._library()
        if self.name not in library.exchanges:
            known = [*library.exchanges, "yahoo", "alpaca", "polygon", "finnhub"]
            raise RefusedError(f"there is no such source{_hint(self.name, known)}")
        logging.getLogger("ccxt").setLevel(logging.ERROR)  # below that, it logs requests whole
        client = getattr(library, self.name)({"aiohttp_trust_env": True} | self.settings.options)
        client.options["tradesLimit"] = _BUFFERED_TRADES
        client.urls["api"] = self._redirected(client.urls["api"])
        client.on_rest_response = self._note_reply
        return client

    def _note_reply(self, status: int, _reason: str, _url: str, _method: str, *parts: Any) -> str:
        """ccxt's errors do not tell a blocked country from an outage or a rate limit, so see each reply."""
        body: str = parts[1]
        # A 403 is a rate limit too, but hardly to the first request, and then it says so.
        is_first = self._markets is None and not re.search(r"(?i)too (frequent|many)|rate.?limit", body)
        if status == HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS or (
            status == HTTPStatus.FORBIDDEN and (is_first or _BLOCKED.search(body))
        ):
            self._blocked_with = status
        return body.strip()

    def _redirected(self, urls: Any) -> Any:
        if isinstance(urls, dict):
            return {name: self._redirected(url) for name, url in urls.items()}
        origin = self.settings.socket_url if str(urls).startswith("ws") else self.settings.url
        return re.sub(r"^\w+://[^/]*", lambda _: origin, urls) if origin and isinstance(urls, str) else urls

    async def _load_markets(self) -> None:
        """Once: the list is megabytes long, and weighs much in the rate limit."""
        if self._markets is not None:
            self._client.set_markets(*self._markets)
        markets = await self._client.load_markets()
        self._markets = markets, self._client.currencies
        for symbol in self.symbols:
            if symbol not in markets:
                raise RefusedError(f"there is no market {symbol!r}{_hint(symbol.upper(), list(markets))}")

    async def _follow(self, symbol: str, arrivals: asyncio.Queue[list[Tick] | Exception]) -> None:
        has_socket = self._client.has.get("watchTrades")
        try:
            while True:
                with self._errors():
                    trades = await (self._client.watch_trades if has_socket else self._client.fetch_trades)(
                        symbol
                    )
                ticks = [
                    Tick(symbol, it["timestamp"], it["price"], amount(it["amount"]))
                    for it in trades
                    if self._counts(symbol, it)
                ]
                self.dropped += len(trades) - len(ticks)
                arrivals.put_nowait(ticks)
                if not has_socket:
                    await asyncio.sleep(_POLL_SECONDS)
        except Exception as error:
            arrivals.put_nowait(error)

    def _counts(self, symbol: str, trade: dict[str, Any]) -> bool:
        return bool(
            trade["timestamp"]
            and trade["price"]
            and not self._is_off_book(trade["info"], trade["info"])
            and self.is_open(symbol, trade["timestamp"])
            and self._repeats.is_new(
                (symbol, trade["id"], trade["timestamp"], trade["price"], trade["amount"])
            )
        )

    @staticmethod
    def _library() -> Any:
        return needs_extra("ccxt.async_support", "exchanges", "an exchange")()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        library = self._library()
        try:
            yield
        except library.BaseError as error:
            if getattr(next(iter(error.args), None), "status", 0) == HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS:
                self._blocked_with = HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS  # by the socket
            if self._blocked_with is not None:
                raise BlockedError(self._describe_block(self._blocked_with)) from None
            if isinstance(error, library.RateLimitExceeded | library.DDoSProtection):
                headers = {key.lower(): it for key, it in (self._client.last_response_headers or {}).items()}
                raise RateLimitedError.after(headers.get("retry-after")) from None
            if isinstance(error, library.AuthenticationError | library.BadSymbol | library.NotSupported):
                raise RefusedError(str(error)) from None
            raise

    def _describe_block(self, status: int) -> str:
        coin = self.symbols[0].partition("/")[0]
        others = " or ".join(f"{name}:{coin}/USD" for name in ("kraken", "coinbase") if name != self.name)
        return (
            f"{self.name} does not serve this country or network (HTTP {status:d}). "
            f"Try another exchange, such as {others}"
        )


def _hint(given: str, known: list[str]) -> str:
    return "".join(f"; did you mean {close}?" for close in get_close_matches(given, known, 1))
