"""Slow, refusing and rate-limited services, quiet hours, notices, and the record of it all."""

import json
import socket
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import msgspec
import pytest

from bubblewatch.schemas.books import BookAlert, BookKeys
from bubblewatch.streaming.notify.delivery_log import describe, read_deliveries
from bubblewatch.streaming.notify.delivery_status import delivery_statuses, trouble_of
from bubblewatch.streaming.state.notices import Notice, post_notice
from tests.release.later import LATER_ALERT
from tests.streaming.notify.desk import real_alert

NIGHT = {"quiet_hours": "22:00-07:00", "timezone": "Australia/Sydney"}  # the tests begin at 23:00 there


def status_of(desk):
    (status,) = delivery_statuses(desk.client, "b")
    return status


def store_book(desk, book, **changes):
    fields = {"kind": "book_limit", "severity": "critical", "message": f"{book} is over its limit"} | changes
    figures = {"name": "value_at_risk", "figure": 2.0, "limit": 1.0, "currency": "USD", "desk": ""}
    alert = BookAlert(id=book + fields["kind"], book=book, ts=desk.clock(), **figures, **fields)
    desk.client.xadd(BookKeys("b").alerts, {"alert": msgspec.json.encode(alert)})


def test_a_webhook_that_answers_after_five_seconds_gets_each_message_once(desk):
    desk.notifier()
    desk.hook.answering.clear()
    threading.Timer(5.0, desk.hook.answering.set).start()
    desk.store("A")
    assert desk.wait(5) == ["A"]
    desk.store("B")
    assert desk.wait(5) == ["B"] and status_of(desk).failed == 0


def test_a_webhook_that_never_answers_gets_the_next_message_too_and_is_told_afterwards(desk):
    desk.notifier({"to": f"{desk.hook.url}?rto=0.3"})
    desk.hook.answering.clear()
    first = desk.store("A")
    desk.wait(10)
    desk.store("B")
    desk.wait(20)
    assert desk.outcomes(first) == ["failed", "unconfirmed"] and status_of(desk).state == "unconfirmed"
    assert "rto=" in trouble_of(status_of(desk))
    desk.hook.answering.set()
    desk.store("C")
    desk.wait(5)
    assert [title.partition(":")[0] for title in desk.hook.titles[:5]] == ["A", "A", "B", "B", "C"]
    assert desk.hook.titles[-1] == "bubblewatch: messages may be missing"


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed_and_shown(desk, as_date):
    desk.notifier()
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=600), usegmt=True)
    desk.hook.status, desk.hook.headers = 429, {"Retry-After": date if as_date else "600"}
    desk.store("A")
    desk.wait(2)
    desk.hook.status, status = 200, status_of(desk)
    assert abs((status.next_try_at - status.failures[0].at).total_seconds() - 600) < 60
    assert all(words in trouble_of(status) for words in ("429", "messages_a_minute", "The next try is in"))
    desk.now += 500
    assert desk.wait(2) == [] and desk.hook.refused == 1
    desk.now += 150
    assert desk.wait(2) == ["A"]


@pytest.mark.parametrize("decision", ["muted", "acknowledged"])
def test_nothing_is_failing_once_nothing_is_waiting(desk, decision):
    desk.notifier()
    desk.hook.status, desk.hook.headers = 503, {"Retry-After": "900"}
    alert = desk.store("A")
    desk.wait(2)
    assert status_of(desk).state == "failing"
    desk.decisions.mute("A", 60) if decision == "muted" else desk.decisions.acknowledge("A", "A")
    desk.wait(2)
    assert trouble_of(status_of(desk)) is None and desk.outcomes(alert) == ["failed", decision]
    desk.store("B")  # it must wait as long as the service asked, and that is said
    assert desk.wait(2) == [] and "with 1 waiting" in trouble_of(status_of(desk))


@pytest.mark.parametrize(("status", "advice"), [(401, "token"), (404, "path"), (500, "status page")])
def test_a_failure_says_what_to_check(desk, status, advice):
    desk.notifier()
    desk.hook.status = status
    desk.store("A")
    desk.wait(1)
    assert advice in trouble_of(status_of(desk))


def test_a_closed_port_is_named_as_such(desk):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        desk.notifier({"to": f"json://127.0.0.1:{closed.getsockname()[1]}/"})
        desk.store("A")
        desk.wait(1)
    assert "cannot be reached. Check the host and port" in trouble_of(status_of(desk))


def test_a_message_that_is_too_long_for_the_service_goes_as_its_title_and_link(desk):
    desk.notifier()
    desk.hook.longest = 100
    desk.store("A")
    assert desk.wait(5) == ["A"] and "#/story" in desk.hook.messages[0]["message"]


def test_quiet_hours_hold_all_but_the_critical_across_a_restart(desk):
    desk.notifier(NIGHT, holder="one")
    held, joined = desk.store("A"), desk.store("B")
    assert desk.wait(5) == [] and (status_of(desk).waiting, status_of(desk).held) == (0, 2)
    desk.store("B", kind="escalated", severity="critical")
    assert desk.wait(2) == ["B"]
    desk.notifier(NIGHT, holder="one")
    desk.now += 7.9 * 3600
    assert desk.wait(5) == []
    desk.now += 0.1 * 3600
    assert desk.wait(5) == ["A"]
    assert [desk.outcomes(it) for it in (held, joined)] == [
        ["quiet_hours", "delivered"],
        ["quiet_hours", "folded"],
    ]


def test_a_route_may_keep_quiet_for_the_critical_too_while_another_speaks(desk):
    desk.notifier(NIGHT | {"critical_breaks_quiet": False}, {"desks": ("fx",)})
    desk.store("A", severity="critical")
    desk.store("B", desk="fx")
    assert desk.wait(5) == ["B"]


def test_each_reason_is_recorded_once_also_when_a_restart_reads_the_alert_again(desk):
    desk.notifier({"severity": "critical", "name": "pager"}, holder="one")
    desk.hook.status = 503
    desk.store("A", severity="critical")
    mild = desk.store("B")
    desk.wait(2)
    desk.notifier({"severity": "critical", "name": "pager"}, holder="one")
    desk.wait(2)
    (entry,) = [it for _, it in read_deliveries(desk.client, "b") if it.alert == mild]
    assert (entry.destination, describe(entry)) == ("pager", "Not sent: below the route's severity")
    assert desk.started <= entry.at <= desk.clock()


def test_an_alert_of_a_later_release_is_sent_and_one_that_cannot_be_read_is_told_of(desk):
    desk.notifier()
    known, stream = json.loads(msgspec.json.encode(real_alert())), desk.registry.keys.partition(0).alerts
    desk.client.sadd(desk.registry.keys.partitions, 0)
    desk.client.xadd(stream, {"alert": json.dumps(known | LATER_ALERT)})
    desk.client.xadd(stream, {"alert": json.dumps(known | {"id": "next", "version": 2})})
    assert desk.wait(2) == ["A", "bubblewatch"] and "short squeeze" in desk.hook.titles[0]
    assert LATER_ALERT["message"] in desk.hook.messages[0]["message"] and desk.outcomes("next") == [
        "unreadable"
    ]


def test_decisions_of_a_later_format_silence_nothing(desk):
    desk.notifier()
    desk.client.hset("b:{desk}:decisions", "version", 99)
    desk.store("A")
    assert desk.wait(2) == ["A"]


def test_a_digest_of_books_counts_no_symbols(desk):
    desk.notifier()
    for book in "VWXYZ":
        store_book(desk, book)
    desk.wait(5)
    assert desk.hook.titles == ["5 books: 5 over limit (2024-03-04)"]
    assert desk.hook.messages[0]["message"].endswith("\nhttp://desk/#/books")


def test_a_notice_goes_once_minds_mutes_and_many_make_a_digest(desk):
    desk.notifier({"severity": "critical"})
    desk.decisions.mute("MUTED", 60)
    silent = Notice("A is silent", "No tick for an hour.", symbol="A", id="silent:A")
    assert [post_notice(desk.client, "b", silent) for _ in range(2)] == [True, False]
    post_notice(desk.client, "b", Notice("MUTED is silent", "", symbol="MUTED"))
    desk.wait(2)
    for number in range(30):
        post_notice(desk.client, "b", Notice(f"S{number} is silent", "", ts=desk.clock()))
    desk.wait(5)
    assert desk.hook.titles == ["bubblewatch: A is silent", "bubblewatch: 30 notices (2024-03-04)"]
