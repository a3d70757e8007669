"""The Books page in Chromium, on a desk and on a phone."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from bubblewatch.schemas.books import Position
from tests.batch.risk.markets import walks
from tests.servers import Valkey, wait_until
from tests.streaming.books.service import Service
from tests.streaming.desk.market import open_desk
from tests.streaming.desk.test_page import region, visit

LIMITS = [
    {"match": "Growth", "max_day_loss": "2%", "max_gross_exposure": 20_000},
    {"match": "Macro", "max_gross_exposure": 50},
    {"match": "still", "max_day_loss": 5},
    {"match": "Unpriced", "max_day_loss": 5},
]
HELD = [
    Position("A", 100, "Growth", columns=(("sector", "<b>Tech"),)),
    Position("B", -40, "Growth", currency="EUR", columns=(("sector", "Energy"),)),
    Position("C", 3, "Growth", currency="CHF"),
    Position("USD", 10_000, "Growth"),
    Position("B", 2, "Macro"),
    *(Position(name, size, "Still") for name, size in (("C", 0.1), ("C", 0.2), ("C", -0.3))),
    Position("GONE", 1, "Unpriced"),
]


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    prices = walks("A B C EURUSD", days=60).set_axis(pd.bdate_range(end="2024-03-01", periods=60))
    with Valkey(tmp_path_factory.mktemp("fund")) as valkey:
        service = Service(valkey)
        service.close(prices / prices.iloc[-1] * [100, 50, 7, 1.25])
        service.store.replace(HELD)
        with open_desk(valkey.url, {"books.limits": LIMITS}) as desk:
            wait_until(lambda: desk.get("/api/books").status_code == 200, 240)
            service.tick("2024-03-04 15:00", A=96, C=7.3)
            wait_until(lambda: desk.ask("books")["books"][0]["day"] == "2024-03-04", 60)
            yield service, desk.ready()


def test_banners_tell_the_truth_and_open_their_own_book(page, fund):
    _, desk = fund
    visit(page, desk)
    banner = page.locator("#banner")
    for text in ("Did you mean 'Still'?", "Growth leaves out C", "Unpriced has no price at all"):
        expect(banner).to_contain_text(text)
    for book in ("Macro", "Growth"):
        banner.get_by_role("link", name=f"The book {book} is over its limit").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(book)
    expect(region(page, "Day's profit")).to_contain_text("−400−2.29%since the close of 1 Mar 2024")
    expect(region(page, "Net asset value")).to_contain_text(re.compile("17,100.*leaves out 1 position"))
    expect(region(page, "Limits")).to_contain_text("12,100 of 20,000leaves out 1 position")
    expect(region(page, "Breakdown")).to_contain_text("<b>Tech")
    expect(region(page, "Equity curve")).to_contain_text("Month to date")
    expect(region(page, "Since the last close")).to_contain_text("Net asset value−400from 17,500")
    assert desk.get("/api/breakdown", params={"book": "Growth", "by": "region"}).status_code == 422
    assert desk.get("/api/book-days.csv", params={"book": "Growth"}).text.count("2024-03-01,USD,17500") == 1


@pytest.mark.parametrize("width", [390, 1280])
def test_a_position_keeps_its_quantity_value_and_currency_at_any_width(page, fund, width):
    page.set_viewport_size({"width": width, "height": 800})
    visit(page, fund[1], "#/books?book=Growth")
    row = (
        region(page, "Positions")
        .get_by_role("row")
        .filter(has=page.get_by_role("link", name="B", exact=True))
    )
    expect(row).to_contain_text(re.compile(r"−40\s.*50\.00 EUR.*−2,500", re.S), use_inner_text=True)
    assert not any(
        page.locator("html, .scroll").evaluate_all("all => all.map(it => it.scrollWidth - it.clientWidth)")
    )
    visit(page, fund[1], "#/books?book=Still")
    expect(region(page, "Day's profit").locator(".value")).to_have_text(re.compile(r"^0($|[^.])"))
    expect(page.locator("main")).not_to_contain_text(re.compile(r"[−+]0(\.0+)?(?![.\d])"))


def test_a_breach_reaches_the_alerts_view_and_the_bell(page, fund):
    service, desk = fund
    page.add_init_script(
        "window.told = []; window.Notification = class { static permission = 'granted';"
        "static requestPermission = async () => 'granted';"
        "constructor(title, { body }) { told.push(`${title}: ${body}`); } }"
    )
    with page.expect_response(re.compile("alerts/stream")):
        visit(page, desk, "#/alerts")
    expect(region(page, "Alerts on books")).to_contain_text("Day loss of 2.29% breaches")
    page.locator("#bell").click()
    expect(page.locator("#bell")).to_have_attribute("aria-pressed", "true")
    service.tick("2024-03-04 16:00", A=180)
    expect(region(page, "Alerts on books")).to_contain_text("Gross exposure of 20,500 USD breaches")
    wait_until(lambda: page.evaluate("told"), 60)
    assert page.evaluate("told") == [
        "Growth: Gross exposure of 20,500 USD breaches its limit of 20,000 USD, without counting C"
    ]
    service.tick("2024-03-04 17:00", A=160)
    expect(page.locator("#banner")).to_contain_text(
        "open until it is down to 16,000 USD and it counts C again"
    )
    expect(page.locator("#banner")).not_to_contain_text("Growth is over")
