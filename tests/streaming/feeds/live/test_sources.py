"""Each venue's real client against a local stand-in, onto the embedded broker."""

import itertools
import json
import logging
import secrets
import sys
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
import pytest
from kafka import TopicPartition

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import kafka_consumer, redis_client
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.live import follower, vendor_sockets
from bubblewatch.streaming.feeds.live.sources import following, sort_out
from bubblewatch.streaming.feeds.source_status import source_metrics, source_statuses
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.topics import ensure_topics
from tests.servers import Noida, wait_until
from tests.streaming.feeds.live.stand_in import DAY, KEY, SECRET, SYMBOLS, StandIn, now, price_at

every_venue = pytest.mark.parametrize("venue", SYMBOLS)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Noida(tmp_path_factory.mktemp("broker")) as server:
        yield server


class Feed:
    def __init__(self, stack, broker, venue):
        self.stack, self.venue = stack, stack.enter_context(StandIn(venue))
        self.kafka = {"servers": broker.address, "ticks_topic": secrets.token_hex(6), "partitions": 1}
        self._records = []

    def settings(self, **own):
        sources = {self.venue.venue: self.venue.settings | own}
        return msgspec.convert({"kafka": self.kafka, "sources": sources}, ServiceSettings)

    def start(self, symbol=None, bars=("1d",), registry=None, **own):
        settings = self.settings(**own)
        ensure_topics(settings.kafka, [settings.kafka.ticks_topic])
        consumer = kafka_consumer(settings.kafka, auto_offset_reset="earliest")
        self._consumer = self.stack.enter_context(closing(consumer))
        self._consumer.assign([TopicPartition(settings.kafka.ticks_topic, 0)])
        _, sources = sort_out([f"{self.venue.venue}:{symbol or self.venue.symbol}"], settings)
        trainer = Trainer(Settings(bars=bars), registry)
        self.running = self.stack.enter_context(following(sources, settings, trainer))
        (self.status,) = self.running.statuses()
        return self

    def live(self, connections=1):
        wait_until(
            lambda: self.status.state == "live" and self.venue.subscriptions >= connections, 60, self.status
        )
        return self

    def failed(self):
        wait_until(lambda: self.status.state == "failed", 60, self.status)
        with pytest.raises(InputError) as error:
            self.running.check()
        return str(error.value)

    def records(self):
        for records in self._consumer.poll(20).values():
            for value in (json.loads(record.value) for record in records):
                self._records += value if isinstance(value, list) else [value]
        return self._records

    def prices(self, last):
        """Those of the ticks, once the one at `last` has come."""
        wait_until(lambda: any(it.get("price") == last for it in self.records()), 30, f"a tick at {last}")
        return [it["price"] for it in self.records() if "price" in it]


@pytest.fixture
def feed(broker, venue, monkeypatch, tmp_path):
    monkeypatch.setattr(follower, "FIRST_DELAY_SECONDS", 0.05)
    monkeypatch.setattr(vendor_sockets.Finnhub, "SECONDS_A_REQUEST", 0.01)
    for name in ("http_proxy", "https_proxy", "all_proxy", "ws_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    if venue == "yahoo":
        pytest.importorskip("yfinance").set_tz_cache_location(str(tmp_path))
    with ExitStack() as stack:
        yield Feed(stack, broker, venue)


@every_venue
def test_history_comes_first_and_each_trade_once_through_a_lost_connection(feed, venue):
    stand_in = feed.start().live().venue
    first, odd, second = (
        stand_in.trade(now() + 1, price, counts=price != 90) for price in (111.25, 90, 112.5)
    )
    for message in (first, first, odd, second):
        stand_in.say(message)
    feed.prices(112.5)
    stand_in.drop()
    feed.live(connections=2)
    for message in (second, stand_in.trade(now() + 1, 113.75)):
        stand_in.say(message)
    assert [price for price in feed.prices(113.75) if not 100 <= price < 102] == [111.25, 112.5, 113.75]
    wait_until(lambda: feed.status.dropped >= 2, 10)
    assert feed.status.reconnections == 1

    history = feed.records()[0]
    assert (history["type"], history["symbol"], history["bar"]) == ("history", SYMBOLS[venue], "1d")
    days = [ts // DAY for ts in history["ts"]]
    assert len(days) >= 298 and days == list(range(now() // DAY - len(days), now() // DAY))
    shift = 0 if venue in ("binance", "finnhub") else 5 * 3_600_000
    assert history["closes"] == [price_at(day * DAY + shift) for day in days]
    zone = UTC if venue == "binance" else ZoneInfo("America/New_York")
    closes = {f"{datetime.fromtimestamp(ts // 1000, zone):%H:%M:%S}" for ts in history["ts"]}
    assert closes == {"23:59:59" if venue == "binance" else "15:59:59"}


@pytest.mark.parametrize("venue", ["binance"])
def test_a_gap_is_filled_from_candles_before_the_next_trade(feed):
    stand_in = feed.start(bars=("1s",)).live().venue
    stand_in.say(stand_in.trade(last := now() + 1, 111.25))
    feed.prices(111.25)
    stand_in.refusals += [503] * 1000
    stand_in.drop()
    wait_until(lambda: now() > last + 3000, 10)
    assert feed.status.state == "reconnecting"
    stand_in.refusals.clear()
    feed.live(connections=2)
    stand_in.say(stand_in.trade(now() + 1, 113.75))
    feed.prices(113.75)
    times = [it["ts"] for it in feed.records() if "price" in it and it["ts"] >= last]
    seconds = sorted({ts // 1000 for ts in times})
    assert times == sorted(times) and seconds[:4] == list(range(last // 1000, last // 1000 + 4))


@every_venue
def test_a_silent_socket_is_given_up(feed):
    stand_in = feed.start(silence_seconds=0.4).venue
    wait_until(lambda: stand_in.subscriptions >= 2, 60)
    assert feed.status.reconnections >= 1


@pytest.mark.parametrize("venue", ["alpaca", "yahoo"])
def test_attempts_back_off_and_a_rate_limit_is_waited_out(feed):
    feed.venue.refusals += [503, 503, 503, 503, 429]
    waits = [b - a for a, b in itertools.pairwise(feed.start().live().venue.dialled)]
    assert all(wait >= least for wait, least in zip(waits, (0.03, 0.07, 0.14, 0.29, 0.99), strict=True))


@pytest.mark.parametrize("venue", ["binance", "polygon"])
def test_history_is_asked_for_again_after_a_rate_limit_and_trades_wait_for_it(feed):
    stand_in = feed.venue
    stand_in.failures += [429, 500]
    feed.start()
    wait_until(lambda: stand_in.subscriptions, 60)
    stand_in.say(stand_in.trade(now() + 1, 111.25))
    feed.prices(111.25)
    assert feed.records()[0]["type"] == "history" and stand_in.asked[1] - stand_in.asked[0] >= 0.99


@pytest.mark.parametrize("venue", ["finnhub"])
def test_a_plan_without_history_still_gives_trades(feed, caplog):
    feed.venue.has_history = False
    feed.start().live().venue.say(feed.venue.trade(now(), 111.25))
    assert feed.prices(111.25) == [111.25] and "gives no history" in caplog.text and KEY not in caplog.text


@every_venue
def test_a_misspelt_symbol_is_an_error(feed, venue):
    feed.venue.has_history = venue != "finnhub"
    error = feed.start("BTC/USTD" if venue == "binance" else "APPLE").failed()
    assert ("did you mean BTC/USDT?" if venue == "binance" else "'APPLE': check its spelling") in error


@pytest.mark.parametrize("venue", ["alpaca", "polygon", "finnhub"])
def test_a_bad_key_is_an_error_that_does_not_show_it(feed, caplog):
    caplog.set_level(logging.DEBUG)
    feed.venue.key = "another"
    error = feed.start().failed()
    assert "auth" in error or "key was refused" in error
    ours = "".join(it.getMessage() for it in caplog.records if not it.name.startswith("aiohttp"))
    assert not any(secret in error + ours for secret in (KEY[:10], SECRET)) and len(feed.venue.dialled) == 1


@pytest.mark.parametrize("venue", ["alpaca"])
def test_nonsense_shows_in_the_state_and_a_later_refusal_fails_only_that_source(feed, valkey):
    registry = Registry(
        redis_client(msgspec.convert({"redis": {"url": valkey.url}}, ServiceSettings).redis), "b"
    )
    stand_in = feed.start(registry=registry).live().venue

    def shown():
        return [(it.name, it.state, it.detail) for it in source_statuses(registry.client, "b")]

    stand_in.say({"ev": "T", "sym": "AAPL", "p": 1, "t": now()})
    wait_until(lambda: "it reads as a trade of polygon" in str(shown()), 30)
    for message in ("{broken", "[" * 5000, stand_in.trade(now() + 1, 111.25)):
        stand_in.say(message)
    wait_until(lambda: shown() == [("alpaca", "live", "")], 30)
    statuses = source_statuses(registry.client, "b", datetime.now(UTC) + timedelta(minutes=1))
    samples = {
        (it.name, *it.labels.values()): it.value
        for family in source_metrics(statuses)
        for it in family.samples
    }
    assert samples["bubblewatch_source_state", "alpaca", "lost"] == 1
    assert samples["bubblewatch_source_dropped_total", "alpaca"] == 2

    stand_in.key = "revoked"
    stand_in.drop()
    wait_until(lambda: shown()[0][1] == "failed", 30)
    feed.running.check()
    with pytest.raises(InputError, match="auth failed"):
        feed.running.check(needs_one=True)


@pytest.mark.parametrize("venue", ["binance"])
def test_an_unknown_exchange_is_an_error(feed):
    feed.venue.venue = "binanse"
    assert "did you mean binance?" in feed.start().failed()


def test_sources_are_sorted_out_without_connecting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "odd:name.csv").touch()
    for name in ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY"):
        monkeypatch.setenv(name, "x")
    given = [
        "yahoo:nvda,CL=F",
        "odd:name.csv",
        "a.csv",
        "alpaca:NVDA",
        "alpaca:BTC/USD",
        "kraken:ETH/USD:USD",
    ]
    files, sources = sort_out(given, ServiceSettings())
    assert files == ["odd:name.csv", "a.csv"]
    assert {it.name: it.names for it in sources} == {
        "yahoo": {"NVDA": "yahoo:NVDA", "CL=F": "CL=F"},
        "alpaca": {"NVDA": "alpaca:NVDA"},
        "alpaca crypto": {"BTC/USD": "BTC/USD"},
        "kraken": {"ETH/USD:USD": "ETH/USD:USD"},
    }
    with pytest.raises(InputError, match="lacks a symbol"):
        sort_out(["yahoo:"], ServiceSettings())
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(SettingsError, match="set APCA_API_SECRET_KEY"):
        sort_out(["alpaca:AAPL"], ServiceSettings())


@pytest.mark.parametrize(
    ("source", "module", "extra"), [("yahoo:A", "yfinance", "yahoo"), ("okx:A/B", "ccxt", "exchanges")]
)
def test_a_missing_extra_is_named(monkeypatch, source, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install \"\.\[{extra}\]\""):
        sort_out([source], ServiceSettings())
