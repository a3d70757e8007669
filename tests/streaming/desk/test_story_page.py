"""A story's page, case work and what happens on the tick, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from bubblewatch.engine.numerics.periods import DAY, to_milliseconds
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.desk.views import lists
from tests.servers import wait_until
from tests.streaming.desk.market import FIRST_CLOSE, Market, prices

SYMBOL = "<b>A&B</b>"
CLOSES = prices(5, (150, 0), (16, 0.05), (6, -0.06), (90, 0))
MONITOR = {"symbols": [], "move_sensitivity": 1, "shock_sensitivity": 1}


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def tick(market, symbol, day, price, size=None, later=0):
    market.bench(symbol).feed(
        [{"symbol": symbol, "ts": FIRST_CLOSE + day * DAY + later, "price": price, "size": size}]
    )


@pytest.fixture
def market(valkey):
    market = Market(valkey, **MONITOR)
    for day, close in enumerate(CLOSES.tolist()):
        tick(market, SYMBOL, day, close, 9000 if day == 165 else 1000)
    market.send({})
    return market


def test_a_past_move_is_read_written_up_and_exported_from_its_own_page(page, desk, tmp_path):
    (story,) = desk.ask("stories", state="ended", direction="up")["items"]
    start = CLOSES[(to_milliseconds(story["started_at"]) - FIRST_CLOSE) // DAY]
    size = f"+{CLOSES.max() / start - 1:.0%}"
    page.goto(str(desk.base_url))
    expect(region(page, "Latest alerts").locator("li", has_text="Run-up ended")).to_contain_text(
        f"{size} from"
    )
    region(page, "Largest past moves").get_by_text(size).click()
    labels = page.locator(".story-chart .milestone .name")
    expect(labels).to_have_text(
        [f"Peak {size}", re.compile("^Start"), re.compile(r"^First alert \+"), re.compile("^End")]
    )
    assert page.url.endswith(story["id"])
    expect(page.locator(".story-chart")).to_contain_text("Volume9,000")
    expect(region(page, "Alerts")).to_contain_text("Raised")

    notes, case = region(page, "Notes"), region(page, "Case")
    notes.get_by_label("Note", exact=True).fill("<script>x</script>\nnot sent yet")
    desk.post(
        "/api/notes", json={"symbol": SYMBOL, "story": story["id"], "note": "from elsewhere", "by": "Ben"}
    )
    expect(notes).to_contain_text("from elsewhere")
    notes.get_by_label("Your name").fill("Ana")
    notes.get_by_role("button", name="Add note").dblclick()
    expect(notes.locator(".note")).to_have_text(["from elsewhere", "<script>x</script>\nnot sent yet"])
    expect(notes.get_by_label("Note", exact=True)).to_have_value("")
    case.get_by_label("Owner").fill("Ana")
    case.get_by_label("Status").select_option("closed")
    case.get_by_role("button", name="Save").click()
    expect(case.get_by_role("alert")).to_contain_text("a closed case needs one")
    case.get_by_label("Outcome").fill("Explained by news")
    case.get_by_role("button", name="Save").click()
    expect(notes).to_contain_text("Assigned to Ana; closed: Explained by news")

    with page.expect_download() as download:
        page.get_by_role("button", name="Export").click()
    download.value.save_as(tmp_path / "story.html")
    saved = (tmp_path / "story.html").read_text()
    assert not re.search(r"<(script|form|link|img)|\b(src|href)=", saved.partition("</style>")[2])
    page.set_content(saved)
    expect(labels).to_have_count(4)
    for words in (SYMBOL, "<script>x</script>", "Explained by news", "Raised", story["id"]):
        expect(page.locator("body")).to_contain_text(words, use_inner_text=True)
    expect(page.locator(".record").first).to_contain_text(
        re.compile(r"Raised \d+ \w+ \d{4} ")
    )  # also this year


def test_a_story_fits_a_phone_and_answers_to_touch(browser, desk):
    page = browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True, is_mobile=True)
    page.goto(f"{desk.base_url}/#/alerts")
    page.locator("li", has_text="Run-up ended").tap()
    page.locator(".story-chart").tap()
    expect(page.locator("#story-readout")).to_contain_text("1999")
    boxes = [it.bounding_box() for it in page.locator(".milestone rect").all()]
    assert len(boxes) == 4 and all(it["x"] >= 0 and it["x"] + it["width"] <= 390 for it in boxes)
    for one in boxes:
        sides = (("x", "width"), ("y", "height"))
        assert (
            sum(all(one[a] < it[a] + it[b] and it[a] < one[a] + one[b] for a, b in sides) for it in boxes)
            == 1
        )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.close()


def test_a_tick_far_down_is_never_quiet_and_the_open_bar_is_drawn(page, market, desk):
    day, last = len(CLOSES), float(CLOSES[-1])
    page.goto(f"{desk.base_url}/#/symbol?symbol=%3Cb%3EA%26B%3C/b%3E")
    title = page.locator(".title")
    expect(title).to_contain_text("Quiet")
    tick(market, SYMBOL, day, 0.45 * last, 4000)
    market.send({})
    expect(title).to_contain_text(re.compile("(Unconfirmed|Shock) −55.0%"))
    expect(title).not_to_contain_text("Quiet")
    tick(market, SYMBOL, day, 0.45 * last, 3000, later=1000)
    market.send({})
    expect(title).to_contain_text("Shock −55.0%")
    wait_until(lambda: page.evaluate("charts.data?.find(it => it.type === 'bar')?.y.at(-1)") == 7000)
    assert page.evaluate("charts.data[2].y.at(-1)") == 0.45 * last
    (shock,) = desk.ask("events")["items"]
    assert desk.ask("symbol", symbol=SYMBOL)["quote"]["change"] == pytest.approx(shock["day_move"])
    page.goto(f"{desk.base_url}/#/")
    expect(region(page, "In the last day")).to_contain_text("Shock")
    expect(region(page, "Symbols")).not_to_contain_text("Quiet")
    # A message links every alert so, and this one is part of no story.
    page.goto(f"{desk.base_url}/#/story?symbol=%3Cb%3EA%26B%3C/b%3E&id={shock['id']}")
    expect(page).to_have_url(re.compile("#/symbol"))


def test_a_list_is_narrowed_to_dates(page, desk):
    page.goto(f"{desk.base_url}/#/alerts")
    day = desk.ask("alerts")["items"][-1]["ts"][:10]
    page.get_by_label("to", exact=True).fill(day)
    page.get_by_role("button", name="Apply").click()
    expect(page.locator("ol.alerts li")).to_have_count(desk.ask("alerts", to=day)["total"])
    expect(page.get_by_role("link", name="CSV")).to_have_attribute(
        "href", f"api/alerts.csv?to={day}&held_first=true"
    )


def test_a_shock_of_a_symbol_that_lags_the_market_is_listed_and_goes_after_its_day(market, desk, monkeypatch):
    def listed():
        return [(it["symbol"], it["kind"]) for it in desk.ask("events")["items"]]

    day, fallen = len(CLOSES), 0.8 * float(CLOSES[-1])
    tick(market, "AHEAD", 1000, 10.0)
    tick(market, "AHEAD", 1001, 10.0)
    for later in (0, 1000):
        tick(market, SYMBOL, day, fallen, later=later)
    market.send({})
    wait_until(lambda: listed() == [(SYMBOL, "shock")])
    wait_until(lambda: desk.names(state="stale") == [SYMBOL])
    with monkeypatch.context() as tomorrow:  # a symbol that has stopped does not keep its last shock for ever
        tomorrow.setattr(lists, "now_ms", lambda: now_ms() + DAY)
        assert listed() == desk.ask("symbol", symbol=SYMBOL)["status"]["events"] == []
    for later in (1, 2, 3):
        tick(market, SYMBOL, day + later, fallen)
    market.send({})
    wait_until(lambda: listed() == desk.ask("symbol", symbol=SYMBOL)["status"]["events"] == [])
