"""The page in Chromium."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.requirements import program
from tests.servers import wait_until
from tests.streaming.desk.market import AWKWARD, Market, bubble, open_desk

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """Fails the test if a script fails, or asks for anything that the desk does not serve itself."""
    page, faults = browser.new_page(viewport={"width": 1440, "height": 900}), []
    page.on("pageerror", faults.append)
    page.on(
        "console",
        lambda it: re.search("Content.Security|TypeError(?!: Failed)", it.text) and faults.append(it),
    )
    page.on("request", lambda it: it.url.startswith("http://127.0.0.1:") or faults.append(it.url))
    yield page
    page.close()
    assert faults == []


def visit(page, desk, address=""):
    page.goto(f"{desk.base_url}/{address}")


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def find(page, text):
    page.get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")


def test_it_opens_on_what_matters(page, still):
    _, desk = still
    visit(page, desk)
    expect(region(page, "Open episodes").locator("a.symbol")).to_have_text(
        desk.names("episodes", state="open")
    )
    closest = desk.names(state="quiet", sort="proximity", order="desc", limit=6)
    expect(region(page, "Closest to their boundary").locator("a.symbol")).to_have_text(closest)
    expect(region(page, "Market in an episode")).to_contain_text(
        re.compile("21.4%3 of 14 monitored2 training")
    )
    expect(region(page, "Feed")).to_contain_text("bars to 30 Oct 1999")
    expect(region(page, "Nightly check")).to_contain_text("2 of 4")
    expect(region(page, "Open episodes").locator("tr", has_text="RISE")).to_contain_text("Confirmed")
    page.get_by_role("combobox", name="Desk").select_option("energy")
    expect(region(page, "Open episodes").locator("a.symbol")).to_have_text(["OIL"])
    expect(region(page, "Open episodes")).not_to_contain_text("%")  # a move in levels is one of price


def test_a_symbol_shows_its_episode_detectors_risk_and_verdict(page, still):
    _, desk = still
    visit(page, desk)
    region(page, "Open episodes").locator("tr", has_text="RISE").locator("svg").click()
    titles = ["alert", "Price", "FLUC", "CUSUM", "Backward CUSUM", "AS index", "EPM"]
    expect(page.locator("#charts .annotation-text")).to_have_text(titles)
    detail = desk.ask("symbol", symbol="RISE")
    times, episode = [bar["ts"] for bar in detail["recent_bars"]], detail["status"]["episode"]
    shapes = page.evaluate("Object.fromEntries(charts.layout.shapes.map(it => [it.name, it.x0]))")
    assert (times[shapes["start"]], times[shapes["episode"]]) == (episode["started_at"], episode["opened_at"])
    assert page.evaluate("charts.data[0].y") == [bar["close"] for bar in detail["recent_bars"]]
    expect(region(page, "Open episode")).to_contain_text(f"{episode['run_up']:+.1%}")
    expect(region(page, "Nightly verdict")).to_contain_text("The sup ADF test says <i>so</i>.")
    for symbol, name, words in [
        ("new", "Detectors", "Still training, 37 of 100 bars"),
        ("first", "Detectors", "Waiting for its first bar to close"),
        ("flat", "Risk", "Undefined because the returns do not vary"),
        ("fall", "Risk", "Undefined because the mean excess return is not positive"),
    ]:
        find(page, symbol)
        expect(region(page, name)).to_contain_text(words)
        for chart in page.locator("#charts").all():
            expect(chart).to_contain_text("EPM")
        assert page.evaluate("view.scrollHeight <= view.clientHeight")
        assert not re.search("NaN|null|Infinity|Invalid", page.inner_text("main"))
    visit(page, desk, "#/symbol?symbol=NOPE")
    expect(page.locator("main")).to_have_text("NOPE is not a known symbol")


def test_awkward_symbols_work_and_stay_text(page, still):
    visit(page, still[1], "#/symbols?sort=symbol")
    expect(page.locator("a.symbol")).to_have_text(still[1].names())
    for symbol in AWKWARD[:4]:
        page.get_by_role("searchbox").fill(symbol)
        region(page, "Symbols").get_by_role("link", name=symbol, exact=True).click()
        expect(page.locator("main h1")).to_have_text(symbol)
        assert page.locator("main h1 bdi *").count() == 0
        assert symbol in page.title()


def test_lists_sort_filter_and_page(page, market, desk):
    market.send({f"S{i:02}": [10 + i, 10 + i] for i in range(60)})
    visit(page, desk, "#/symbols?sort=symbol")
    expect(page.locator(".pager")).to_contain_text("1–50 of 60")
    page.get_by_role("link", name="Next").click()
    expect(page.locator("a.symbol")).to_have_text([f"S{i}" for i in range(50, 60)])
    page.get_by_role("link", name="Last", exact=True).click()
    expect(page.locator("a.symbol").first).to_have_text("S59")
    page.get_by_role("link", name="Bubble", exact=True).click()
    expect(page.locator("main")).to_contain_text("No such symbols")


def test_a_new_bar_is_drawn_and_leaves_the_zoom_alone(page, market, desk):
    market.send({"A": bubble()})
    wait_until(desk.names)
    visit(page, desk, "#/symbol?symbol=A")
    expect(page.locator("#charts")).to_contain_text("EPM")
    page.mouse.move(400, 300)
    page.mouse.down()
    page.mouse.move(700, 300, steps=3)
    page.mouse.up()
    zoom = "charts.layout.xaxis.range"
    first, last = page.evaluate(zoom)
    assert 50 < first < last < 180
    market.send({"A": [222.25]})
    expect(page.locator(".title")).to_contain_text("222.25")
    wait_until(lambda: page.evaluate("charts.data[0].y.at(-1)") == 222.25)
    assert page.evaluate(zoom) == [first, last]
    page.mouse.dblclick(500, 300)
    wait_until(lambda: page.evaluate(zoom)[1] >= 210)


def test_every_view_fits_a_phone(page, still):
    page.set_viewport_size({"width": 360, "height": 740})
    views = {
        "#/": "Open episodes",
        "#/symbols": "Symbols",
        "#/episodes": "Episodes",
        "#/alerts": "Alerts",
        "#/nightly": "Verdicts on episodes",
        "#/symbol?symbol=FALL": "Last 256 bars",
    }
    for address, name in views.items():
        visit(page, still[1], address)
        expect(region(page, name)).to_be_visible()
        for chart in page.locator("#charts").all():
            expect(chart).to_contain_text("EPM")
        overflowing = "all => all.filter(it => it.scrollWidth > it.clientWidth).map(it => it.innerText)"
        assert page.locator("html, nav, .panel, .scroll, .tile").evaluate_all(overflowing) == []


def test_it_signs_in_updates_live_and_owns_up_to_outages(page, valkey):
    settings = {"serve.token": "open-sesame"}
    with open_desk(valkey.url, settings) as desk:
        visit(page, desk)
        for token, outcome in (("guess", "#refusal"), ("open-sesame", "#banner")):
            page.get_by_label("access token").fill(token)
            with page.expect_response("**/api/session"):
                page.keyboard.press("Enter")
            expect(page.locator(outcome)).to_contain_text(re.compile("not the token|no state yet"))
        with page.expect_response("**/api/alerts/stream") as stream:
            page.reload()
        assert stream.value.ok
        Market(valkey).send({"<b>x</b>": bubble()})
        expect(region(page, "Open episodes").locator("a.symbol")).to_have_text(["<b>x</b>"])
        expect(region(page, "Latest alerts")).to_contain_text("<b>x</b>")
        expect(page).to_have_title("(1) bubblewatch")
    expect(page.locator("#banner")).to_contain_text("The server does not answer. The figures below are from")
    expect(region(page, "Feed")).not_to_contain_text("Live")
    valkey.stop()
    with open_desk(valkey.url, settings | {"serve.port": desk.base_url.port}):
        expect(page.locator("#pulse")).to_have_text("Redis is down")
        expect(region(page, "Open episodes")).to_contain_text("<b>x</b>")


def test_the_api_reference_needs_no_network(page, still):
    visit(page, still[1], "docs")
    expect(region(page, "GET /api/symbols")).to_contain_text("proximity")
    expect(region(page, "Market")).to_contain_text("in_episode")
