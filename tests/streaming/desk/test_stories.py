"""Run-ups, sell-offs, and one story for a symbol."""

import math

import pytest

from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from tests.streaming.desk.market import FIRST_CLOSE, KINDS, moving_market


def test_a_symbol_has_one_story_across_its_widths_and_they_rank_by_grade_and_size(moving):
    market, desk = moving
    stories = desk.ask("stories")["items"]
    assert [(it["symbol"], it["grade"], it["direction"]) for it in stories] == [
        ("MANIA", "large and beyond chance", "up"),
        ("PLUNGE", "large", "down"),
        ("JUMP", "large", "up"),
        ("STEADY", "small but steady", "up"),
    ]
    for story in stories:
        episodes = [it for width in (0, 1) for it in market.status(story["symbol"], width).episodes]
        assert {it["id"] for it in story["episodes"]} == {it.id for it in episodes}
        assert story["id"] == min(story["episodes"], key=lambda it: it["opened_at"])["id"]
    assert {it["bar"] for it in stories[0]["episodes"]} == {"1d", "1w"}
    assert desk.names("stories", sort="size")[0] == "PLUNGE"
    assert desk.names("stories", direction="down") == ["PLUNGE"]
    assert [desk.names("stories", offset=i, limit=1)[0] for i in range(4)] == desk.names("stories")


def test_what_the_release_said_of_episodes_keeps_to_bubbles_and_crashes(moving):
    _, desk = moving
    counts = desk.ask("overview")["market"]
    assert [counts[name] for name in ("in_episode", "bubbles", "rising", "falling")] == [2, 2, 3, 1]
    assert {it["kind"] for it in desk.ask("episodes")["items"]} == {"bubble"}
    assert {it["kind"] for it in desk.ask("episodes", kind=KINDS)["items"]} == {"bubble", "runup", "selloff"}
    assert desk.names(state="quiet", bar="1d") == ["CALM", "JUMP", "PLUNGE", "SPIKE"]
    assert desk.names(state="calm", bar="1d") == ["CALM", "SPIKE"]
    assert desk.names(state="runup", bar="1d") == ["JUMP", "MANIA"]
    assert desk.names(sort="move", bar="1d")[0] == "PLUNGE"


def test_an_ended_story_is_told_from_its_start_to_its_peak(moving):
    _, desk = moving
    story, *_ = desk.ask("stories", state="ended", symbol="SPIKE", direction="up")["items"]
    closes = moving_market()["SPIKE"]
    start = closes[(to_milliseconds(story["started_at"]) - FIRST_CLOSE) // DAY]
    assert story["peak_price"] == closes.max()
    assert story["peak_run_up"] == pytest.approx(closes.max() / start - 1, rel=1e-5)
    assert {it["bar"] for it in story["episodes"]} == {"1d", "1w"}
    assert story["outcome"] == "burst"
    everything = desk.ask("stories", state="ended")["items"]
    sizes = [abs(math.log1p(it["peak_run_up"])) for it in everything]
    assert len(sizes) > 1 and sizes == sorted(sizes, reverse=True)


def test_the_heat_map_has_each_symbol_once(moving):
    _, desk = moving
    cells = desk.ask("heat-map")["items"]
    assert [it["symbol"] for it in cells] == [*desk.names("stories"), "CALM", "SPIKE"]
    assert [it["kind"] for it in cells] == ["runup", "selloff", "runup", "bubble", None, None]
    for cell in cells:
        *_, before, last = moving_market()[cell["symbol"]]
        assert cell["quote"]["change"] == pytest.approx(last / before - 1)
    assert desk.ask("heat-map", offset=3, limit=2)["items"] == cells[3:5]


def test_figures_per_year_count_the_bars_that_a_year_has(moving):
    for bar, bars in (("1d", 365.25), ("1w", 365.25 / 7)):
        detail = moving[1].ask("symbol", symbol="MANIA", bar=bar)
        risk = detail["status"]["risk"]
        expected = {name: risk[name] * math.sqrt(bars) for name in ("volatility", "sharpe")}
        expected |= {"bars": bars, "epm": risk["epm"] * bars, "counted": True}
        assert detail["per_year"] == pytest.approx(expected, rel=0.01)
