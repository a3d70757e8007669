"""A report in Chromium."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from bubblewatch.batch.presentation import Chart, Section, Summary, Table
from bubblewatch.batch.presentation.charts import line, lines_figure
from tests.requirements import program

AWKWARD = ["BTC/USDT", "<img src=x onerror=alert(1)>", "A&B +1 100%", "日経 #2"]
SYMBOLS = [*AWKWARD, *(f"S{number}" for number in range(96))]


def summary():
    rows = [[symbol, None if n == 5 else 25.0 * n - 100] for n, symbol in enumerate(SYMBOLS)]
    charts = (Chart(partial(lines_figure, {"price": pd.Series([1.0, 2.0 + n])})) for n in range(100))
    details = (Section(symbol, [chart], key=symbol) for symbol, chart in zip(SYMBOLS, charts, strict=True))
    return Summary("Report", [Section("", [Table(["symbol", "score"], rows)]), *details])


def test_it_opens_on_a_table_that_sorts_and_draws_a_symbol_on_demand(tmp_path):
    chromium, faults = program("chromium", "chromium-browser", "google-chrome"), []
    (path := tmp_path / "report.html").write_text(summary().to_html(), encoding="utf-8")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda it: it.url.startswith(("file:", "blob:")) or faults.append(it.url))
        page.goto(path.as_uri())
        assert page.evaluate("document.body.scrollHeight") < 1000
        assert page.locator(".js-plotly-plot").count() == 0

        scores = page.locator("td.number")
        for ends in (["-100.00", "2,375.00", "–"], ["2,375.00", "-100.00", "–"]):
            page.locator("th", has_text="score").click()
            assert [scores.nth(n).inner_text() for n in (0, 98, 99)] == ends

        for number, symbol in enumerate(AWKWARD):
            page.get_by_role("link", name=symbol, exact=True).click()
            expect(page.locator("h2:visible")).to_have_text([symbol], timeout=60_000)
            drawn = page.locator(".js-plotly-plot:visible")
            assert drawn.evaluate("chart => chart.data[0].y") == [1, 2 + number]
        page.get_by_role("combobox").select_option("S7")
        expect(page.locator("h2:visible")).to_have_text(["S7"], timeout=60_000)
        page.reload()
        expect(page.locator("h2:visible")).to_have_text(["S7"], timeout=60_000)
        page.get_by_role("searchbox").fill("usdt")
        assert page.locator("tbody tr:visible").count() == 1
    assert faults == []


def test_a_notebook_gets_a_bounded_fragment():
    html = summary()._repr_html_()
    assert "The first 60 of 100 rows" in html and "<img" not in html and "<h5>" not in html


def test_a_thinned_line_keeps_its_extremes_and_its_ends():
    values = np.random.default_rng(0).normal(size=50_000).cumsum()
    drawn = line(pd.Series(values), "walk")
    assert len(drawn["x"]) <= 802 and {0, 49_999, values.argmax(), values.argmin()} <= set(drawn["x"])
    assert drawn["y"] == pytest.approx(values[drawn["x"]], abs=np.ptp(values) / 1000)
