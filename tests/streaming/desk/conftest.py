import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.requirements import program
from tests.servers import Valkey
from tests.streaming.desk.market import MOVING, Market, full_market, moving_market, open_desk

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    """A market with something of everything and a desk on it, for tests that change neither."""
    with Valkey(tmp_path_factory.mktemp("desk")) as valkey:
        market = Market(valkey)
        market.send(full_market())
        market.send({"FIRST": [12.5]}, close_bar=False)
        market.judge()
        with open_desk(valkey.url) as desk:
            yield market, desk.ready()


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    """Like `still`, with run-ups and sell-offs at two bar widths."""
    with Valkey(tmp_path_factory.mktemp("desk")) as valkey:
        market = Market(valkey, **MOVING)
        market.send(moving_market())
        with open_desk(valkey.url) as desk:
            yield market, desk.ready()


@pytest.fixture
def market(valkey):
    return Market(valkey)


@pytest.fixture
def desk(valkey, market):
    with open_desk(valkey.url) as desk:
        yield desk.ready()


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """Fails the test if a script fails, or asks for anything that the desk does not serve itself."""
    page, faults = browser.new_page(viewport={"width": 1440, "height": 900}, timezone_id="Asia/Tokyo"), []
    page.on("pageerror", faults.append)
    page.on(
        "console",
        lambda it: (
            re.search("Content.Security|(Type|Range|Reference)Error(?!: Failed)", it.text)
            and faults.append(it)
        ),
    )
    page.on("request", lambda it: it.url.startswith("http://127.0.0.1:") or faults.append(it.url))
    yield page
    page.close()
    assert faults == []
