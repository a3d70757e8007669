"""What a worker cannot settle alone: each has a clear sign, and a way out that works beside it."""

from collections import Counter

import pytest
from kafka import TopicPartition

from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.state.settings_change import retrain_some
from bubblewatch.streaming.topics import ensure_topics
from bubblewatch.streaming.worker.partition import Partition
from tests.servers import wait_until
from tests.streaming import saboteur
from tests.streaming.market import ROUNDS, SYMBOLS, Feed, Result, rounds

HURRIED = (saboteur.__file__, "hurried")


def halted(worker, reason):
    wait_until(lambda: worker.metric("bubblewatch_partition_halted", reason=reason), 60, reason)
    status, text = worker.get("/readyz")
    assert status == 503
    assert "bubblewatch state" in text


def state(cli, rig, *arguments):
    outcome = cli("state", *arguments, "--config", rig.config)
    assert outcome.code == 0, outcome.err
    return outcome


def stopped_after(rig, feed, count):
    worker = rig.start_worker("--instance-id", "only").ready()
    feed.send(count)
    rig.drain()
    worker.close()


def bars_of(cli, rig, symbol):
    return [
        status["bars"] for status in state(cli, rig, "inspect", "--symbol", symbol, "--json").json["symbols"]
    ]


def test_offsets_that_expired_unread(rig, apache_kafka, cli):
    feed = Feed(rig)
    stopped_after(rig, feed, 10)
    feed.send(2)
    with apache_kafka.admin() as admin:
        admin.delete_records(
            {TopicPartition(rig.settings.kafka.ticks_topic, number): -1 for number in range(2)}
        )
    feed.send(3)
    worker = rig.start_worker("--instance-id", "only")
    halted(worker, "offsets_expired")
    wait_until(lambda: worker.metric("bubblewatch_partition_halted") == 2, 30, "both partitions")
    assert "expired unread" in cli("state", "inspect", "--config", rig.config).out
    state(cli, rig, "reset", "--offsets")
    worker.ready()
    rig.drain()
    assert bars_of(cli, rig, "S0") == [13 * 15 - 1]


def test_a_topic_re_created_under_a_running_worker(rig, apache_kafka, cli):
    worker, feed = rig.start_worker(program=HURRIED).ready(), Feed(rig)
    feed.send(2)
    rig.drain()
    topic = rig.settings.kafka.ticks_topic
    with apache_kafka.admin() as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics(), 30, "the topic to go")
    ensure_topics(rig.settings.kafka)
    halted(worker, "topic_recreated")
    wait_until(lambda: worker.metric("bubblewatch_partition_halted") == 2, 30, "both partitions")
    rig.reconnect()
    feed.send(6)  # past the stored offsets, so that only the topic's id gives it away
    state(cli, rig, "reset", "--offsets")
    worker.ready()
    rig.drain()
    assert bars_of(cli, rig, "S0") == [8 * 15 - 1]


def test_partitions_are_added_while_the_feed_runs(rig, apache_kafka, undisturbed, cli):
    worker, feed = rig.start_worker(program=HURRIED).ready(), Feed(rig)
    feed.send(10)
    with apache_kafka.admin() as admin:
        admin.create_partitions({rig.settings.kafka.ticks_topic: 5})
    wait_until(lambda: worker.metric("bubblewatch_partition_owned") == 5, 60, "the new partitions")
    rig.reconnect()
    feed.send(8)
    rig.drain()
    assert worker.metric("bubblewatch_forwarded_records_total") > 0
    misrouted = state(cli, rig, "inspect", "--json").json["strays"]
    feed.send(4)
    assert f"Moved {misrouted} " in state(cli, rig, "repartition").err
    rig.drain()
    forwarded = worker.metric("bubblewatch_forwarded_records_total")
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)
    assert worker.metric("bubblewatch_forwarded_records_total") == forwarded


def test_one_symbol_on_two_partitions_keeps_one_state(rig, undisturbed):
    worker = rig.start_worker().ready()
    for number, records in enumerate((sum(rounds()[:15], []), sum(rounds()[15:], []))):  # noqa: RUF017
        rig.send(records, partition=number)
        rig.drain()
    Result.of(rig).assert_same_as(undisturbed)
    assert worker.metric("bubblewatch_forwarded_records_total") >= ROUNDS // 2 * len(SYMBOLS)
    assert "arrive on partition 1" in worker.log.read_text()


def test_corrupt_state_halts_its_partition_until_the_symbol_is_dropped(rig, cli):
    feed = Feed(rig)
    stopped_after(rig, feed, 10)
    rig.redis.setrange(rig.store(rig.registry.location("S3")).keys.window("1m:S3"), 100, b"\xff\xfe")
    worker = rig.start_worker("--instance-id", "only")
    halted(worker, "corrupt_state")
    wait_until(lambda: worker.metric("bubblewatch_partition_owned") == 1, 30, "the other partition to go on")
    report = cli("state", "inspect", "--config", rig.config)
    assert (report.code, "Damaged on partition" in report.out, "S3" in report.out) == (1, True, True)
    state(cli, rig, "reset", "--symbol", "S3")
    worker.ready()
    feed.send(2)
    rig.drain()
    assert (bars_of(cli, rig, "S3"), bars_of(cli, rig, "S4")) == ([2 * 15 - 1], [12 * 15 - 1])


@pytest.mark.parametrize(
    ("field", "value", "reason", "way_out"),
    [("format", 99, "unknown_version", "import"), ("progress", b"\x00", "corrupt_state", "reset")],
)
def test_an_unreadable_partition_is_restored_or_rebuilt(
    field, value, reason, way_out, rig, undisturbed, cli, tmp_path
):
    feed, backup = Feed(rig), tmp_path / "state.gz"
    worker = rig.start_worker("--instance-id", "only").ready()
    feed.send(10)
    state(cli, rig, "export", backup)
    feed.send(6)
    rig.drain()
    worker.close()
    rig.redis.hset(rig.store(0).keys.meta, field, value)
    worker = rig.start_worker("--instance-id", "only")
    halted(worker, reason)
    state(cli, rig, *(("import", backup, "--force") if way_out == "import" else ("reset", "--partition", 0)))
    worker.ready()
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)


def test_other_settings_are_refused_by_name_until_they_are_applied(rig, undisturbed, cli):
    worker, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(15)
    rig.drain()
    rig.configure(monitor={"bars": ["1m", "5m"], "desk": "macro"})
    stranger = rig.start_worker()
    assert stranger.exit_code(60) == 2
    assert "desk is '' there and 'macro' here" in stranger.log.read_text()

    new = state(cli, rig, "settings", "--apply", "--json").json["stored"]["fingerprint"]
    wait_until(
        lambda: all(rig.store(n).meta().fingerprint == new for n in range(2)), 30, "the worker to follow"
    )
    feed.send()
    rig.drain()
    assert worker.is_ready()
    alerts = [alert for alert in rig.read("alerts") if alert["bar"] == "1m"]
    assert sorted(alert["id"] for alert in alerts) == sorted(undisturbed.alerts)
    assert {alert["desk"] for alert in alerts} == {"", "macro"}
    assert bars_of(cli, rig, "S0") == [449, 45]


def test_a_retraining_that_is_cut_short_goes_on_after_a_restart(rig, cli):
    symbols = [f"N{number}" for number in range(150)]
    worker = rig.start_worker("--instance-id", "only").ready()
    rig.send(
        [[{"symbol": it, "ts": 60_000 * t, "price": 9.0 + t % 3} for t in range(32)] for it in symbols],
        partition=0,
    )
    rig.drain()
    worker.close()
    rig.configure(monitor={"risk_window": 300})
    state(cli, rig, "settings", "--apply")
    store = rig.store(0)
    assert store.claim()
    partition = Partition.recovered(
        store, store.meta(), rig.registry, rig.registry.current_settings(), "ticks"
    )
    retrain_some(partition, store)
    store.write(take_checkpoint(partition))
    assert 0 < len(partition.outdated) < len(symbols)
    state(cli, rig, "inspect")

    rig.start_worker("--instance-id", "only").ready()
    rig.send([{"symbol": it, "ts": 60_000 * 32 + 5000, "price": 9.0} for it in symbols], partition=0)
    rig.drain()
    retrained = Counter(bar["symbol"] for bar in rig.read("bars") if bar["backfill"])
    assert retrained == dict.fromkeys(symbols, 30)
    assert bars_of(cli, rig, "N0") == bars_of(cli, rig, "N149") == [32]
