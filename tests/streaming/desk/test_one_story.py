"""On real prices, the API, its CSV, the page, messages, `replay` and the nightly report tell the same stories."""

import csv
import io
import json
import re
from contextlib import closing, nullcontext
from datetime import UTC, datetime
from types import SimpleNamespace

import msgspec
import pandas as pd
import pytest
from playwright.sync_api import expect

from bubblewatch.batch.nightly.report import outputs
from bubblewatch.batch.nightly.report.summary import headline
from bubblewatch.batch.nightly.report.verdicts import Pages
from bubblewatch.batch.nightly.run import run_night
from bubblewatch.batch.nightly.sources import FileSource
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.report import document
from bubblewatch.batch.replay.running import read_prices, replay_ticks
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.nightly import LastRun
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.nightly import LiveService
from bubblewatch.streaming.notify.messages import Bundle, Writer
from bubblewatch.streaming.notify.symbol_facts import FactsReader
from tests.requirements import data_folder
from tests.servers import Valkey
from tests.streaming.desk.market import Market, open_desk

BARS = ["1d", "1w"]
FACTS = ("symbol", "bar", "direction", "grade", "started_at", "opened_at", "peak_at", "ended_at")


def real_prices(folder):
    """WTI has more episodes than a symbol's verdict lists, and the oldest are beyond the run's reach."""
    files = {
        "WTI": "prices/wti_daily.csv",
        "GME": "prices/GME_2019_2021.csv",
        "": "panels/stocks20_daily.csv",
    }
    frames = []
    for symbol, name in files.items():
        frame = read_prices(data_folder() / name, ReadOptions(), Settings()).frame[["symbol", "ts", "price"]]
        frames.append(frame.assign(symbol=symbol) if symbol else frame[frame["symbol"].isin(["AMD"])])
    table = pd.concat(frames).query("price > 0")
    table.assign(ts=pd.to_datetime(table["ts"], unit="ms")).to_csv(folder / "prices.csv", index=False)
    return read_prices(folder / "prices.csv", ReadOptions(), Settings())


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("stories"), Settings(bars=BARS)
    ticks = real_prices(folder)
    with Valkey(folder) as valkey:
        market = Market(valkey, bars=BARS, symbols=[], move_sensitivity=1)
        for symbol, rows in ticks.frame.groupby("symbol", observed=True):
            own = [
                {"symbol": symbol, "ts": int(ts), "price": price}
                for ts, price in zip(rows["ts"], rows["price"], strict=True)
            ]
            end = own[-1]["ts"] + 8 * DAY
            market.bench(symbol).feed(
                [own, {"type": "mark", "symbol": symbol, "ts": end}], max(end, now_ms())
            )
        market.send({})
        source = FileSource(ticks, settings, cached_boundaries(settings), rows_as_bars=False, now=2**50)
        with closing(LiveService(load_settings(None, {}, {"redis.url": valkey.url}))) as live:
            nightly = NightlySettings(draws=99, threads=1, history_bars=6000)
            night = run_night(
                source, nightly, lambda _: nullcontext(lambda *_: None), publish=live.store_verdicts
            )
            live.store_last_run(
                LastRun(success=True, findings=0, duration_seconds=1, finished_at=datetime.now(UTC))
            )
        assert not night.failures
        with open_desk(valkey.url) as desk:
            stories = {it["id"]: it for it in desk.ready().ask("stories", state="all", limit=1000)["items"]}
            replay = replay_ticks(ticks.frame, settings, boundaries=cached_boundaries(settings))
            yield SimpleNamespace(market=market, desk=desk, stories=stories, night=night, replay=replay)


def as_json(records):
    return {it["id"]: it for it in json.loads(msgspec.json.encode(records))}


def evidence(story):
    return story["verdict"] and story["verdict"]["evidence"]


def test_the_api_replay_and_the_nightly_results_agree(told):
    nightly, replayed = (
        as_json(outputs.document(told.night)["stories"]),
        as_json(document(told.replay)["stories"]),
    )
    assert told.stories.keys() == nightly.keys() == replayed.keys() and len(nightly) > 60
    assert any(not it["ended_at"] for it in nightly.values())
    for name, story in told.stories.items():
        for other in (nightly[name], replayed[name]):
            assert {fact: story[fact] for fact in FACTS} == {fact: other[fact] for fact in FACTS}
            assert story["change"] == pytest.approx(other["change"], rel=1e-5)
            assert {it["id"] for it in story["episodes"]} == set(other["episodes"])
        assert evidence(story) == nightly[name]["evidence"]
        assert {it["verdict"]["story"] for it in story["episodes"]} == {name}


def test_a_size_is_that_of_the_closes_at_its_start_and_peak(told):
    for story in told.stories.values():
        history = told.desk.ask("history", symbol=story["symbol"], bar=story["bar"], points=100_000)
        closes = dict(zip(history["times"], history["closes"], strict=True))
        if story["started_at"] in closes:
            assert story["change"] == pytest.approx(
                closes[story["peak_at"]] / closes[story["started_at"]] - 1, rel=1e-4
            )


def test_the_csv_and_the_report_s_table_agree(told):
    rows = list(
        csv.DictReader(io.StringIO(told.desk.get("/api/stories.csv?state=all").content.decode("utf-8-sig")))
    )
    assert [row["id"].lstrip("'") for row in rows] == list(told.stories)
    for row, story in zip(rows, told.stories.values(), strict=True):
        assert [row[fact] for fact in FACTS] == [story[fact] or "" for fact in FACTS]
        assert (float(row["change"]), row["evidence"]) == (story["change"], evidence(story) or "")
    table = Pages(told.night).story_blocks()[-1]
    printed = {(row[0], row[6], row[4], row[10]) for row in table.rows}
    assert printed == {
        (it["symbol"], it["opened_at"][:10], round(100 * it["change"]), evidence(it))
        for it in told.stories.values()
    }


def test_the_message_that_ends_a_story_gives_its_size_and_its_address(told):
    facts = FactsReader(told.market.benches[0].registry, lambda _: True).for_a_round(())
    writer = Writer("http://desk/", facts, datetime.now(UTC))
    endings = {(alert.episode, alert.ts): alert for alert in told.market.alerts if alert.outcome}
    for story in (it for it in told.stories.values() if it["ended_at"]):
        last = next(it for it in story["episodes"] if it["ended_at"] == story["ended_at"])
        alert = endings[last["id"], datetime.fromisoformat(last["ended_at"])]
        message = writer.single(Bundle((alert,), (alert,)))
        assert f"{story['change']:+,.1%} at its" in message.title
        assert (
            told.desk.get(f"/api/story?{message.link.partition('?')[2]}").json()["story"]["id"] == story["id"]
        )


def test_every_episode_is_counted_and_those_too_old_to_judge_say_so(told):
    counts = told.desk.ask("nightly")["episodes"]
    words = {"confirmed": "confirmed", "not_confirmed": "not confirmed", "too_old": "too old to judge"}
    (line,) = (it.partition("In all: ")[2] for it in headline(told.night) if "In all" in it)
    assert all(re.search(rf"\b{counts[name]} {text}", line) for name, text in words.items())
    episodes = [it for story in told.stories.values() for it in story["episodes"]]
    assert sum(counts.values()) == len(episodes) == told.desk.ask("nightly/episodes")["total"]
    assert sum((it["symbol"], it["bar"]) == ("AMD", "1d") for it in episodes) > 50
    old = [it["verdict"] for it in episodes if it["verdict"]["verdict"] == "too_old"]
    assert old and all("latest 6,000 bars" in it["reason"] for it in old)


def test_of_the_legs_of_one_move_the_overview_takes_the_largest(told):
    legs = [it for it in told.stories.values() if it["ended_at"] and it["started_at"][:10] == "2020-04-21"]
    largest = max(legs, key=lambda it: it["change"])
    kept = {
        it["id"] for it in told.desk.ask("stories", state="ended", largest_legs=True, limit=1000)["items"]
    }
    assert len(legs) > 1 and kept & {it["id"] for it in legs} == {largest["id"]}
    others = told.desk.ask("story", symbol="WTI", id=largest["id"])["legs"]
    assert {it["id"] for it in legs} - {it["id"] for it in others} == {largest["id"]}


def test_gamestop_s_june_run_up_is_judged_on_june(told):
    verdicts = [it for it in told.night.episodes.result.verdicts if (it.symbol, it.bar) == ("GME", "1d")]
    (june,) = (it for it in verdicts if f"{it.opened_at:%F}" == "2021-06-02")
    assert f"{june.last:%F}" == "2021-06-09"
    assert all(it.last is None or it.last >= it.opened_at for it in told.night.episodes.result.verdicts)


def test_the_page_lists_them_and_each_opens_on_its_own_figures(told, page):
    def percent(change):
        return f"{change:+,.{0 if change >= 1 else 1}%}".replace("-", "−")

    own = told.desk.ask("stories", state="all", find="WTI")["items"]
    page.goto(f"{told.desk.base_url}/#/stories?state=all&find=WTI")
    rows = page.locator("tbody tr")
    expect(rows).to_contain_text([percent(it["change"]) for it in own])
    expect(rows).to_contain_text([(evidence(it) or "too old").capitalize() for it in own])
    story = next(it for it in own if it["started_at"].startswith("2014-07-28"))
    rows.nth(own.index(story)).click()
    expect(page.locator(".story-chart")).to_contain_text(f"Low {percent(story['change'])}")
    expect(page.get_by_role("region", name="Evidence")).to_contain_text(evidence(story).capitalize())
