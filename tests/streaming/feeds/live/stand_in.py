"""A local server that speaks the protocols of five venues, and misbehaves when told to."""

import asyncio
import base64
import itertools
import json
import threading
import time
from datetime import UTC, datetime

from aiohttp import WSMsgType, web

KEY, SECRET = "key-1f2e3d/+4c5b", "secret-9a8b7c6d"
MINUTE, DAY = 60_000, 86_400_000
VOLUME = 40
SYMBOLS = {"binance": "BTC/USDT", "yahoo": "NVDA", "alpaca": "AAPL", "polygon": "MSFT", "finnhub": "AMZN"}


def now():
    return int(time.time() * 1000)


def iso(ts):
    return datetime.fromtimestamp(ts / 1000, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def price_at(start):
    """The close of the candle that starts then."""
    return 100 + start // MINUTE % 7 / 4


class StandIn:
    """`refusals` are HTTP statuses for the next connections, and `failures` for the next requests for candles."""

    def __init__(self, venue):
        self.venue, self.symbol = venue, SYMBOLS[venue]
        self.key, self.has_history = KEY, True
        self.odd_closes, self.splits = {}, {}  # by days ago
        self.block = None  # the status and the text of every answer
        self.refusals, self.failures, self.dialled, self.asked = [], [], [], []
        self.subscriptions, self._sockets, self._ids = 0, [], itertools.count(1)
        self._day_volume = 1000
        self._loop = asyncio.new_event_loop()

    def __enter__(self):
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self.drop()
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def settings(self):
        stream = "/stream" if self.venue == "binance" else ""  # by which ccxt knows the spot market
        own = {"url": f"http://127.0.0.1:{self.port}", "socket_url": f"ws://127.0.0.1:{self.port}{stream}"}
        return own | {"key": KEY, "secret": SECRET, "history_bars": 300}

    def say(self, message):
        text = message if isinstance(message, str) else json.dumps(message)
        self._call(self._sockets[-1].send_str(text))

    def drop(self):
        """Cut every connection, with no closing handshake."""

        async def cut():
            while self._sockets:
                self._sockets.pop().transport.abort()

        self._call(cut())

    def trade(self, ts, price, *, counts=True, symbol=None, size=1):
        """A trade's message. One that does not count is an odd lot, after hours, or not from the book."""
        number, symbol = next(self._ids), symbol or self.symbol
        if self.venue == "binance":
            trade = {"e": "trade", "E": ts, "s": "BTCUSDT", "t": number, "p": str(price), "q": size, "T": ts}
            return trade | {"m": True} | ({} if counts else {"X": "INSURANCE_FUND"})
        if self.venue == "alpaca":
            return [
                {
                    "T": "t",
                    "S": symbol,
                    "i": number,
                    "p": price,
                    "s": size,
                    "t": iso(ts),
                    "c": ["@" if counts else "I"],
                }
            ]
        if self.venue == "polygon":
            return [
                {
                    "ev": "T",
                    "sym": symbol,
                    "i": str(number),
                    "p": price,
                    "s": size,
                    "t": ts,
                    "c": [14 if counts else 37],
                }
            ]
        if self.venue == "finnhub":
            return {
                "type": "trade",
                "data": [{"s": symbol, "p": price, "v": size, "t": ts, "c": ["1" if counts else "12"]}],
            }
        from yfinance.pricing_pb2 import PricingData

        self._day_volume += size
        quote = PricingData(
            id=symbol, price=price, time=ts, market_hours=1 if counts else 2, day_volume=self._day_volume
        )
        return {"type": "pricing", "message": base64.b64encode(quote.SerializeToString()).decode()}

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    async def _start(self):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self._answer)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.port = self._runner.addresses[0][1]

    async def _answer(self, request):
        if self.block:
            return web.Response(status=self.block[0], text=self.block[1])
        if request.headers.get("Upgrade", "").lower() == "websocket":
            return await self._socket(request)
        if any(word in request.path for word in ("klines", "chart", "bars", "aggs", "candle")):
            self.asked.append(time.monotonic())
            if self.failures or not self.has_history:
                status = self.failures.pop(0) if self.failures else 403
                return web.Response(status=status, headers={"Retry-After": "1"}, text=f"no: {KEY}")
        return getattr(self, f"_{self.venue}")(request)

    async def _socket(self, request):
        self.dialled.append(time.monotonic())
        if self.refusals:
            return web.Response(status=self.refusals.pop(0), headers={"Retry-After": "1"})
        if self.venue == "finnhub" and request.query.get("token") != self.key:
            return web.Response(status=401)
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        socket.transport, is_new = request.transport, True
        greetings = {
            "alpaca": {"T": "success", "msg": "connected"},
            "polygon": {"ev": "status", "status": "connected"},
        }
        if self.venue in greetings:
            await socket.send_json([greetings[self.venue]])
        async for message in socket:
            if message.type == WSMsgType.TEXT and await self._subscribes(socket, message.json()) and is_new:
                self._sockets.append(socket)
                self.subscriptions, is_new = self.subscriptions + 1, False
        return socket

    async def _subscribes(self, socket, message):
        if message.get("action") == "auth":
            if self.venue == "alpaca":
                right = (message["key"], message["secret"]) == (self.key, SECRET)
                refusal = {"T": "error", "code": 402, "msg": f"auth failed for {message['key']}"}
                reply = {"T": "success", "msg": "authenticated"} if right else refusal
            else:
                reply = {
                    "ev": "status",
                    "status": "auth_success" if message["params"] == self.key else "auth_failed",
                }
            await socket.send_json([reply])
            return False
        if self.venue == "gate":
            return True
        if self.venue == "binance":
            await socket.send_json({"result": None, "id": message["id"]})
        return {
            "alpaca": lambda: message["action"] == "subscribe" and message["trades"],
            "binance": lambda: (
                message["method"] == "SUBSCRIBE" and message["params"][0].startswith("btcusdt@")
            ),
            "finnhub": lambda: message["type"] == "subscribe" and message["symbol"],
            "polygon": lambda: message["action"] == "subscribe" and message["params"].startswith("T."),
            "yahoo": lambda: message["subscribe"],
        }[self.venue]()

    def _starts(self, symbol, since, length):
        """Daily candles of shares begin at midnight in New York, give or take summer time."""
        shift = 5 * 3_600_000 if length == DAY and self.venue in ("alpaca", "polygon", "yahoo") else 0
        first = -(-(int(since) - shift) // length) * length + shift
        return list(range(first, now(), length)) if symbol == self.symbol else []

    def _close(self, start):
        return self.odd_closes.get(now() // DAY - start // DAY, price_at(start))

    def _splits(self):
        return [(iso(now() - days * DAY)[:10], ratio) for days, ratio in self.splits.items()]

    def _binance(self, request):
        if request.path.endswith("klines"):
            length = {"1s": 1000, "1m": MINUTE, "1d": DAY}[request.query["interval"]]
            if length == 1000 and "fapi" in request.path:
                return web.json_response({"code": -1120, "msg": "Invalid interval."}, status=400)
            starts = self._starts(self.symbol, request.query["startTime"], length)[
                : int(request.query["limit"])
            ]
            return web.json_response(
                [[it, *[str(self._close(it))] * 4, VOLUME, it + length - 1] for it in starts]
            )
        market = {
            "symbol": "BTCUSDT",
            "status": "TRADING",
            "baseAsset": "BTC",
            "quoteAsset": "USDT",
            "filters": [],
        }
        perpetual = market | {"contractType": "PERPETUAL", "marginAsset": "USDT"}
        listed = {"/api/v3/exchangeInfo": [market], "/fapi/v1/exchangeInfo": [perpetual]}
        return web.json_response({"symbols": listed.get(request.path, [])})

    def _gate(self, request):
        if request.path.endswith("candlesticks"):
            length, since = 5 * MINUTE, int(request.query["from"]) * 1000
            if now() - since > 10_000 * length:
                refusal = {"label": "INVALID_PARAM_VALUE", "message": "Candlestick too long ago."}
                return web.json_response(refusal, status=400)
            starts = self._starts(self.symbol, since, length)[:1000]
            return web.json_response([[it // 1000, 0, *[price_at(it)] * 4, VOLUME] for it in starts])
        market = {"id": "BTC_USDT", "base": "BTC", "quote": "USDT", "trade_status": "tradable"}
        return web.json_response([market] if request.path.endswith("spot/currency_pairs") else [])

    def _alpaca(self, request):
        assert (request.headers["APCA-API-KEY-ID"], request.headers["APCA-API-SECRET-KEY"]) == (KEY, SECRET)
        query = request.query
        if "corporate-actions" in request.path:
            splits = [{"ex_date": day, "new_rate": 2 * it, "old_rate": 2} for day, it in self._splits()]
            return web.json_response({"corporate_actions": {"forward_splits": splits}})
        is_tape = query["feed"] == "sip"
        if is_tape and query.get("end", "9") > iso(now() - 15 * MINUTE):
            return web.Response(status=403, text="subscription does not permit querying recent SIP data")
        length, first = {"1Min": MINUTE, "1Day": DAY}[query["timeframe"]], int(query.get("page_token", 0))
        starts = self._starts(
            query["symbols"], datetime.fromisoformat(query["start"]).timestamp() * 1000, length
        )
        error, volume = (0, 50 * VOLUME) if is_tape else (0.01, VOLUME)  # IEX has no closing auction
        bars = [
            {"t": iso(it), "c": self._close(it) + error, "v": volume} for it in starts[first : first + 200]
        ]
        token = str(first + 200) if starts[first + 200 :] else None
        return web.json_response({"bars": {query["symbols"]: bars} if bars else {}, "next_page_token": token})

    def _polygon(self, request):
        assert request.headers["Authorization"] == f"Bearer {KEY}"
        if request.path.endswith("splits"):
            splits = [
                {"execution_date": day, "split_to": 2 * it, "split_from": 2} for day, it in self._splits()
            ]
            return web.json_response({"results": splits})
        symbol, _, _, unit, since, _ = request.path.removeprefix("/v2/aggs/ticker/").split("/")
        starts = self._starts(symbol, since, {"minute": MINUTE, "day": DAY}[unit])
        page = (
            {"results": [{"t": it, "c": self._close(it), "v": VOLUME} for it in starts[:200]]}
            if starts
            else {}
        )
        return web.json_response(page | {"status": "OK"} | ({"next_url": "more"} if starts[200:] else {}))

    def _finnhub(self, request):
        assert request.headers["X-Finnhub-Token"] == KEY
        query = request.query
        if request.path.endswith("quote"):
            return web.json_response({"c": 100 if query["symbol"] == self.symbol else 0})
        if request.path.endswith("split"):
            return web.json_response(
                [{"date": day, "toFactor": it, "fromFactor": 1} for day, it in self._splits()]
            )
        length = {"1": MINUTE, "30": 30 * MINUTE, "D": DAY}[query["resolution"]]
        since, until = int(query["from"]) * 1000, int(query["to"]) * 1000
        starts = self._starts(
            query["symbol"], since if length == DAY else max(since, until - 30 * DAY), length
        )
        starts = [it for it in starts if it <= until]
        candles = {"s": "ok", "t": [it // 1000 for it in starts], "c": list(map(self._close, starts))}
        return web.json_response(candles | {"v": [VOLUME] * len(starts)} if starts else {"s": "no_data"})

    def _yahoo(self, request):
        if "/chart/" not in request.path:
            return web.Response(text="crumb") if "getcrumb" in request.path else web.json_response({})
        symbol, query = request.path.rpartition("/")[2], request.query
        if symbol != self.symbol:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return web.json_response({"chart": {"result": None, "error": error}}, status=404)
        length = {"1m": MINUTE, "1d": DAY}[query["interval"]]
        starts = self._starts(symbol, int(query.get("period1", now() // 1000 - 86_400)) * 1000, length)
        session = {"timezone": "EST", "gmtoffset": -18_000, "start": 1_700_058_600, "end": 1_700_082_000}
        meta = {
            "symbol": symbol,
            "currency": "USD",
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": "America/New_York",
            "priceHint": 2,
            "dataGranularity": query["interval"],
            "validRanges": ["1d", "5d", "max"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), session),
        }
        closes = list(map(self._close, starts))
        quote = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [VOLUME] * len(starts)}
        indicators = {"quote": [quote], "adjclose": [{"adjclose": [it / 2 for it in closes]}]}
        result = {"meta": meta, "timestamp": [it // 1000 for it in starts], "indicators": indicators}
        for day, ratio in self._splits():
            at = int(datetime.fromisoformat(f"{day}T14:30Z").timestamp())
            split = {"date": at, "numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
            result["events"] = {"splits": {str(at): split}}
        return web.json_response({"chart": {"result": [result], "error": None}})
