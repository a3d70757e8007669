"""Which prints become ticks: sale conditions, excluded values and trading hours."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.feeds import FeedMapping
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.sources import TradingHours
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.messages import FeedDecoder
from bubblewatch.streaming.feeds.posting import TickIntake
from bubblewatch.streaming.feeds.vendors import VENDORS

CASES = Path(__file__).with_name("cases")
NOW = 1_700_000_000_123
US_SESSION = TradingHours("09:30", "16:00", "America/New_York")


def prices(mapping, *messages, hours=None):
    decoder = FeedDecoder(mapping, Hours(hours or {}).is_open)
    return [tick.price for tick in decoder.feed("".join(json.dumps(it) + "\n" for it in messages).encode())]


@pytest.mark.parametrize(
    ("file", "feed", "expected"),
    [
        ("binance_futures.jsonl", "binance", [63884.2]),
        ("coinbase_advanced.jsonl", "coinbase", [120.71, 120.9]),
    ],
)
def test_futures_placeholders_and_trades_that_come_newest_first(cli, file, feed, expected):
    outcome = cli("publish", CASES / file, "--feed", feed, "--dry-run")
    assert [json.loads(line)["price"] for line in outcome.out.splitlines()] == expected


def test_each_vendors_codes():
    polygon = {"ev": "T", "sym": "A", "t": NOW}
    crypto = {"ev": "XT", "pair": "A", "t": NOW, "p": 4, "c": [2]}
    messages = [
        polygon | {"p": 1, "c": [14, 41]},
        polygon | {"p": 2, "c": [14, 37]},
        polygon | {"p": 3, "c": [2]},
        polygon | {"p": 5, "c": [32]},
        polygon | {"p": 6, "c": [33]},
    ]
    assert prices(VENDORS["polygon"], *messages, crypto) == [1, 4]
    codes = (["1"], ["1", "12"], [1, 24], None, [{}])
    trades = [{"s": "A", "t": NOW, "p": price, "c": c} for price, c in enumerate(codes, 1)]
    assert prices(VENDORS["finnhub"], {"type": "trade", "data": trades}) == [1, 4, 5]


def sizes(vendor, *messages):
    decoder = FeedDecoder(VENDORS[vendor], verbatim_repeats=True)
    return [tick.size for tick in decoder.feed("".join(json.dumps(it) + "\n" for it in messages).encode())]


def test_a_print_that_sets_no_price_adds_its_size_to_the_next_tick():
    def trade(size, *conditions, symbol="A", ts=NOW):
        return {"ev": "T", "sym": symbol, "t": ts, "p": 1, "s": size, "c": conditions}

    odd, official_close, after_hours = trade(7, 37), trade(5000, 15), trade(300, 12)
    messages = [
        odd,
        odd,
        trade(20, 2),
        official_close,
        after_hours,
        trade(400, symbol="B"),
        trade(100),
        trade(200),
    ]
    assert sizes("polygon", *messages) == [400, 127, 200]
    assert sizes("polygon", odd, trade(100, ts=NOW + 17 * 3_600_000), trade(9000, 38)) == [100, None]


@pytest.mark.parametrize("size", [None, -1, "many", "inf", True, [1], 10**30, "0.25"])
def test_an_odd_size_never_costs_the_tick(size):
    expected = {10**30: 1e30, "0.25": 0.25}.get(None if isinstance(size, list) else size)
    assert sizes("binance", {"e": "trade", "s": "A", "T": NOW, "p": "1", "q": size}) == [expected]


def test_equal_fills_in_one_message_both_count_and_the_message_again_does_not():
    message = {"type": "trade", "data": [{"s": "A", "t": NOW, "p": 1, "v": 100}] * 2}
    assert sizes("finnhub", message, message) == [100, 100]


def test_the_real_tape_keeps_its_volume(data):
    tape = pd.read_parquet(data / "intraday" / "taq_trades.parquet")
    tape = tape[tape["date"].dt.strftime("%d %H") == "02 11"]
    messages = [
        {"T": "t", "S": "X", "i": row, "p": 1, "s": size, "t": time.isoformat(), "c": list(conditions)}
        for row, size, time, conditions in zip(
            tape.index, tape["volume"], tape["date"], tape["cond"], strict=True
        )
    ]
    found = sizes("alpaca", *messages, messages[-1] | {"s": 0, "c": []})
    assert sum(found) == tape["volume"].sum() and len(found) < 0.8 * len(tape)


def test_a_mapping_excludes_values():
    mapping = FeedMapping(symbol="s", ts="t", price="p", exclude={"kind": ["block"], "$.test": []})
    trade = {"s": "A", "t": NOW}
    assert prices(
        mapping, trade | {"p": 1, "kind": "block"}, trade | {"p": 2, "test": 0}, trade | {"p": 3}
    ) == [3]


def test_the_real_tape_closes_at_the_auction(data):
    tape = pd.read_parquet(data / "intraday" / "taq_trades.parquet")
    tape = tape[tape["date"].dt.strftime("%H:%M") >= "15:55"]
    times = tape["date"].dt.tz_localize("America/New_York")
    messages = [
        {"T": "t", "S": "XXX", "p": price, "t": time.isoformat(), "c": list(conditions.replace(" ", ""))}
        for price, time, conditions in zip(tape["close"], times, tape["cond"], strict=True)
    ]
    auctions = tape[tape["cond"] == "6"]["close"].tolist()
    days = [[it for it in messages if it["t"].startswith(day)] for day in ("2018-01-02", "2018-01-03")]
    assert [day[-1]["p"] for day in days] != auctions and auctions[0] == 157.04
    for hours in ({}, {"*": US_SESSION}):
        assert [prices(VENDORS["alpaca"], *day, hours=hours)[-1] for day in days] == auctions


@pytest.mark.parametrize(
    "hours",
    [
        US_SESSION,
        TradingHours("18:00", "17:00", "America/Chicago", ("sun", "mon", "tue", "wed", "thu")),
        TradingHours("09:15", "15:30:30", "Asia/Kolkata"),
        TradingHours("10:00", "16:00", "Australia/Lord_Howe", ("sun",)),
    ],
)
def test_hours_agree_with_the_calendar(hours):
    ts = np.sort(np.random.default_rng(1).integers(NOW, NOW + 400 * 86_400_000, 3000))
    local = pd.to_datetime(ts, unit="ms", utc=True).tz_convert(hours.timezone).tz_localize(None)
    clock = local.strftime("%H:%M:%S.%f")
    opened, closed = clock >= hours.open, clock > hours.close
    today, yesterday = (
        (local - pd.Timedelta(days=n)).strftime("%a").str.lower().isin(hours.days) for n in (0, 1)
    )
    expected = (
        opened & ~closed & today if hours.open < hours.close else (opened & today) | (~closed & yesterday)
    )
    frame = pd.DataFrame({"symbol": "A", "ts": ts, "price": 1.0})
    assert Hours({"B": US_SESSION, "A*": hours}).keep(frame)["ts"].tolist() == ts[expected].tolist()
    assert 0 < expected.sum() < len(ts) == len(Hours({"B": hours}).keep(frame))


def test_daily_closes_are_kept_and_a_zone_must_exist():
    daily = pd.DataFrame({"symbol": "A", "ts": np.arange(19_000, 19_010) * 86_400_000, "price": 1.0})
    assert len(Hours({"*": US_SESSION}).keep(daily)) == 10
    with pytest.raises(InputError, match="timezone"):
        Hours({"*": TradingHours("09:00", "17:00", "New York")})


def test_a_pipe_of_another_vendors_messages_says_so_while_it_is_open():
    command = [sys.executable, "-m", "bubblewatch.cli", "publish", "-", "--feed", "alpaca", "--dry-run"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        print('[{"T":"success","msg":"connected"}]', file=process.stdin)
        print(json.dumps({"e": "trade", "s": "A", "p": "1", "T": NOW}), file=process.stdin, flush=True)
        warning = process.stderr.readline()
        process.communicate()
    assert "no trade has been recognised" in warning and "reads as a trade of binance" in warning


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b"{", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'[{"symbol":"A","ts":1},{"symbol":"A"}]', "item 1.*price"),
        (b'{"symbol":"A","ts":"soon","price":1}', "item 1"),
        (b'{"symbol":"A","ts":1e300,"price":1}', "time"),
        (b'{"symbol":"","ts":1,"price":1}', "symbol"),
        (b'{"symbol":"A","ts":1,"price":"nan"}', "not a number"),
        (b'{"type":"clock","ts":1}', "clock"),
    ],
    ids=range(9),
)
def test_a_bad_post_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        TickIntake(KafkaSettings()).post(body)
