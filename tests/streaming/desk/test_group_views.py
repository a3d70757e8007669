"""Groups on the desk, whose own keeper counts them."""

import csv

import pytest
from playwright.sync_api import expect

from tests.engine.groups.markets import market as falling
from tests.servers import Valkey, wait_until
from tests.streaming.desk.market import Market, open_desk

BANKS = "Banks <i>&"


@pytest.fixture(scope="module")
def grouped(tmp_path_factory):
    prices = falling(days=340).iloc[100:]
    prices.iloc[200:, 0] *= 0.8
    with Valkey(tmp_path_factory.mktemp("desk")) as valkey:
        Market(valkey, move_sensitivity=1).send(prices.to_dict("list"))
        with open_desk(valkey.url, {"groups.members": {BANKS: ["S0[0-4]"]}}) as desk:
            wait_until(lambda: len(desk.ready().ask("groups")["groups"]) == 2, 120)
            yield desk


def test_the_api_the_file_and_the_metrics_agree(grouped):
    summary, detail = grouped.ask("groups")["groups"][1], grouped.ask("group", name=BANKS)
    assert summary == detail["group"] and summary["broad"] == detail["episodes"][0]
    assert detail["points"][-1].items() <= summary.items() and len(detail["points"]) == 240
    row = list(csv.DictReader(grouped.get("/api/group.csv", params={"name": BANKS}).text.splitlines()))[-1]
    assert float(row["index"]) == summary["index"] == grouped.metric("bubblewatch_group_index", group=BANKS)
    (recorded,) = grouped.ask("group-alerts", name=BANKS)["items"]
    assert recorded["alert"]["id"] == summary["broad"]["id"]
    thinned = grouped.ask("group", name=BANKS, points=10)["points"]
    assert len(thinned) <= 10 and max(it["selloff"] for it in thinned) == summary["broad"]["widest"]
    assert grouped.get("/api/group", params={"name": "none"}).status_code == 404


def test_lists_are_narrowed_to_a_group_and_have_context(grouped):
    assert sorted(grouped.names(group=BANKS)) == [f"S0{n}" for n in range(5)]
    assert (
        grouped.names(group="none") == [] and grouped.ask("overview", group=BANKS)["market"]["symbols"] == 5
    )
    shocks = grouped.ask("alerts", symbol="S00", kind="shock")["items"]
    assert [shocks[n]["context"]["verdict"] for n in (0, -1)] == ["with", "alone"]
    assert {it["context"]["group"] for it in grouped.ask("stories")["items"]} == {"all", BANKS}


@pytest.mark.parametrize("width", [1440, 390])
def test_the_page(grouped, page, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(str(grouped.base_url))
    page.get_by_label("Broad moves").get_by_role("link", name=BANKS).click()
    chart = page.get_by_label(f"Group {BANKS}")
    expect(chart).to_contain_text("Broad sell-off")
    expect(chart.locator("svg.breadth rect.down")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.goto(f"{grouped.base_url}/#/heat")
    expect(page.locator("#view h3")).to_contain_text([f"{BANKS} (5)", "In no group (19)"])
    page.get_by_label("Group", exact=True).select_option(BANKS)
    expect(page.locator(".heat a")).to_have_count(5)
    page.goto(f"{grouped.base_url}/#/alerts?symbol=S00")
    expect(page.locator("small.context").last).to_contain_text(f"alone: the rest of its group ({BANKS})")
