"""What the lists rank, sort and export: stale symbols, last ticks and suspected splits."""

import numpy as np
import pytest

from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.engine.suspected_splits import without_overruled
from bubblewatch.streaming.desk.mirror.stale_symbols import due_times
from tests.servers import wait_until
from tests.streaming.desk.market import FIRST_CLOSE, MOVING, Market, moving_market, open_desk, prices
from tests.streaming.desk.test_exports import rows


def test_a_stale_symbol_is_marked_ranked_and_counted_apart_until_it_trades_again(valkey):
    market = Market(valkey, **MOVING)
    market.send(moving_market() | {"DEAD": prices(1, (138, 0), (63, 0.04)), "AHEAD": prices(7, (330, 0))})
    with open_desk(valkey.url) as desk:
        *current, dead = desk.ready().ask("stories")["items"]
        assert (dead["symbol"], dead["severity"], dead["quote"]["change"]) == ("DEAD", "critical", None)
        assert to_milliseconds(dead["marks"]["stale_since"]) == FIRST_CLOSE + 200 * DAY
        assert desk.names("stories", stale=False) == [it["symbol"] for it in current]
        assert desk.names("stories", stale=True) == desk.names(state="stale", bar="1d") == ["DEAD"]
        counts = desk.ask("overview")["market"]
        assert (counts["stale"], counts["stale_stories"]) == (1, 1)
        assert counts["rising"] + counts["falling"] == len(current)
        assert counts["critical_stories"] == sum(it["severity"] == "critical" for it in current)
        assert [it["symbol"] for it in desk.ask("heat-map")["items"] if it["stale_since"]] == ["DEAD"]
        assert desk.names(sort="state", order="desc", bar="1d")[-1] == "DEAD"
        tick = {"symbol": "DEAD", "ts": FIRST_CLOSE + 240 * DAY, "price": dead["price"]}
        market.bench("DEAD").feed([[tick, tick | {"ts": FIRST_CLOSE + 270 * DAY}]]).save()
        market.bench("DEAD").feed([[tick | {"ts": FIRST_CLOSE + 300 * DAY}]]).save()
        wait_until(lambda: not desk.names(state="stale"))  # though its last close is a month old


@pytest.mark.parametrize(
    ("days", "spacings", "stale"),
    [
        ([100], [1], []),
        ([100, 0], [1, 1], [1]),
        ([100, 100, 900], [1, 1, 1], []),  # one newer tick
        ([100, 100, 94, 92], [1, 1, 1, 1], [3]),
        ([100, 100, 60, 5], [1, 1, 30, 30], [3]),  # monthly prices
        ([100] * 5 + [0] * 15, [1] * 20, list(range(5, 20))),  # most have been delisted
    ],
)
def test_staleness_goes_by_the_market_and_the_symbols_own_pace(days, spacings, stale):
    closed_at = np.array(days, float) * DAY
    assert np.flatnonzero(closed_at < due_times(closed_at, np.array(spacings, float) * DAY)).tolist() == stale


def test_columns_sort_by_what_they_show(valkey):
    market = Market(valkey, **MOVING)
    market.send(moving_market())
    market.send({"CALM": [131.0], "SPIKE": [85.0]}, close_bar=False)
    with open_desk(valkey.url) as desk:
        for key, name in (("last", "price"), ("day", "change")):
            items = desk.ready().ask("symbols", sort=key, order="desc", bar="1d", quotes=True)["items"]
            shown = [it["quote"][name] for it in items]
            assert shown == sorted(shown, reverse=True)
            second_page = desk.names(sort=key, order="desc", bar="1d", offset=2, limit=2)
            assert second_page == [it["symbol"] for it in items[2:4]]
        assert desk.names(sort="last", bar="1d") != desk.names(sort="price", bar="1d")
        items = desk.ask("symbols", sort="state", order="desc", bar="1d")["items"]
    open_ones = [[it for it in (item["move"], item["episode"]) if it] for item in items]
    gravity = [(any(it["severity"] == "critical" for it in own), bool(own)) for own in open_ones]
    assert gravity == sorted(gravity, reverse=True)
    assert any(it["move"] and not it["episode"] for it in items)


def test_the_file_of_symbols_has_the_state_move_and_prices_of_the_screen(moving):
    _, desk = moving
    wanted = {"state": "runup", "sort": "move", "order": "desc"}
    items = desk.ask("symbols", quotes=True, **wanted)["items"]
    released, shown = rows(desk, "symbols", **wanted), rows(desk, "symbols", as_shown=True, **wanted)
    assert "quiet" in [row["state"] for row in released]
    for item, old, row in zip(items, released, shown, strict=True):
        assert (old["state"], old["shown_state"]) == (item["state"], row["state"])
        assert row["state"].startswith("runup") and "quiet" not in row["state"]
        figures = item["move"]["run_up"], item["quote"]["price"], item["quote"]["change"]
        for file in (old, row):
            assert tuple(float(file[name]) for name in ("move", "last_tick", "day_change")) == figures
    assert [row["symbol"] for row in rows(desk, "heat-map")] == desk.names("heat-map")


def test_the_nightly_verdicts_follow_the_filters(still):
    _, desk = still
    for path in ("nightly/episodes", "nightly/symbols"):
        assert desk.names(path, desk="energy") == ["OIL"]
        assert desk.names(path, bar="1m") == desk.names(path, only="watchlist") == []
    assert desk.ask("overview", desk="energy")["nightly"]["episodes"] == {"not_confirmed": 1}
    assert desk.ask("nightly", find="fall")["missed"] == 1
    assert desk.get("/api/nightly/symbols.csv", params={"missed": True}).text.count("up:1999-") == 1


def test_a_symbol_opens_at_a_width_that_has_bars(valkey):
    market = Market(valkey, bars=["1m", "1d"])
    times = [FIRST_CLOSE + day * DAY for day in range(30)]
    history = {"type": "history", "symbol": "A", "bar": "1d", "ts": times, "closes": [*range(50, 80)]}
    market.bench("A").feed([history]).save()
    with open_desk(valkey.url) as desk:
        assert desk.ready().ask("symbol", symbol="A")["status"]["bar"] == "1d"


def test_watching_twice_is_one_entry_of_the_audit_trail(market, desk):
    market.send({"A": [1, 2]})
    wait_until(desk.names)
    for action in ("watch", "watch", "unwatch", "unwatch"):
        assert desk.decide(action, "A").status_code == 200
    assert [it["action"] for it in desk.ask("decisions/audit", symbol="A")] == ["unwatch", "watch"]


def halved(market):
    """A steady rise, in which the price halves on day 190."""
    closes = prices(1, (150, 0), (55, 0.012))
    closes[189:193] = closes[189] * np.array([1, 1.0001, 1.002, 1.004])
    closes[190:] /= 2
    market.send({"S": closes[:200]})
    return closes, {"symbol": "S", "ts": FIRST_CLOSE + 190 * DAY}


def test_an_overruled_split_leaves_the_closes_that_traded(market, desk):
    closes, split = halved(market)
    market.bench("S").feed([split | {"type": "not_a_split"}]).save()
    wait_until(desk.names)

    def check(closed, last):
        history, detail = desk.ask("history", symbol="S"), desk.ask("symbol", symbol="S")
        assert history["closes"] + [it["adjusted_close"] for it in history["open_bars"]] == [*closes[:last]]
        assert [it["adjusted_close"] for it in detail["recent_bars"]] == [*closes[:closed]]
        assert [float(it["adjusted_close"]) for it in rows(desk, "history", symbol="S")] == [*closes[:closed]]
        assert detail["quote"]["change"] == pytest.approx(closes[last - 1] / closes[last - 2] - 1)
        assert not any(it["suspected_split"] for it in history["episodes"])

    check(200, 200)
    market.send({"S": closes[200:201]}, close_bar=False)
    check(200, 201)
    market.send({"S": closes[201:]})
    check(205, 205)


@pytest.mark.parametrize(
    ("closes", "adjustments", "expected"),
    [
        ([90, 30, 31, 30], [1, 1 / 3, 1, 3], [1, 1, 1, 1]),
        ([90, 30, 31, 30], [1, 1 / 3, 1, 3 * 0.99], [1, 1, 1, 0.99]),  # with a dividend
        ([30, 31, 30], [1, 1, 3], [1, 1, 1]),  # the jump came before these bars
        ([90, 30, 31, 92], [1, 1 / 3, 1, 3], [1, 1 / 3, 1, 3]),  # a split, and later its reverse
        ([80, 40, 20, 21], [1, 0.5, 0.5, 2], [1, 0.5, 1, 1]),  # only the latest can be overruled
    ],
)
def test_only_a_split_that_was_taken_back_is_left_out(closes, adjustments, expected):
    assert without_overruled(np.array(closes, float), np.array(adjustments)) == pytest.approx(expected)


def test_a_story_that_rests_on_a_suspected_split_says_so_until_it_is_confirmed(market, desk):
    _, split = halved(market)
    (story,) = wait_until(lambda: desk.ask("stories")["items"])

    def marks():
        items = [desk.ask(path)["items"][0] for path in ("stories", "episodes", "heat-map")]
        items += [
            desk.ask("story", symbol="S", id=story["id"])["story"],
            desk.ask("symbol", symbol="S")["story"],
        ]
        items += [rows(desk, name)[0] for name in ("stories", "episodes", "symbols")]
        return {it["suspected_split"] or None for it in items}

    assert marks() == {"1999-07-13T21:00:00Z"}
    market.bench("S").feed([split | {"type": "adjustment", "split": 2}]).save()
    assert marks() == {None}
    assert desk.ask("symbol", symbol="S")["suspected_split"]["confirmed"]
