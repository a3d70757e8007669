"""The page in Chromium."""

import json
import re
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from playwright.sync_api import expect

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.nightly import ArchivedHistory
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.desk.host import HostReport
from bubblewatch.streaming.desk.records import NightlySchedule
from bubblewatch.streaming.feeds.posting import Posted
from bubblewatch.streaming.feeds.source_status import SourceStatus, store_statuses
from bubblewatch.streaming.notify.decisions import DecisionStore
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, Failure, statuses_key
from tests.servers import wait_until
from tests.streaming.desk.market import AWKWARD, FIRST_CLOSE, Market, bubble, open_desk, prices


def visit(page, desk, address=""):
    page.goto(f"{desk.base_url}/{address}")


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def drawn(page):
    return page.evaluate("charts.data[0].y")


def find(page, text):
    page.get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")


def names(page, name):
    return region(page, name).locator("a.symbol")


def test_it_opens_on_what_matters(page, still):
    _, desk = still
    visit(page, desk)
    expect(names(page, "On the move")).to_have_text(desk.names("stories"))
    closest = desk.names(state="calm", sort="proximity", order="desc", limit=5)
    expect(names(page, "Closest to their boundary")).to_have_text(closest)
    expect(region(page, "Running now")).to_contain_text("1up2down20.0% of 15 symbols")  # one more is stale
    expect(region(page, "Day's change").locator(".heat a")).to_have_count(16)
    expect(region(page, "Feed")).to_contain_text("bars to 30 Oct 1999")
    expect(region(page, "Nightly check")).to_contain_text("2 of 4")
    expect(region(page, "On the move").locator("tr", has_text="RISE")).to_contain_text("Strong")
    page.get_by_role("combobox", name="Desk").select_option("energy")
    expect(names(page, "On the move")).to_have_text(["OIL"])
    expect(region(page, "On the move")).not_to_contain_text("%")  # a move in levels is one of price


def test_a_symbol_shows_its_story_detectors_risk_and_verdict(page, still):
    _, desk = still
    visit(page, desk)
    region(page, "On the move").locator("tr", has_text="RISE").locator("svg").click()
    page.get_by_role("heading", name="RISE").get_by_role("link").click()
    titles = ["Price", "FLUC", "CUSUM", "Backward CUSUM", "AS index", "EPM"]
    expect(page.locator("#charts .annotation-text")).to_have_text(titles)
    detail = desk.ask("symbol", symbol="RISE")
    times, episode = [bar["ts"] for bar in detail["recent_bars"]], detail["status"]["episode"]
    shapes = page.evaluate("Object.fromEntries(charts.layout.shapes.map(it => [it.name, it.x0]))")
    assert (times[shapes["start"]], times[shapes["episode"]]) == (episode["started_at"], episode["opened_at"])
    assert page.evaluate("charts.data[0].y") == [bar["close"] for bar in detail["recent_bars"]]
    expect(region(page, "Story")).to_contain_text(f"{episode['peak_run_up']:+.0%}")
    expect(region(page, "Risk")).to_contain_text(f"Volatility per year{detail['per_year']['volatility']:.1%}")
    expect(region(page, "Nightly verdict")).to_contain_text("The sup ADF test says <i>so</i>.")
    for symbol, name, words in [
        ("new", "Detectors", "Still training, 37 of 100 bars"),
        ("first", "Detectors", "Waiting for its first bar to close"),
        ("flat", "Risk", "No AS index, because the returns do not vary"),
        ("fall", "Risk", "No AS index, because the mean excess return is not positive"),
    ]:
        find(page, symbol)
        expect(region(page, name)).to_contain_text(words)
        expect(page.locator("#charts")).to_contain_text("Price" if symbol == "first" else "EPM")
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
    visit(page, desk, "#/symbols")
    find(page, "s07, s42")
    expect(page.locator("a.symbol")).to_have_text(["S07", "S42"])
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert [line[:3] for line in download.value.path().read_text().splitlines()[1:]] == ["S07", "S42"]


def test_a_new_bar_is_drawn_and_leaves_the_zoom_alone(page, market, desk):
    market.send({"A": bubble()})
    wait_until(desk.names)
    visit(page, desk, "#/symbol?symbol=A")
    expect(page.locator("#charts")).to_contain_text("EPM")
    page.mouse.move(400, 300)
    page.mouse.down()
    page.mouse.move(700, 300, steps=3)
    page.mouse.up()
    zoomed = wait_until(lambda: len(closes := drawn(page)) < 100 and closes)
    market.send({"A": [222.25]})
    expect(page.locator(".title")).to_contain_text("222.25")
    assert drawn(page) == zoomed
    page.mouse.dblclick(500, 300)
    wait_until(lambda: drawn(page) == [*bubble(), 222.25])


def test_a_past_move_is_a_click_away_and_so_is_the_whole_history(page, valkey, market):
    closes = prices(3, (170, 0), (70, -0.012), (12, 0.04), (600, 0))
    market.send({"A": closes})
    older = ArchivedHistory("A", "1d", [FIRST_CLOSE + day * DAY for day in range(800)], [*closes[:800]], [])
    with open_desk(valkey.url, {"nightly.archive": "archive"}, read_history=lambda *_: older) as desk:
        visit(page, desk.ready())
        expect(region(page, "Latest alerts")).to_contain_text(
            f"rebounded: bottomed at {closes.min():.2f}, then"
        )
        names(page, "Largest past moves").first.click()
        page.get_by_role("link", name="Zoom and detectors").click()
        expect(page.locator("#charts")).to_contain_text("1999")
        assert closes.min() in drawn(page) and len(drawn(page)) < 256
        page.get_by_role("link", name="All", exact=True).click()
        wait_until(lambda: len(drawn(page)) == len(closes))
        page.get_by_role("link", name="Log", exact=True).click()
        wait_until(lambda: page.evaluate("charts.layout.yaxis.type") == "log")
        assert drawn(page) == pytest.approx(closes)


def test_a_trader_acknowledges_mutes_and_watches(page, valkey, market, desk):
    market.send({"A": bubble()})
    wait_until(desk.names)
    visit(page, desk)
    page.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Note").fill("<i>hedged</i> / seen")
    page.get_by_label("Your name").fill("night desk")
    page.keyboard.press("Enter")
    expect(region(page, "On the move")).to_contain_text("✓ Acknowledged")
    expect(region(page, "On the move").locator("a.symbol")).to_be_focused()  # since its button is gone
    find(page, "a")
    expect(region(page, "Story")).to_contain_text(re.compile("night desk, .* GMT\\+9: <i>hedged</i> / seen"))
    page.get_by_role("button", name="Put A on the watchlist").click()
    page.get_by_role("button", name="Mute").click()
    page.get_by_role("dialog").get_by_role("button", name="Mute").click()
    expect(page.locator(".title")).to_contain_text(re.compile("★.*Muted"))
    page.get_by_role("link", name="Mutes and audit trail").click()
    expect(region(page, "Audit trail").locator("tbody tr")).to_contain_text(["Muted", "watchlist", "hedged"])
    with open_desk(valkey.url, {"serve.read_only": True}) as reader:
        visit(page, reader.ready(), "#/symbol?symbol=A")
        expect(page.locator(".title")).to_contain_text(re.compile("★.*Muted"))
        expect(page.locator("main button")).to_have_count(0)


def test_a_suspected_split_can_be_overruled_and_times_are_local_but_dates_are_not(page, valkey, market):
    closes, posted = prices(0, (150, 0)), []
    market.send({"S": [*closes, closes[-1] / 2, closes[-1] / 2.001]})
    with open_desk(valkey.url, post_ticks=lambda body: posted.append(json.loads(body)) or Posted(1)) as desk:
        visit(page, desk.ready(), "#/symbol?symbol=S")
        expect(region(page, "Suspected split")).to_contain_text(
            "−50.0% on 3 Jun 1999 was taken for a 2-for-1"
        )
        expect(page.locator(".title")).to_contain_text("5 Jun 1999 06:00:00")
        page.get_by_role("button", name="Show UTC").click()
        expect(page.locator(".title")).to_contain_text("4 Jun 1999 21:00:00")
        page.get_by_role("button", name="It was real").click()
        page.locator("#decision-name input").fill("Ana")
        page.get_by_role("button", name="Overrule").click()
        expect(page.get_by_role("dialog")).to_be_hidden()
        (row,) = desk.ask("decisions/audit", action="not_a_split")
    assert (row["symbol"], row["by"], row["detail"]) == ("S", "Ana", "the jump of 1999-06-03 21:00 UTC")
    assert posted == [{"type": "not_a_split", "symbol": "S", "ts": "1999-06-03T21:00:00Z"}]


def test_the_browser_tells_of_news_alone_and_of_many_at_once(page, valkey):
    def jump(*symbols, ago=0):
        for symbol in symbols:
            ticks = [
                {"symbol": symbol, "ts": now_ms() - ago - 60_000 * i, "price": 20 - i * 4}
                for i in (3, 2, 1, 0)
            ]
            market.bench(symbol).feed([ticks])
        market.send({})

    market = Market(
        valkey, partitions=1, bars=["1m"], symbols=[], move_rules=["30% in 2 bars"], detect_splits=False
    )
    page.add_init_script(
        """window.told = [];
        window.Notification = class {
            static permission = "granted";
            static requestPermission = async () => "granted";
            constructor(title, {body}) { told.push([title, body]); }
        };"""
    )
    with open_desk(valkey.url) as desk:
        DecisionStore(market.client, "bubblewatch").mute("MUTED", 600)
        visit(page, desk.ready(), "#/symbols")
        with page.expect_response(re.compile("alerts/stream")):
            page.get_by_role("button", name="Browser notifications").click()
        wait_until(lambda: desk.ask("decisions")["muted"])
        jump("OLD", ago=DAY)
        jump("MUTED", "<b>")
        ((title, body),) = wait_until(lambda: page.evaluate("told"))
        assert (title, body[:15]) == ("<b>", "Run-up, +50.0% ")
        jump(*"ABCDE")
        assert wait_until(lambda: page.evaluate("told")[1:]) == [["Alerts on 5 symbols", "A, B, C, D, E"]]


def test_books_sources_and_the_report_keep_users_text_as_text(page, valkey, market, tmp_path):
    market.send({"A": bubble()})
    BookStore(market.client, "bubblewatch").replace([Position("A", 10, "<b>"), Position("<i>", 5, "<b>")])
    store_statuses(
        market.client, "bubblewatch", [SourceStatus("<u>", [], datetime.now(UTC), "failed", "bad key")]
    )
    (tmp_path / "report.html").write_text("<script>document.write(origin)</script>")
    market.judge(report=str(tmp_path / "report.html"))
    with open_desk(valkey.url) as desk:
        visit(page, desk.ready())
        expect(region(page, "Held and on the move")).to_contain_text("long 10 in <b>")
        page.get_by_role("link", name="Books", exact=True).click()
        expect(region(page, "Not in the risk figures")).to_contain_text("<i>5")
        expect(region(page, "Value at risk, 99%")).to_contain_text("leaves out 1 position")
        page.get_by_role("link", name="The source <u> has failed: bad key").click()
        expect(region(page, "Live sources")).to_contain_text("<u>Failed")
        visit(page, desk, "report")
        expect(page.locator("body")).to_have_text("null")  # its scripts run, but not as the desk


def test_every_view_fits_a_phone(page, still):
    page.set_viewport_size({"width": 360, "height": 740})
    views = {
        "#/": "On the move",
        "#/stories": "Stories",
        "#/heat": "Heat map",
        "#/feed": "Notifications",
        "#/symbols": "Symbols",
        "#/episodes": "Episodes",
        "#/alerts": "Alerts",
        "#/nightly": "Verdicts on episodes",
        "#/symbol?symbol=FALL": "Chart",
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
        with page.expect_response(re.compile("alerts/stream")) as stream:
            page.reload()
        assert stream.value.ok
        Market(valkey).send({"<b>x</b>": bubble()})
        expect(region(page, "On the move").locator("a.symbol")).to_have_text(["<b>x</b>"])
        expect(region(page, "Latest alerts")).to_contain_text("<b>x</b>")
        expect(page).to_have_title("(1) bubblewatch")
    expect(page.locator("#banner")).to_contain_text("The server does not answer. The figures below are from")
    expect(region(page, "Feed")).not_to_contain_text("Live")
    valkey.stop()
    with open_desk(valkey.url, settings | {"serve.port": desk.base_url.port}):
        expect(page.locator("#pulse")).to_have_text("Redis is down")
        expect(region(page, "On the move")).to_contain_text("<b>x</b>")


def test_the_api_reference_needs_no_network(page, still):
    visit(page, still[1], "docs")
    expect(region(page, "GET /api/symbols")).to_contain_text("proximity")
    expect(region(page, "Market")).to_contain_text("in_episode")


def test_rejected_ticks_and_a_failed_nightly_run_are_told_with_what_to_do(page, valkey, market):
    market.send({"A": [1, 2]})
    market.bench("<b>x</b>").feed([[{"symbol": "<b>x</b>", "ts": FIRST_CLOSE, "price": -5}] * 3]).save()
    schedule = NightlySchedule(None, datetime.now(UTC) + timedelta(hours=2), "no room", "/data/nightly.log")
    with open_desk(valkey.url, host=lambda: HostReport(nightly=schedule)) as desk:
        visit(page, desk.ready(), "#/feed")
        expect(page.locator("#pulse")).to_have_text("Rejecting ticks")
        expect(page.locator("#banner")).to_contain_text("3 ticks of <b>x</b> were rejected")
        expect(region(page, "Rejected ticks").locator("tbody tr")).to_contain_text(
            [re.compile("-5.*--levels")]
        )
        page.locator("#banner").get_by_text("The nightly check failed").click()
        expect(page.locator("main")).to_contain_text(re.compile("failed: no room. Next try in .*nightly.log"))


def test_a_destination_is_not_called_ok_until_it_has_taken_a_message_again(page, valkey, market):
    market.send({"A": [1, 2]})
    now = datetime.now(UTC)
    for name, seconds in (("a", None), ("b", -1), ("c", 1)):
        sent_at = seconds and now + timedelta(seconds=seconds)
        status = DeliveryStatus(
            name, now + timedelta(1), last_sent_at=sent_at, failures=[Failure(now, "A", "403")]
        )
        market.client.hset(statuses_key("bubblewatch"), name, msgspec.json.encode(status))
    with open_desk(valkey.url) as desk:
        visit(page, desk.ready(), "#/feed")
        rows = region(page, "Notifications").locator("tbody tr")
        expect(rows).to_contain_text(["Last try failed", "Last try failed", "OK"])
