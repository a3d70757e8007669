"""The desk says when the service cannot be believed."""

from datetime import UTC, datetime

import msgspec
import pytest

from bubblewatch.schemas.findings import Finding
from bubblewatch.streaming.feeds.source_status import SourceStatus, store_statuses
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, Failure, statuses_key
from bubblewatch.streaming.state.troubles import Trouble
from tests.servers import wait_until
from tests.servers.stores import ReplicatedValkey
from tests.streaming.desk.market import Market, bubble, open_desk


def notices(desk):
    return [(it["severity"], it["text"]) for it in desk.ask("overview")["notices"]]


def test_stuck_output_and_findings_are_told_once_and_deny_that_all_is_well(market, desk):
    def report(troubles, findings):
        for bench in market.benches:
            bench.partition.progress.troubles, bench.partition.progress.findings = troubles, findings
        market.send({"A": [1]})

    error = Finding("cleanup", "ticks", "error", "it is compacted", "set cleanup.policy=delete")
    warning = Finding("replication", "ticks", "warning", "it has one copy")
    report([Trouble("output_stuck", "alerts", "Alerts cannot be written.", 0)], [error, warning])
    assert desk.feed_in("stuck")["message"] == "Alerts cannot be written."
    assert notices(desk) == [("critical", str(error))]
    report([], [error])
    assert "keep up" not in desk.feed_in("live")["message"]
    report([], [warning])
    wait_until(lambda: "keep up" in desk.feed_in("live")["message"] and notices(desk) == [])


def test_sources_and_failed_deliveries_show_on_the_page_and_in_the_metrics(market, desk):
    now = datetime.now(UTC)
    sources = [
        SourceStatus("binance", ["BTC"], now, "live"),
        SourceStatus("alpaca", ["A"], now, "failed", "bad key"),
    ]
    store_statuses(market.client, "bubblewatch", sources)
    delivery = DeliveryStatus(
        "slack", now, "failing", waiting=3, failed=2, failures=[Failure(now, "A", "HTTP 500")]
    )
    market.client.hset(statuses_key("bubblewatch"), "slack", msgspec.json.encode(delivery))
    wait_until(lambda: len(notices(desk)) == 2)
    assert notices(desk) == [
        ("critical", "The source alpaca has failed: bad key"),
        ("critical", "Messages to slack are failing, with 3 waiting: HTTP 500"),
    ]
    assert [it["state"] for it in desk.ask("overview")["sources"]] == ["failed", "live"]
    assert desk.metric("bubblewatch_source_state", source="alpaca", state="failed") == 1
    assert desk.metric("bubblewatch_notify_failed_total", destination="slack") == 2


@pytest.mark.parametrize("abruptly", [False, True])
def test_it_follows_a_failover_and_writes_to_the_new_primary(tmp_path, abruptly):
    with ReplicatedValkey(tmp_path) as pair, open_desk(pair.url) as desk:
        Market(pair.primary).send({"A": bubble()})
        wait_until(lambda: desk.ready().names() == ["A"])
        assert desk.decide("watch", "A").status_code == 200
        pair.fail_over(abruptly=abruptly)
        pair.replica.client().replicaof("127.0.0.1", pair.replica.port)  # it answers, and hears nothing more
        Market(pair.primary).send({"B": bubble()})
        wait_until(lambda: desk.names("stories") == ["A", "B"] and desk.decide("watch", "B").is_success, 40)
        assert desk.ready().names(only="watchlist") == ["A", "B"]
