"""Each venue's real client against a local stand-in, onto the embedded broker."""

import itertools
import logging
import sys
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import exchange_calendars
import msgspec
import pytest

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.connections import redis_client
from bubblewatch.streaming.feeds.live import sources
from bubblewatch.streaming.feeds.live.sources import parse_sources
from bubblewatch.streaming.feeds.source_status import source_metrics, source_statuses
from bubblewatch.streaming.feeds.unwatched import unwatch, watch_again
from bubblewatch.streaming.state.notices import notices_key
from bubblewatch.streaming.state.registry import Registry
from tests.servers import wait_until
from tests.streaming.feeds.live.stand_in import DAY, KEY, SECRET, SYMBOLS, VOLUME, now, price_at

every_venue = pytest.mark.parametrize("venue", SYMBOLS)


@every_venue
def test_history_comes_first_and_each_trade_once_through_a_lost_connection(feed, venue):
    stand_in = feed.start().live().venue
    first, odd, second = (
        stand_in.trade(now() + 1, price, counts=price != 90, size=size)
        for price, size in ((101.875, 100), (90, 7), (112.5, 200))
    )
    for message in (first, first, odd, second):
        stand_in.say(message)
    feed.prices(112.5)
    stand_in.drop()
    feed.live(connections=2)
    for message in (second, stand_in.trade(now() + 1, 113.75)):
        stand_in.say(message)
    feed.prices(113.75)
    trades = [it for it in feed.records() if it.get("price") in (101.875, 90, 112.5, 113.75)]
    assert [it["price"] for it in trades] == [101.875, 112.5, 113.75]
    sizes = {"binance": [100, 200], "yahoo": [None, 207]}.get(venue, [100, 207])
    assert [it.get("size") for it in trades[:2]] == sizes
    wait_until(lambda: feed.status.dropped >= 2, 10)
    assert feed.status.reconnections == 1

    history = feed.records()[0]
    assert (history["type"], history["symbol"], history["bar"]) == ("history", SYMBOLS[venue], "1d")
    days = [ts // DAY for ts in history["ts"]]
    assert len(days) >= 200 and history["volumes"] == [VOLUME] * len(days)
    shift = 0 if venue in ("binance", "finnhub") else 5 * 3_600_000
    assert history["closes"] == [price_at(day * DAY + shift) for day in days]
    if venue in ("binance", "yahoo"):
        zone = UTC if venue == "binance" else ZoneInfo("America/New_York")
        closes = {f"{datetime.fromtimestamp(ts // 1000, zone):%H:%M:%S}" for ts in history["ts"]}
        assert closes == {"23:59:59" if venue == "binance" else "15:59:59"}
        assert days == list(range(days[0], days[-1] + 1)) and days[-1] >= now() // DAY - 2
    else:
        closes = exchange_calendars.get_calendar("XNYS").closes.map(lambda it: it.value // 10**6 - 1)
        assert history["ts"] == closes[closes.between(history["ts"][0], history["ts"][-1])].tolist()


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
    stand_in = feed.start(silence_seconds=0.4, monitor={"calendar": ""}).venue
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
    files, found = parse_sources(given, ServiceSettings())
    assert files == ["odd:name.csv", "a.csv"]
    assert {it.name: it.names for it in found} == {
        "yahoo": {"NVDA": "yahoo:NVDA", "CL=F": "CL=F"},
        "alpaca": {"NVDA": "alpaca:NVDA"},
        "alpaca crypto": {"BTC/USD": "BTC/USD"},
        "kraken": {"ETH/USD:USD": "ETH/USD:USD"},
    }
    with pytest.raises(InputError, match="lacks a symbol"):
        parse_sources(["yahoo:"], ServiceSettings())
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(SettingsError, match="set APCA_API_SECRET_KEY"):
        parse_sources(["alpaca:AAPL"], ServiceSettings())


@pytest.mark.parametrize(
    ("source", "module", "extra"), [("yahoo:A", "yfinance", "yahoo"), ("okx:A/B", "ccxt", "exchanges")]
)
def test_a_missing_extra_is_named(monkeypatch, source, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install \"\.\[{extra}\]\""):
        parse_sources([source], ServiceSettings())


@pytest.fixture
def registry(valkey):
    with valkey.client() as client:
        yield Registry(client, "b")


@pytest.mark.parametrize("venue", ["polygon"])
def test_an_unwatched_symbol_is_left_out_until_it_is_wanted_again(feed, registry):
    stand_in = feed.start(registry=registry).live().venue
    registry.claim_locations(["MSFT"], 0)
    unwatch(registry, ["MSFT"])
    feed.of_type("forget")
    registry.release_locations(["MSFT"], 0)
    stand_in.say(stand_in.trade(now(), 101.125))
    assert feed.status.symbols == []
    watch_again(registry, ["MSFT"])
    feed.live(connections=2)
    stand_in.say(stand_in.trade(now() + 1, 101.875))
    assert 101.125 not in feed.prices(101.875) and len(feed.of_type("history")) == 2


@pytest.mark.parametrize("venue", ["alpaca"])
def test_trouble_that_lasts_in_a_live_source_is_told_once(feed, registry, monkeypatch):
    monkeypatch.setattr(sources, "TROUBLE_LASTS", timedelta())
    monkeypatch.setattr(sources, "_REPORT_SECONDS", 0.05)
    feed.start(registry=registry).live().venue.say("{broken")
    wait_until(lambda: registry.client.xlen(notices_key("b")), 30)
    time.sleep(0.3)
    ((_, notice),) = registry.client.xrange(notices_key("b"))
    assert b"a message cannot be read" in notice[b"alert"]
