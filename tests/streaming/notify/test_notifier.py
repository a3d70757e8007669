"""The notifier on a real Valkey, through Apprise to a local webhook. The tests turn its clock."""

import logging
import re
from datetime import UTC, datetime

import msgspec
import pytest

from bubblewatch.engine import Settings
from bubblewatch.schemas.books import BookAlert, BookKeys, Position
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.notify import NotifySettings, Route
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.feeds.history_marks import history_key
from bubblewatch.streaming.feeds.source_status import SourceStatus, store_statuses
from bubblewatch.streaming.notify.delivery_status import delivery_metrics, delivery_statuses
from bubblewatch.streaming.notify.destinations import destinations
from bubblewatch.streaming.notify.services import MessageService
from tests.streaming.notify.desk import real_alert
from tests.streaming.notify.webhook import TOKEN, Webhook


def test_a_message_has_the_price_the_move_the_risk_what_is_held_and_a_link(desk):
    desk.store("OLD")
    desk.notifier()
    BookStore(desk.client, "b").replace([Position(book="Growth", symbol="BTC/USD", quantity=3)])
    desk.store("BTC/USD")
    desk.store("BTC/USD", kind="escalated", severity="critical", message="now critical")
    assert desk.wait(1) == ["BTC/USD"] and desk.wait(5) == []
    alert, (message,) = real_alert(), desk.hook.messages
    days = (alert.ts - alert.started_at).days
    assert message["type"] == "failure" and f"{alert.run_up:+.1%} in {days} days" in message["title"]
    facts = (
        alert.message,
        f"Price: {alert.price:.2f}",
        f"value at risk {alert.risk.value_at_risk:.1%}",
        "long 3 in Growth",
    )
    assert all(fact in message["message"] for fact in facts), message
    assert message["message"].endswith("\nhttp://desk/#/story?symbol=BTC%2FUSD&id=a2")


def test_levels_are_not_shown_as_per_cent_and_a_symbol_summons_no_one(desk):
    desk.registry.put_settings(store_settings(Settings(levels=True).to_dict(), {}), replace=True)
    desk.notifier()
    desk.store("<!channel> @everyone", message="a bubble")
    desk.wait(1)
    text = desk.hook.titles[0] + desk.hook.messages[0]["message"].rpartition("\n")[0]
    assert not any(mark in text for mark in ("<!", "@everyone")) and re.findall(r"[\d.]+%", text) == ["99%"]


def test_a_market_wide_fall_is_one_digest_led_by_the_watchlist(desk):
    desk.notifier()
    desk.decisions.watch("S007")
    for number in range(500):
        desk.store(f"S{number:03}", number % 4, kind="crash", direction="down", run_up=-number / 1000)
        if number % 50 == 49:
            assert desk.wait(2) == []
    assert desk.wait(120) == ["500 symbols"]
    lines = desk.hook.messages[0]["message"].splitlines()
    assert [line[:4] for line in lines[:3]] == ["S007", "S499", "S498"] and lines[-2] == "and 488 more"
    day = f"{real_alert().ts:%Y-%m-%d}"
    assert desk.hook.titles == [f"500 symbols: 500 crash ({day})"]
    assert lines[-1] == f"http://desk/#/alerts?from={day}T00%3A00%3A00Z&to={day}T00%3A00%3A00Z"
    assert [desk.outcomes(it) for it in ("a7", "a489", "a488")] == [["folded"], ["folded"], ["counted"]]


def test_a_trickle_is_held_to_ten_messages_a_minute_and_none_is_lost(desk):
    desk.notifier()
    for number in range(40):
        desk.store(f"S{number}")
        desk.wait(1)
    assert len(desk.hook.messages) == 10 and desk.wait(30) == ["30 symbols"]


def test_routes_by_desk_kind_severity_and_watchlist(desk):
    routes = (
        {"desks": ("fx",), "severity": "critical"},
        {"kinds": ("crash", "book_limit")},
        {"watchlist": True},
    )
    desk.notifier(*routes)
    desk.decisions.watch("W")
    desk.store("A", desk="fx")
    desk.store("B", desk="fx", severity="critical")
    desk.store("C", desk="oil", severity="critical")
    desk.store("D", kind="crash", desk="fx", severity="critical")
    desk.store("W", severity="info")
    figures = {
        "name": "value_at_risk",
        "figure": 2.0,
        "limit": 1.0,
        "currency": "USD",
        "message": "over its limit",
    }
    book = BookAlert(
        id="k", book="Macro", kind="book_limit", severity="critical", desk="", ts=datetime.now(UTC), **figures
    )
    desk.client.xadd(BookKeys("b").alerts, {"alert": msgspec.json.encode(book)})
    assert sorted(desk.wait(2)) == ["B", "D", "Macro", "W"]


def test_history_mutes_and_acknowledgements_keep_it_quiet(desk):
    desk.notifier()
    desk.client.hset(history_key("b"), "1d:PAST", int(real_alert().ts.timestamp() * 1000))
    desk.decisions.mute("MUTED", 60)
    desk.decisions.acknowledge("SEEN", "SEEN")
    ids = [desk.store(symbol) for symbol in ("PAST", "MUTED", "SEEN")]
    assert desk.wait(2) == []
    assert list(map(desk.outcomes, ids)) == [["history"], ["muted"], ["acknowledged"]]
    desk.decisions.unmute("MUTED")
    desk.store("PAST", ts=datetime.now(UTC))
    desk.store("MUTED")
    desk.store("SEEN", kind="bubble_ended", outcome="burst")
    assert sorted(desk.wait(2)) == ["MUTED", "PAST", "SEEN"]


def test_a_failed_delivery_is_visible_and_retried_across_a_restart(desk, caplog):
    desk.notifier(holder="one")
    desk.hook.status = 503
    desk.store("A")
    assert desk.wait(20) == [] and 3 <= desk.hook.refused <= 5
    (status,) = statuses = delivery_statuses(desk.client, "b")
    assert (status.state, status.waiting, status.failed) == ("failing", 1, desk.hook.refused)
    assert "503" in status.failures[0].reason and TOKEN not in repr(status) + caplog.text
    assert not logging.getLogger("apprise").propagate, "it logs URLs"
    assert next(delivery_metrics(statuses)).samples[0].value == 0
    desk.hook.status = 200
    desk.notifier(holder="one")
    assert desk.wait(20) == ["A"] and delivery_statuses(desk.client, "b")[0].state == "ok"


def test_a_kill_while_sending_repeats_nothing_loses_nothing_else_and_is_told(desk, monkeypatch):
    desk.notifier(holder="one")
    for symbol, run_up in (("A", 3.0), ("B", 2.0), ("C", 1.0)):
        desk.store(symbol, id=symbol, run_up=run_up)
    send = MessageService.send

    def killed_at_b(self, message):
        send(self, message)
        if message.title.startswith("B"):
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(MessageService, "send", killed_at_b)
        desk.wait(2)
    desk.notifier(holder="one")
    desk.wait(5)
    assert [title.partition(":")[0] for title in desk.hook.titles] == ["A", "B", "C", "bubblewatch"]
    (failure,) = delivery_statuses(desk.client, "b")[0].failures
    assert failure.title.startswith("B") and "unconfirmed" in failure.reason
    assert list(map(desk.outcomes, "ABC")) == [["delivered"], ["unconfirmed"], ["delivered"]]


def test_a_source_that_stays_down_is_told_of_once_and_so_is_its_return(desk):
    def wait_in(state, seconds):
        store_statuses(desk.client, "b", [SourceStatus("yahoo", ["A"], datetime.now(UTC), state, "no route")])
        desk.now += seconds
        desk.wait(2)

    desk.notifier()
    for state, seconds in [("reconnecting", 0), ("reconnecting", 200), ("live", 200), ("reconnecting", 0)]:
        wait_in(state, seconds)
    assert desk.hook.titles == []
    for state in ("reconnecting", "reconnecting", "live", "live"):
        wait_in(state, 400)
    assert desk.hook.titles == ["bubblewatch: yahoo is down", "bubblewatch: yahoo is live again"]


def test_of_two_notifiers_one_sends_and_the_other_takes_over(desk):
    first, second = desk.notifier(), desk.notifier()
    desk.store("A")
    assert desk.wait(2, first, second) == ["A"]
    (key,) = desk.client.keys("b:{notify}:to:*")
    desk.client.hset(key, "until", 0)
    desk.store("B")
    assert desk.wait(3, second, first) == ["B"]


def test_alerts_that_redis_dropped_meanwhile_are_not_passed_over_in_silence(desk):
    desk.store("A")
    desk.notifier(holder="one")
    for symbol in "BC":
        desk.store(symbol)
    desk.client.xtrim(desk.registry.keys.partition(0).alerts, 1, approximate=False)
    desk.notifier(holder="one")
    assert desk.wait(2) == ["C", "bubblewatch"]


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        (Route(f"nosuch://{TOKEN}"), "begins with nosuch://"),
        (Route(TOKEN), "no scheme"),
        (Route(), "needs a URL"),
        (Route("json://127.0.0.1:1", kinds=("bubbles",)), "unknown kind 'bubbles'"),
        (Route("json://127.0.0.1:1", quiet_hours="10pm-7am"), "must be like"),
        (Route("json://127.0.0.1:1", quiet_hours="22:00-07:00", timezone="CEST+"), "IANA"),
    ],
)
def test_a_bad_route_is_refused_without_showing_its_url(route, cause):
    with pytest.raises(SettingsError, match=cause) as error:
        destinations(NotifySettings(routes=(route,)))
    assert TOKEN not in str(error.value)


def test_the_command_sends_a_test_message(cli):
    with Webhook() as hook:
        assert cli("notify", "--to", hook.url, "--test").code == 0 and hook.titles == ["bubblewatch: a test"]
        hook.status = 404
        refused = cli("notify", "--to", hook.url, "--test")
    assert (refused.code, "404" in refused.err, cli("notify").code) == (2, True, 2)
