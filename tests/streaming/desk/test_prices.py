"""The last tick, the day's change, and the whole history."""

import tarfile
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.nightly import ArchivedHistory
from bubblewatch.streaming.desk.views.price_history import thinned
from tests.release import deployment
from tests.release.fixtures import FOLDER, written
from tests.servers import wait_until
from tests.streaming.desk.market import FIRST_CLOSE, Market, open_desk, prices

MINUTE = 60_000


def quote(desk, symbol, price):
    def current():
        items = desk.ask("symbols", symbol=symbol, quotes=True)["items"]
        return items and items[0]["quote"]["price"] == price and items[0]["quote"]

    return wait_until(current)


def test_the_headline_is_the_last_tick_against_the_day_before(market, desk):
    market.send({"A": [100, 110], "OIL": [5, -37]})
    assert quote(desk, "A", 110)["change"] == pytest.approx(0.1)
    assert quote(desk, "OIL", -37)["change"] == -42
    market.send({"A": [121], "NEW": [7]}, close_bar=False)
    assert quote(desk, "A", 121) == {
        "ts": "1999-01-06T21:00:00Z",
        "price": 121,
        "change": pytest.approx(0.1),
        "since": "1999-01-05T21:00:00Z",
        "whole_day": True,
        "unconfirmed": None,
    }
    assert desk.ask("symbol", symbol="A")["status"]["last_price"] == 110
    assert quote(desk, "NEW", 7)["change"] is None


@pytest.mark.parametrize("close_bar", [False, True])
def test_a_split_is_no_change(market, desk, close_bar):
    market.bench("S").feed([{"type": "adjustment", "symbol": "S", "ts": FIRST_CLOSE + 2 * DAY, "split": 4}])
    market.send({"S": [100, 104, 27.3]}, close_bar=close_bar)
    assert quote(desk, "S", 27.3)["change"] == pytest.approx(0.05)


def test_a_day_of_minutes_begins_at_its_own_midnight_and_outlasts_the_window(valkey):
    def send(first, count):
        ticks = [
            {"symbol": "A", "ts": midnight + i * MINUTE, "price": 100 + i / 100}
            for i in range(first, first + count)
        ]
        market.bench("A").feed([ticks]).save()
        return ticks[-1]["price"]

    market = Market(valkey, bars=["1m"], timezone="Asia/Tokyo")
    midnight = int(datetime(2024, 3, 4, 15, tzinfo=UTC).timestamp() * 1000)
    with open_desk(valkey.url) as desk:
        assert quote(desk.ready(), "A", send(-30, 60))["since"] == "2024-03-04T14:59:00Z"
        last = send(30, 400)
        assert quote(desk, "A", last)["change"] == pytest.approx(last / 99.99 - 1)
    with open_desk(valkey.url) as restarted:
        headline = quote(restarted.ready(), "A", last)
    assert (headline["whole_day"], headline["change"]) == (True, pytest.approx(last / 99.99 - 1))


def test_a_sydney_shares_day_is_its_own(valkey):
    market = Market(valkey, bars=["1m"], symbols=[{"match": "*.AX", "timezone": "Australia/Sydney"}])
    prices = {
        "09T15:59": 100,
        "10T10:30": 105,
        "10T11:30": 105.5,
        "10T12:00": 106,
    }  # midnight UTC is at 11:00
    ticks = [{"symbol": "BHP.AX", "ts": f"2024-01-{time}+11:00", "price": it} for time, it in prices.items()]
    market.bench("BHP.AX").feed([ticks]).save()
    with open_desk(valkey.url) as desk:
        assert quote(desk.ready(), "BHP.AX", 106)["change"] == pytest.approx(0.06)
        assert desk.ask("symbol", symbol="BHP.AX")["quote"]["change"] == pytest.approx(0.06)


def test_the_state_and_the_archive_of_the_release_make_one_history(valkey, tmp_path):
    client = valkey.client()
    for name, (kind, value) in written("0.1", "redis").items():
        key = b"bubblewatch:" + name
        if kind == b"stream":
            for entry, fields in value:
                client.xadd(key, fields, entry)
        elif kind == b"hash":
            client.hset(key, mapping=value)
        else:
            client.sadd(key, *value) if kind == b"set" else client.set(key, value)
    with tarfile.open(FOLDER / "0.1" / "archive.tar.gz") as tar:
        tar.extractall(tmp_path, filter="data")
    sent = [it["price"] for it in deployment.ticks(0, deployment.STORED) if it["symbol"] == "UP"]
    with open_desk(valkey.url, {"serve.nightly_folder": str(tmp_path)}, read_history=read_history) as desk:
        assert desk.ready().names("stories") == ["UP", "DOWN"]
        detail, history = desk.ask("symbol", symbol="UP"), desk.ask("history", symbol="UP")
        assert (detail["problems"], detail["quote"]["price"]) == ([], sent[-1])
        assert detail["status"]["risk"]["value_at_risk"] is detail["per_year"] is None
        assert (history["closes"], history["note"]) == (pytest.approx(sent[:-1]), None)
        assert history["episodes"][0]["id"] == detail["status"]["episode"]["id"]
        times = history["times"]
        assert desk.ask("history", symbol="UP", **{"from": times[5], "to": times[9]})["times"] == times[5:10]
        assert desk.ask("history", symbol="UP", **{"from": times[9], "to": times[5]})["bars"] == 0
        few = desk.ask("history", symbol="UP", points=20)
        assert len(few["closes"]) <= 20 and (few["bars"], max(few["closes"])) == (len(times), max(sent[:-1]))
    with open_desk(valkey.url) as desk:
        history = desk.ready().ask("history", symbol="UP")
    assert len(history["closes"]) == 256
    assert "--nightly-folder" in history["note"]


@pytest.mark.parametrize(("archived", "scale", "words"), [(200, 0.5, None), (20, 1, "are missing")])
def test_the_archive_is_put_on_todays_basis_and_a_gap_is_named(valkey, market, archived, scale, words):
    closes = prices(0, (400, 0))
    market.bench("S").feed([{"type": "adjustment", "symbol": "S", "ts": FIRST_CLOSE + 300 * DAY, "split": 2}])
    market.send({"S": np.concatenate([closes[:300], closes[300:] / 2])})
    times = [FIRST_CLOSE + day * DAY for day in range(archived)]
    older = ArchivedHistory("S", "1d", times, closes[:archived].tolist(), [])
    with open_desk(valkey.url, {"nightly.archive": "archive"}, read_history=lambda *_: older) as desk:
        history = desk.ready().ask("history", symbol="S")
    assert history["closes"] == pytest.approx([*closes[: min(archived, 144)] * scale, *closes[144:] / 2])
    assert history["note"] is None if words is None else words in history["note"]


def test_episodes_that_redis_has_dropped_come_from_the_archive(valkey, market, tmp_path):
    market.send({"A": prices(3, (170, 0), (70, 0.012), (12, -0.025), (48, 0))})
    market.archive(tmp_path)
    market.client.delete(market.bench("A").store.keys.alerts)
    with open_desk(valkey.url, {"nightly.archive": str(tmp_path)}) as desk:
        (episode,) = desk.ready().ask("history", symbol="A")["episodes"]
        assert desk.ask("episodes")["items"] == [episode]
    assert (episode["id"], episode["outcome"]) == (market.alerts[0].id, "burst")
    assert episode["opened_at"] < episode["ended_at"]


@given(st.integers(0, 3000), st.integers(4, 200), st.integers(0, 99))
def test_thinning_keeps_the_ends_and_the_extremes(count, most, seed):
    closes = np.random.default_rng(seed).normal(size=count)
    places = thinned(closes, most).tolist()
    assert places == sorted(set(places)) and len(places) <= min(most, count)
    assert not count or {0, count - 1, closes.argmin(), closes.argmax()} <= set(places)
