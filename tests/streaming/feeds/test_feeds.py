import json
import tracemalloc

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.feeds import FeedMapping
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.feeds import json_stream, messages
from bubblewatch.streaming.feeds.messages import BadMessage, FeedDecoder
from bubblewatch.streaming.feeds.vendors import VENDORS, feed_mapping

NOW = 1_700_000_000_123
PLAIN = FeedMapping(symbol="s", ts="t", price="p")
GOOD = b'{"s": "A", "t": 1700000000123, "p": 2.5}'
TICK = Tick("A", NOW, 2.5)


def decode(content, mapping=PLAIN, step=None):
    decoder = FeedDecoder(mapping)
    step = step or len(content) or 1
    chunks = [content[start : start + step] for start in range(0, len(content), step)]
    return [result for chunk in chunks for result in decoder.feed(chunk)] + list(decoder.finish())


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages).encode()


def milliseconds(text):
    return pd.Timestamp(text).value // 10**6


def binance(message):
    return [
        (message["data"]["s"], message["data"]["T"], float(message["data"]["p"]), float(message["data"]["q"]))
    ]


@pytest.mark.parametrize(
    ("vendor", "file", "count", "passed_over", "trades"),
    [
        ("binance", "binance_futures_aggTrade.jsonl", 91, 0, binance),
        ("binance", "binance_spot_trade.json", 1, 0, binance),
        (
            "alpaca",
            "alpaca_trades.jsonl",
            2,
            0,
            lambda m: [
                (t["S"], milliseconds(t["t"]), t["p"], t["s"]) for t in m if "I" not in t.get("c", [])
            ],
        ),
        (
            "finnhub",
            "finnhub_trades.jsonl",
            10,
            1,
            lambda m: [(t["s"], t["t"], t["p"], t["v"]) for t in m.get("data", [])],
        ),
        (
            "polygon",
            "polygon_trades.jsonl",
            2,
            0,
            lambda m: [(m[-1]["sym"], m[-1]["t"], m[-1]["p"], sum(t["s"] for t in m))],
        ),
    ],
)
def test_vendor_samples(data, vendor, file, count, passed_over, trades):
    content = (data / "feeds" / file).read_bytes()
    messages = content.splitlines() if file.endswith("l") else [content]
    expected = [Tick(*trade) for message in messages for trade in trades(json.loads(message))]
    decoder = FeedDecoder(feed_mapping(vendor, {}))
    assert list(decoder.feed(content)) == expected
    assert (len(expected), decoder.passed_over, list(decoder.finish())) == (count, passed_over, [])


def test_coinbase_counts_each_trade_once_whichever_channels_carry_it(data):
    content = (data / "feeds" / "coinbase_match_ticker.jsonl").read_bytes().splitlines(keepends=True)
    matches = [line for line in content if json.loads(line)["type"] in ("match", "last_match")]
    expected = [
        Tick(trade["product_id"], milliseconds(trade["time"]), float(trade["price"]), float(trade["size"]))
        for trade in map(json.loads, matches)
    ]
    decoder = FeedDecoder(VENDORS["coinbase"])

    def by_symbol(ticks):
        return sorted(ticks, key=lambda tick: tick.symbol)

    assert by_symbol(decoder.feed(b"".join(content))) == by_symbol(expected)
    assert (len(expected), decoder.repeated, decoder.passed_over) == (107, 107, 3)
    tickers = b"".join(line for line in content if line not in matches)
    assert by_symbol(decode(tickers, VENDORS["coinbase"])) == by_symbol(expected)


def test_binance_without_an_envelope_in_microseconds_and_on_both_streams():
    trade = {"e": "trade", "s": "A", "p": "2.5", "T": NOW * 1000 + 999, "t": 7}
    aggregate = {"e": "aggTrade", "s": "A", "p": "2.5", "T": NOW, "a": 3, "f": 7, "l": 7}
    candle = {"stream": "a@kline_1m", "data": {"e": "kline", "s": "A"}}
    content = lines({"result": None, "id": 1}, trade, aggregate, candle, trade | {"s": "B"})
    assert decode(content, VENDORS["binance"]) == [TICK, Tick("B", NOW, 2.5)]


def test_polygon_crypto_trades_but_not_quotes_or_greetings():
    trade = {"ev": "XT", "pair": "A", "p": 2.5, "t": NOW}
    content = lines([{"ev": "status", "status": "auth_success"}, trade | {"ev": "XQ"}, trade])
    assert decode(content, VENDORS["polygon"]) == [TICK]


@pytest.mark.parametrize(
    ("vendor", "message"),
    [
        ("alpaca", [{"T": "error", "code": 402, "msg": "no entry"}]),
        ("binance", {"code": 2, "msg": "no entry"}),
        ("binance", {"error": {"code": 2, "msg": "no entry"}, "id": 1}),
        ("coinbase", {"type": "error", "message": "Failed to subscribe", "reason": "no entry"}),
        ("finnhub", {"type": "error", "msg": "no entry"}),
        ("polygon", [{"ev": "status", "status": "auth_failed", "message": "no entry"}]),
    ],
)
def test_a_vendors_error_surfaces(vendor, message):
    (bad,) = decode(lines(message), VENDORS[vendor])
    assert bad.from_vendor and "no entry" in bad.reason and json.loads(bad.raw) == message


def test_names():
    assert feed_mapping("Binance", {}) is VENDORS["binance"]
    assert feed_mapping("binance", {"binance": PLAIN}) is PLAIN
    with pytest.raises(InputError, match=r"'kraken'.*alpaca, binance, coinbase, finnhub, mine, polygon"):
        feed_mapping("kraken", {"mine": PLAIN})


def test_a_mapping_from_the_settings(tmp_path):
    file = tmp_path / "settings.toml"
    table = (
        '[feeds.mine]\ntrades = "body.rows"\nsymbol = ["$.market", "$.pair"]\nts = "0"\nprice = "1.last"\n'
    )
    file.write_text(table + 'ts_unit = "s"\nwhere = {"$.code" = [7]}')
    mapping = load_settings(file, {}).feeds["mine"]
    message = {
        "code": 7,
        "pair": "A",
        "body": {"rows": [["1700000000.1239", {"last": 2.5}], [-1, {"last": -3}]]},
    }
    assert decode(lines(message, message | {"code": 8}), mapping) == [TICK, Tick("A", -1000, -3)]
    file.write_text(table + 'unit = "s"')
    with pytest.raises(SettingsError, match="unit"):
        load_settings(file, {})


@pytest.mark.parametrize(
    "time",
    [
        NOW,
        str(NOW),
        1700000000.123,
        NOW * 10**3 + 999,
        NOW * 10**6 + 999_999,
        "2023-11-14T22:13:20.123999999Z",
        "2023-11-14 22:13:20.123",
        "2023-11-14T17:13:20.123-05:00",
    ],
)
def test_times_in_any_unit(time):
    (tick,) = decode(lines({"s": "A", "t": time, "p": 2.5}))
    assert tick == TICK and type(tick.ts) is int


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"p": None}, 'no price at "p"'),
        ({"p": "NaN"}, "price"),
        ({"p": "1e999"}, "price"),
        ({"p": "1,5"}, "price"),
        ({"p": "1_5"}, "price"),
        ({"p": True}, "price"),
        ({"p": [1]}, "price"),
        ({"t": 20231114}, "set ts_unit"),
        ({"t": "yesterday"}, "ISO 8601"),
        ({"t": True}, "time"),
        ({"s": " "}, "symbol"),
        ({"s": {}}, "symbol"),
    ],
)
def test_an_unreadable_trade_leaves_its_neighbours(change, reason):
    good = json.loads(GOOD)
    first, bad, last = decode(b"\n" + lines([good, good | change, good]))
    assert first == last == TICK
    assert (json.loads(bad.raw), bad.line, bad.from_vendor) == (good | change, 2, False)
    assert reason in bad.reason


def test_a_time_in_the_wrong_unit_is_refused():
    (bad,) = decode(GOOD, FeedMapping(symbol="s", ts="t", price="p", ts_unit="s"))
    assert bad.raw == GOOD and "out of range" in bad.reason


def test_a_tick_comes_at_its_closing_bracket_even_after_a_broken_line():
    decoder = FeedDecoder(PLAIN)
    assert list(decoder.feed(GOOD[:-1])) == []
    assert list(decoder.feed(b"}")) == [TICK]
    assert list(decoder.feed(b'\n{"s": [\n' + GOOD)) == [
        BadMessage(b'{"s": [', 2, "not JSON: it is cut short"),
        TICK,
    ]


@pytest.mark.parametrize(
    "broken",
    [b"pong", b"42", b"]", b'{"s": "\xff"}', b'{"p": NaN}', b'{"s": "A\\', b"{]", b"[1]", b"[" * 5000],
)
def test_a_bad_line_costs_only_itself(broken):
    first, bad, last = decode(b"\r\n".join([GOOD, broken, GOOD]))
    assert (first, bad.raw, bad.line, last) == (TICK, broken, 2, TICK)


def test_a_message_cut_anywhere_is_reported_and_the_next_is_read():
    message = {"data": [{"s": 'A"{\\', "t": NOW, "p": 1}]}
    for text in (json.dumps([message]), json.dumps(message, indent=2)):
        for length in range(1, len(text)):
            results = decode(text[:length].encode() + b"\n" + GOOD + b"\n")
            assert len(results) == 2 and results.count(TICK) == 1, text[:length]


def test_memory_is_bounded_in_an_endless_message(monkeypatch):
    monkeypatch.setattr(json_stream, "MAX_MESSAGE_CHARACTERS", 10_000)
    decoder = FeedDecoder(PLAIN)
    tracemalloc.start()
    try:
        results = [bad for chunk in [b'{"s": "', *[b"x" * 10_000] * 500] for bad in decoder.feed(chunk)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    bad, tick = [*results, *decoder.feed(b'"}' + GOOD)]
    assert peak < 500_000
    assert (len(bad.raw), bad.reason, tick) == (
        json_stream.EXCERPT_BYTES,
        "longer than 10,000 characters",
        TICK,
    )
    assert decode(json.dumps([json.loads(GOOD)] * 500, indent=1).encode()) == [TICK] * 500


def test_only_recent_trade_ids_are_remembered(monkeypatch):
    monkeypatch.setattr(messages, "REMEMBERED_TRADES", 2)
    content = lines(*({"s": "A", "t": NOW, "p": number} for number in (1, 2, 1, 3, 2, 1)))
    ticks = decode(content, FeedMapping(symbol="s", ts="t", price="p", trade_id="p"))
    assert [tick.price for tick in ticks] == [1, 2, 3, 1]


symbols = st.text(st.sampled_from('AZ{}[]"\\,:\né€😀\u2028'), min_size=1).map(lambda text: f"<{text}>")
ticks = st.builds(Tick, symbols, st.integers(NOW, 2 * NOW), st.floats(allow_nan=False, allow_infinity=False))


@settings(max_examples=150)
@given(
    batches=st.lists(st.lists(ticks, max_size=3), max_size=4),
    indent=st.sampled_from([None, 2, "\t"]),
    separator=st.sampled_from(["\n", "", " ", "\n\n", ",\n"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    step=st.integers(1, 40),
)
def test_layout_encoding_and_chunking_do_not_matter(batches, indent, separator, newline, encoding, step):
    messages = [[{"s": tick.symbol, "t": tick.ts, "p": tick.price} for tick in batch] for batch in batches]
    text = separator.join(
        json.dumps(message[0] if len(message) == 1 else message, indent=indent, ensure_ascii=False)
        for message in messages
    )
    content = text.replace("\n", newline).encode(encoding)
    assert decode(content, step=step) == [tick for batch in batches for tick in batch]


fragments = st.sampled_from([*(bytes([byte]) for byte in b'{}[]"\\,: \r\n\n\xff\xfe'), b"\xef\xbb\xbf", GOOD])


@settings(max_examples=300)
@given(st.lists(fragments | st.binary(max_size=3), max_size=30).map(b"".join), st.integers(1, 9))
def test_any_bytes_give_the_same_results_in_any_chunks(noise, step):
    content = b"\n" + noise + b"\n" + GOOD
    results = decode(content)
    assert results == decode(content, step=step)
    assert TICK in results[-2:]
    assert decode(noise) == decode(noise, step=step)


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just(NOW),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("spt"), inner, max_size=3),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.fixed_dictionaries({"s": values | symbols, "p": values | st.floats(), "t": values | st.just(NOW)}))
def test_any_trade_is_one_sound_tick_or_one_bad_message(trade):
    (result,) = decode(lines({"type": "trade", "data": [trade]}), VENDORS["finnhub"])
    if isinstance(result, Tick):
        assert result.symbol and type(result.ts) is int and result.price == float(trade["p"])
    else:
        assert result.reason and result.line == 1
