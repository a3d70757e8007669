"""What venues really do with history, and with a country that they do not serve."""

import time
from datetime import datetime

import ccxt.pro
import pytest

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.sources import SourceSettings
from bubblewatch.streaming.feeds.history import StoredSymbol, Trainer
from bubblewatch.streaming.feeds.live import follower
from bubblewatch.streaming.feeds.live.exchanges import Exchange
from bubblewatch.streaming.feeds.markets.calendars import Calendar
from tests.servers import wait_until
from tests.streaming.feeds.live.stand_in import DAY, MINUTE, now, price_at

SHARES = ["yahoo", "alpaca", "polygon", "finnhub"]


def stopped_at(newest):
    """For a symbol that is trained, and whose last tick was at this time."""
    return type("Stopped", (Trainer,), {"stored": lambda *_: StoredSymbol(newest, ())})


@pytest.mark.parametrize(("venue", "levels"), [("yahoo", False), ("yahoo", True)])
def test_a_negative_close_costs_only_itself(feed, caplog, levels):
    feed.venue.symbol, feed.venue.odd_closes = "CL=F", {40: -37.63}
    (history,) = feed.start(monitor={"levels": levels}).of_type("history")
    assert len(history["closes"]) > 290 and (-37.63 in history["closes"]) == levels
    assert ("-37.63 on" in caplog.text and "set levels = true" in caplog.text) != levels


@pytest.mark.parametrize("venue", ["yahoo"])
def test_closes_in_pounds_among_pence_are_put_right(feed):
    feed.venue.symbol = "VOD.L"
    feed.venue.odd_closes = dict.fromkeys([2, 30, *range(100, 115), *range(280, 400)], 1.01) | {60: 10_100}
    (history,) = feed.start().of_type("history")
    assert len(history["closes"]) > 295 and all(100 <= it < 102 for it in history["closes"])


@pytest.mark.parametrize("venue", ["binance"])
def test_a_bad_print_is_left_out_of_history_and_a_crash_is_not(feed, caplog):
    feed.venue.odd_closes = {20: 1e4} | dict.fromkeys(range(100, 400), 200.0)
    closes = feed.start().of_type("history")[0]["closes"]
    assert max(closes) == 200 and len(closes) >= 298 and "left 1 bad price(s) out" in caplog.text


@pytest.mark.parametrize("venue", SHARES)
def test_a_split_during_a_stop_is_announced_before_the_adjusted_candles(feed):
    feed.venue.splits = {5: 1.5}
    feed.start(trainer=stopped_at(since := now() - 12 * DAY)).live()
    wait_until(lambda: len(feed.records()) > 3, 30)
    split, first = feed.records()[:2]
    assert (split["type"], split["split"]) == ("adjustment", 1.5) and since < split["ts"] <= first["ts"]


@pytest.mark.parametrize("venue", ["polygon"])
def test_a_split_overnight_is_announced_before_the_first_trade(feed, monkeypatch):
    monkeypatch.setattr(Calendar, "is_open", lambda *_: False)  # so that no price is sent for today
    stand_in = feed.start(history_bars=0).live().venue
    stand_in.say(stand_in.trade(now() - 3 * DAY, 150))
    feed.prices(150)
    stand_in.splits = {1: 1.5}
    for price in (100, 101):
        stand_in.say(stand_in.trade(now(), price))
    feed.prices(101)
    assert [it.get("price") or it["split"] for it in feed.records() if it.get("type") != "session_close"] == [
        150,
        1.5,
        100,
        101,
    ]


@pytest.mark.parametrize("venue", ["yahoo"])
def test_a_lasting_rate_limit_holds_no_trade_and_is_told(feed, caplog, monkeypatch):
    monkeypatch.setattr(follower.RateLimitedError.__init__, "__defaults__", (1,))
    monkeypatch.setattr(follower, "LONGEST_HOLD_SECONDS", 0.5)
    stand_in = feed.venue
    stand_in.failures += [429] * 1000
    feed.start().live()
    stand_in.say(stand_in.trade(now(), 101.875))
    assert feed.prices(101.875) == [101.875]
    assert "wait for their history" in feed.status.detail and "asks for fewer requests" in caplog.text
    stand_in.failures.clear()
    assert len(feed.of_type("history")[0]["ts"]) > 290
    wait_until(lambda: not feed.status.detail, 30)
    assert feed.prices(101.875) == [101.875] and feed.status.reconnections == 0


@pytest.mark.parametrize(
    ("venue", "exchange", "block"),
    [
        ("binance", "binance", (451, '{"code":0,"msg":"Service unavailable from a restricted location"}')),
        (
            "binance",
            "bybit",
            (403, "The CloudFront distribution is configured to block access from your country"),
        ),
        ("binance", "bybit", (403, "Forbidden")),
    ],
)
def test_a_blocked_country_is_told_with_another_exchange_and_the_rest_goes_on(feed, exchange, block, caplog):
    feed.venue.venue, feed.venue.block = exchange, block
    feed.start()
    wait_until(lambda: feed.status.state == "failed", 60, feed.status)
    assert f"{exchange} does not serve this country" in feed.status.detail
    assert "kraken:BTC/USD" in feed.status.detail and feed.status.detail in caplog.text
    feed.running.check()
    with pytest.raises(InputError, match="country"):
        feed.running.check(needs_one=True)


@pytest.mark.parametrize("venue", ["binance"])
def test_a_rate_limit_is_not_taken_for_a_block(feed):
    feed.venue.venue, feed.venue.block = "bybit", (403, "access too frequent")
    feed.start()
    wait_until(lambda: feed.status.state != "starting", 60)
    assert (feed.status.state, feed.status.detail) == ("reconnecting", "the venue asks for fewer requests")


@pytest.mark.parametrize("venue", ["binance"])
def test_binances_futures_fill_a_short_gap_from_minutes(feed):
    feed.start(
        "BTC/USDT:USDT", ("1m",), trainer=stopped_at(since := now() // MINUTE * MINUTE - 270_000)
    ).live()
    wait_until(lambda: len(feed.records()) >= 5, 30)
    first = since // MINUTE * MINUTE
    expected = [(it + MINUTE - 1, price_at(it)) for it in range(first + MINUTE, first + 4 * MINUTE, MINUTE)]
    assert set(expected) <= {(it["ts"], it["price"]) for it in feed.records()}
    # Trades of the first candle had been counted already.
    assert [it.get("size") for it in feed.records()[:3]] == [None, 40, 40]


@pytest.mark.parametrize("venue", ["binance"])
def test_history_is_sent_once_though_the_gap_fails(feed, monkeypatch):
    async def fail(*_):
        raise ConnectionError

    monkeypatch.setattr(follower.VenueHistory, "gap", fail)
    feed.start().live().venue.say(feed.venue.trade(now(), 101.875))
    feed.prices(101.875)
    assert len(feed.of_type("history")) == 1


def test_every_exchange_has_candles_that_can_be_asked_for():
    for name in ("phemex", "backpack", "gate"):
        exchange = Exchange(name, ["A/B"], SourceSettings(), lambda *_: True)
        exchange._client = getattr(ccxt.pro, name)()
        assert {MINUTE, DAY} <= set(exchange.candle_lengths("A/B"))


@pytest.mark.parametrize("venue", ["binance"])
def test_gate_is_asked_for_no_more_than_it_gives(feed):
    feed.venue.venue = "gate"
    feed.start(bars=("10m",), history_bars=15_000, options={"options": {"fetchMarkets": {"types": ["spot"]}}})
    (history,) = feed.of_type("history")
    assert 4900 < len(history["ts"]) <= 5000 and history["volumes"][1] == 80


@pytest.mark.parametrize("venue", ["finnhub"])
def test_finnhub_is_asked_month_by_month_and_its_minutes_are_adjusted(feed):
    feed.venue.splits, feed.venue.odd_closes = {40: 2}, dict.fromkeys(range(41, 100), 202.0)
    (history,) = feed.start(bars=("30m",), history_bars=3500).of_type("history")
    assert history["ts"][0] < now() - 65 * DAY and all(100 <= it < 102 for it in history["closes"])
    assert (history["volumes"][0], history["volumes"][-1]) == (80, 40)


@pytest.mark.parametrize("venue", ["alpaca"])
def test_too_many_symbols_for_alpacas_free_plan_come_with_the_cure(feed):
    feed.start().live().venue.say([{"T": "error", "code": 405, "msg": "symbol limit exceeded"}])
    wait_until(lambda: "The free plan takes 30 symbols" in feed.status.detail, 30)


@pytest.mark.parametrize("venue", ["polygon"])
def test_a_closed_market_is_no_outage_and_its_day_is_closed(feed, monkeypatch):
    monkeypatch.setattr(Calendar, "is_open", lambda *_: False)
    stand_in = feed.start(silence_seconds=0.2, history_bars=0).live().venue
    stand_in.say(
        stand_in.trade(int(datetime.fromisoformat("2024-11-29T12:59-05:00").timestamp() * 1000), 100)
    )
    (close,) = feed.of_type("session_close")
    assert close["ts"] == datetime.fromisoformat("2024-11-29T13:05-05:00").timestamp() * 1000
    time.sleep(1)
    assert (feed.status.state, feed.status.reconnections) == ("live", 0)
