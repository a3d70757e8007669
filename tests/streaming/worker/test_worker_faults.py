"""Workers die, join, leave and freeze. State and alerts must be those of an undisturbed run."""

import random
import signal
import time

import pytest

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Monitor, Settings
from tests.servers import wait_until
from tests.streaming import saboteur
from tests.streaming.market import SYMBOLS, Feed, Result, rounds

pytestmark = pytest.mark.usefixtures("apache_kafka")


def ownership(worker):
    return {sample.labels["partition"] for sample in worker.samples("bubblewatch_partition_owned")}


def test_the_undisturbed_run_is_what_the_monitor_gives(undisturbed):
    monitor, alerts = Monitor(boundaries=cached_boundaries(Settings())), []
    for record in (record for records in rounds() for record in records):
        if isinstance(record, list):
            alerts += monitor.update_many(*zip(*(tick.values() for tick in record), strict=True))
        elif "split" in record:
            monitor.adjust(record["symbol"], record["ts"], split=record["split"])
    assert {alert.id: alert.message for alert in alerts} == {
        it["id"]: it["message"] for it in undisturbed.alerts.values()
    }
    assert {alert.kind for alert in alerts} >= {"bubble", "crash", "escalated", "bubble_ended", "crash_ended"}
    assert len(undisturbed.bars) == 449 * len(SYMBOLS)
    assert sorted(reason for reason, _ in undisturbed.dead_letters) == ["bad_print", "invalid_time", "late"]


def test_killed_at_each_step_of_a_checkpoint(rig, undisturbed):
    feed = Feed(rig)
    feed.send(6)
    for step in saboteur.STEPS:
        feed.send(4)
        worker = rig.start_worker("--instance-id", "only", program=(saboteur.__file__, step))
        assert worker.exit_code(120) == -signal.SIGKILL, step
    feed.send()
    rig.start_worker("--instance-id", "only")
    Result.of(rig).assert_same_as(undisturbed)
    assert len(rig.read("alerts")) > len(undisturbed.alerts)  # the last two steps do publish twice


def test_killed_at_random_moments(rig, undisturbed):
    feed, rng = Feed(rig), random.Random(3)
    for _ in range(4):
        worker = rig.start_worker("--instance-id", "only").ready()
        feed.send(6)
        time.sleep(rng.uniform(0, 0.12))
        worker.kill()
    feed.send()
    rig.start_worker("--instance-id", "only")
    Result.of(rig).assert_same_as(undisturbed)


def test_a_checkpoint_that_timed_out_yet_was_applied_is_not_applied_again(rig, undisturbed):
    worker, feed = rig.start_worker(program=(saboteur.__file__, "reply-lost")).ready(), Feed(rig)
    feed.send(15)
    rig.drain()
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)
    assert worker.log.read_text().count("the reply was lost") >= 2
    assert worker.metric("bubblewatch_alerts_total") == len(undisturbed.alerts)


def test_workers_join_and_leave_under_load(rig, undisturbed):
    rig.configure(kafka={"partitions": 4})
    first, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(8)
    second = rig.start_worker()

    def while_feeding(condition, what):
        for _ in range(6):
            feed.send(1)
            time.sleep(0.4)
        wait_until(condition, 60, what)

    while_feeding(lambda: len(ownership(first)) == len(ownership(second)) == 2, "the partitions to be shared")
    third = rig.start_worker()
    first.send_signal(signal.SIGTERM)
    while_feeding(lambda: len(ownership(second)) == len(ownership(third)) == 2, "the third to take over")
    assert first.exit_code() == 0
    second.kill()
    while_feeding(lambda: len(ownership(third)) == 4, "the dead worker to be evicted")
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)


def test_a_frozen_worker_wakes_after_its_partitions_have_moved_and_is_fenced_out(rig, undisturbed):
    # With no checkpoint due, it falls asleep holding ticks that it has applied but not stored.
    frozen = rig.start_worker(environment={"BUBBLEWATCH_WORKER_CHECKPOINT_SECONDS": 5}).ready()
    feed = Feed(rig)
    feed.send(4)
    wait_until(lambda: frozen.metric("bubblewatch_symbols") == len(SYMBOLS), 30, "the ticks to be applied")
    frozen.send_signal(signal.SIGSTOP)
    heir = rig.start_worker().ready()
    feed.send(12)
    rig.drain()
    assert ownership(heir) == {"0", "1"}
    frozen.send_signal(signal.SIGCONT)
    feed.send(7)
    wait_until(lambda: "has another owner" in frozen.log.read_text(), 30, "the fence to hold")
    wait_until(lambda: len(ownership(frozen)) == len(ownership(heir)) == 1, 60, "it to rejoin the group")
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)
