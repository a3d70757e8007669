"""The page under a finger and from the keyboard, and signing in and out."""

import json

import pytest
from playwright.sync_api import expect

from bubblewatch.schemas.books import Position
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.feeds.posting import Posted
from tests.servers import wait_until
from tests.streaming.desk.market import MOVING, Market, bubble, moving_market, open_desk, prices
from tests.streaming.desk.test_lists import halved
from tests.streaming.desk.test_page import names, region, visit

OVERFLOWING = "all => all.filter(it => it.scrollWidth > it.clientWidth).map(it => it.innerText.slice(0, 200))"


@pytest.fixture
def phone(browser):
    page, faults = (
        browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True, is_mobile=True),
        [],
    )
    page.on("pageerror", faults.append)
    yield page
    page.close()
    assert faults == []


def swipe(page, *points):
    session = page.context.new_cdp_session(page)
    for kind, (x, y) in zip(["touchStart"] + ["touchMove"] * len(points), points, strict=False):
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def zoom_of(page):
    return page.evaluate("['from', 'to'].map(it => new URLSearchParams(location.hash).get(it))")


def open_chart(page, desk, view):
    (story,) = desk.ask("stories", symbol="MANIA")["items"]
    visit(page, desk, f"#/{view}?symbol=MANIA&width=1d&id={story['id']}")
    chart = page.locator("[data-chart]")
    expect(chart).to_contain_text("Price" if view == "symbol" else "Peak")
    return chart


@pytest.mark.parametrize("view", ["symbol", "story"])
def test_a_finger_zooms_a_chart_and_a_tap_leaves_the_zoom_alone(phone, moving, view):
    chart = open_chart(phone, moving[1], view)
    chart.evaluate("it => it.scrollIntoView()")
    y = chart.bounding_box()["y"] + 150
    swipe(phone, *((x, y) for x in range(100, 241, 35)))
    expect(phone.get_by_role("link", name="Reset zoom")).to_be_attached()
    zoom = zoom_of(phone)
    assert all(zoom)
    phone.touchscreen.tap(180, y)
    expect(phone.locator(".hoverlayer, .readout")).to_contain_text("1999")
    assert zoom_of(phone) == zoom
    phone.get_by_role("link", name="1w", exact=True).tap()
    expect(phone.get_by_role("link", name="1w", exact=True)).to_have_attribute("aria-current", "true")
    assert zoom_of(phone) == zoom
    phone.get_by_role("link", name="Earlier").tap()
    wait_until(lambda: zoom_of(phone)[0] < zoom[0])
    phone.get_by_role("link", name="Reset zoom").tap()
    wait_until(lambda: zoom_of(phone) == [None, None])


@pytest.mark.parametrize("view", ["symbol", "story"])
def test_a_chart_is_read_and_zoomed_from_the_keyboard(page, moving, view):
    page.set_viewport_size({"width": 1280, "height": 800})
    chart = open_chart(page, moving[1], view)
    region(page, "Chart").locator(".heading a").last.focus()
    page.keyboard.press("Tab")
    expect(chart).to_be_focused()
    for key in ("End", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page.locator("#chart-reading")).to_have_text(f"30 Oct 1999: {moving_market()['MANIA'][-2]:,.2f}")
    expect(page.locator(".hoverlayer, .readout")).to_contain_text("30 Oct 1999")
    page.keyboard.press("+")
    expect(page.get_by_role("link", name="Reset zoom")).to_be_visible()
    expect(chart).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Reset zoom")).to_be_hidden()


def test_focus_stays_with_its_symbol_and_few_tabs_pass_the_overview(page, market, desk):
    market.send({"A": bubble(), "B": bubble(1)} | {f"Q{i}": prices(i, (210, 0)) for i in range(20)})
    first, second = wait_until(lambda: len(found := desk.names("stories")) == 2 and found)
    visit(page, desk)
    expect(names(page, "On the move")).to_have_text([first, second])
    region(page, "On the move").get_by_role("button", name="Acknowledge").first.focus()
    page.keyboard.press("ArrowDown")
    desk.decide("mute", first, seconds=600)
    expect(names(page, "On the move")).to_have_text([second, first])
    assert json.loads(page.evaluate("document.activeElement.dataset.request"))["symbol"] == second
    stops = page.locator("main :is(a, button)").evaluate_all("all => all.filter(it => !it.tabIndex).length")
    assert stops < 25
    page.get_by_role("button", name=f"Put {first} on the watchlist").first.dblclick(delay=100)
    expect(region(page, "Watchlist")).to_be_visible()
    assert [it["action"] for it in desk.ask("decisions/audit", symbol=first)] == ["watch", "mute"]


def test_a_filter_without_a_control_shows_and_can_be_lifted(page, moving):
    visit(page, moving[1], "#/symbol?symbol=SPIKE&bar=1w")
    total = moving[1].ask("alerts", symbol="SPIKE")["total"]
    region(page, "Alerts").get_by_role("link", name=f"All {total}").click()
    expect(names(page, "Alerts")).to_have_text(["SPIKE"] * total)
    page.get_by_role("link", name="Only SPIKE").click()
    expect(region(page, "Alerts")).to_contain_text("MANIA")
    visit(page, moving[1], "#/symbols?state=unreadable")
    expect(page.locator(".chips [aria-current]").first).to_have_text("Unreadable")


def test_a_phone_keeps_the_figures_and_long_names_push_nothing_out_of_view(phone, valkey):
    market, long = Market(valkey, **MOVING), "W" * 60
    stale = {"DEAD": prices(1, (138, 0), (63, 0.04)), long: prices(1, (238, 0), (63, 0.03))}
    market.send(moving_market() | stale | {f"Q{i}": prices(i, (301, 0)) for i in range(6)})
    BookStore(market.client, "bubblewatch").replace(
        [Position(long, 1234, long), Position("CALM", 7, "Other")]
    )
    with open_desk(valkey.url) as desk:
        desk.ready().decide("mute", long, seconds=600, note="n" * 900, by="N" * 190)
        desk.decide("acknowledge", "MANIA", note="n" * 900, by="N" * 190)
        views = {
            "": ("Stale, with a story left open", "DEAD"),
            "symbols?sort=day": ("Symbols", f"{moving_market()['CALM'][-1]:.2f}"),
            "stories?state=all": ("Stories", "23 Mar 1999"),
            "heat": ("Heat map", "1 stale"),
            f"books?book={long}": ("Positions", "1,234"),
            "decisions": ("Audit trail", "NNN"),
            f"alerts?symbol={long}": ("Alerts", "Only"),
        }
        faults = []
        for width in (390, 1280):
            phone.set_viewport_size({"width": width, "height": 844})
            for address, (name, text) in views.items():
                visit(phone, desk, f"#/{address}")
                expect(region(phone, name)).to_be_visible()
                faults += [] if text in region(phone, name).inner_text() else [(width, name, text)]
                faults += [
                    (width, it)
                    for it in phone.locator("html, .panel, .scroll, .tile").evaluate_all(OVERFLOWING)
                ]
        assert not faults, "\n".join(map(repr, faults))


def test_a_suspected_split_marks_its_story_and_can_be_confirmed(page, valkey, market):
    def post(body):
        market.bench("S").feed([body]).save()
        return Posted(1)

    halved(market)
    with open_desk(valkey.url, post_ticks=post) as desk:
        visit(page, desk.ready())
        region(page, "On the move").get_by_text("Split?").click()
        expect(page.locator("main")).to_contain_text("leaves out a jump on 13 Jul 1999")
        page.get_by_role("link", name="Settle it").click()
        expect(page.locator("#charts")).to_contain_text("Price")
        page.get_by_role("button", name="It was a split").click()
        page.get_by_role("button", name="Confirm").click()
        expect(region(page, "Suspected split")).to_be_hidden()
        expect(page.locator("main")).not_to_contain_text("Split?")


def test_signing_in_leads_on_to_the_report_and_comes_before_a_dialog(page, valkey, market, tmp_path):
    def sign_in(token):
        page.get_by_label("access token").click()  # which nothing may cover
        page.keyboard.type(f"{token}\n")

    market.send({"A": bubble()})
    (tmp_path / "report.html").write_text("<h1>Night</h1>")
    market.judge(report=str(tmp_path / "report.html"))
    (file := tmp_path / "token").write_text("first")
    with open_desk(valkey.url, {"serve.token_file": str(file)}) as desk:
        visit(page, desk.ready(), "report")
        sign_in("first")
        expect(page.locator("h1")).to_have_text("Night")
        visit(page, desk)
        page.get_by_role("button", name="Acknowledge").click()
        page.get_by_label("Note").fill("half a note")
        file.write_text("second")
        sign_in("second")
        expect(page.get_by_label("Note")).to_have_value("half a note")
        page.get_by_role("button", name="Cancel").click()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("access token")).to_be_visible()
        assert page.context.cookies() == []
