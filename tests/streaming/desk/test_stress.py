"""Stress tests, what-ifs and the morning report in the service: the same as from a file, and on the page."""

import re
from datetime import date

import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

from bubblewatch.batch.risk import assess_risk
from bubblewatch.schemas.books import Option, Position
from bubblewatch.schemas.nightly import ArchivedHistory
from tests.batch.risk.markets import walks
from tests.engine.risk.option_reference import european
from tests.servers import Valkey, wait_until
from tests.streaming.books.service import Service, books_of, milliseconds
from tests.streaming.desk.market import open_desk
from tests.streaming.desk.test_page import region, visit

PRICES = walks("A B NEW INDEX EURUSD", days=700).set_axis(pd.bdate_range("2019-06-03", periods=700))
PRICES = PRICES / PRICES.iloc[-1] * [100, 50, 20, 4000, 1.25]
PRICES.loc[:"2020", "NEW"] = None
PUT = Position("PUT", 1, multiplier=100, option=Option("A", "put", 95, date(2022, 5, 5)), file_price=3.0)
HELD = [
    Position("A", 100),
    Position("B", 40, currency="EUR"),
    Position("NEW", 90),
    PUT,
    Position("USD", 9000),
]
LIMITS = {"max_gross_exposure": 12_000}


def archived(_folder, symbol, bar):
    """On an earlier price basis, as before a split."""
    closes = 2 * PRICES[symbol].dropna()[:-20]
    return ArchivedHistory(symbol, bar, list(map(milliseconds, closes.index)), closes.tolist(), [])


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    with Valkey(folder := tmp_path_factory.mktemp("stress")) as valkey:
        service = Service(valkey)
        service.close(PRICES)
        service.store.replace(HELD)
        settings = {"books.limits": [LIMITS], "nightly.archive": str(folder)}
        with open_desk(valkey.url, settings, read_history=archived) as desk:
            wait_until(lambda: desk.get("/api/books").status_code == 200, 240)
            yield service, desk.ready()


@pytest.mark.parametrize("small_book", [200, 0], ids=["at once", "in the background"])
def test_the_service_and_its_archive_answer_as_a_file_does(fund, monkeypatch, small_book):
    monkeypatch.setattr("bubblewatch.streaming.books.stress._SMALL_BOOK", small_book)
    service, desk = fund
    names, trades = ["covid", "lehman", "worst", "INDEX=-20%"], ["A=-50%", "INDEX=-1"]
    study = assess_risk(PRICES, HELD, scenarios=names, what_if=trades, horizon=10, limits=LIMITS)
    asked = {"book": "book", "scenario": names, "horizon": 10}
    found = desk.get("/api/stress", params=asked).json()["scenarios"]
    assert [it["pnl"] for it in found] == approx(study.scenarios["pnl"].tolist(), rel=1e-5)
    assert found[0]["stand_ins"] == ["NEW"] and not found[0]["notes"]
    ahead = desk.get("/api/horizon", params=asked).json()
    assert ahead["value_at_risk"] == approx(study.books["book"].value_at_risk, rel=1e-5)
    compared, expected = (
        desk.get("/api/what-if", params=asked | {"trade": trades}).json(),
        study.what_if["book"],
    )
    assert compared["after"]["value_at_risk"] == approx(expected.after.value_at_risk, rel=1e-5)
    assert compared["scenarios_after"][0]["pnl"] == approx(expected.scenarios_after[0].pnl, rel=1e-5)
    assert list(service.store.books()["book"].positions) == HELD
    assert desk.get("/api/stress", params={"book": "book", "scenario": "INDX=-2%"}).status_code == 422
    assert desk.get("/api/stress-positions.csv?book=book&scenario=covid").text.count("\n") == 1 + len(HELD)


def test_the_daily_message_says_what_the_report_does(valkey):
    service = Service(valkey)
    service.close(PRICES)
    service.store.replace(HELD)
    settings = {"books.limits": [LIMITS], "books.summary_at": f"{pd.Timestamp.now('UTC'):%H:%M}"}
    with open_desk(valkey.url, settings) as desk:
        wait_until(lambda: desk.get("/api/books").status_code == 200, 240)
        report = desk.get("/api/book-report?book=book").json()
    books_of(service.keeper({"summary_at": settings["books.summary_at"]}, **LIMITS))
    [message] = [it.message for it in service.store.alerts(10) if it.kind == "book_summary"]
    assert message.splitlines()[1:] == [line for it in report["sections"] for line in it["gist"]]
    shown = str([(it["lines"], it["tables"]) for it in report["sections"]]) + report["headline"]
    amounts = re.findall(r"[-+]?[\d,.]+(?= USD)", message)
    assert len(amounts) > 15 and all(amount in shown for amount in amounts)
    assert "Covid, March 2020: -" in message and "No archive in reach" in shown


def test_an_option_follows_its_underlyings_ticks(valkey):
    service = Service(valkey)
    service.close(PRICES[["A"]][-60:])
    service.store.replace([PUT.amended(file_price=european(-1, 100, 95, 90, 0.3).NPV())])
    [before] = books_of(keeper := service.keeper())
    service.tick("2022-02-07 15:00", A=92)
    [after] = books_of(keeper)
    assert after.value == approx(100 * european(-1, 92, 95, 87, 0.3).NPV())
    assert after.day_pnl == approx(after.value - before.value)


@pytest.mark.parametrize("width", [390, 1280])
def test_the_page_answers_a_scenario_and_a_trade_and_opens_the_report(page, fund, width):
    page.set_viewport_size({"width": width, "height": 800})
    visit(page, fund[1], "#/books")
    tests, what_if = region(page, "Stress tests"), region(page, "What if")
    tests.get_by_role("link", name="Covid, March 2020").click()
    expect(tests).to_contain_text("NEWstand-in: ")
    for text, answer in (("INDX=-5%", "did you mean INDEX"), ("A=-10% alone", "A10,000−10.0")):
        page.get_by_label("A scenario").fill(text)
        page.keyboard.press("Enter")
        expect(tests).to_contain_text(answer)
    page.get_by_label("Trades").fill("A=-50%, NEW=1,000")
    page.keyboard.press("Enter")
    expect(what_if).to_contain_text("A10050NEW901,090")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_role("link", name="Morning report").click()
    expect(page.get_by_role("heading", level=2).first).to_have_text("Breaches")
    expect(region(page, "All positions").get_by_role("row")).to_have_count(1 + len(HELD))
