"""A replica that was behind becomes the leader, and new ticks take the offsets of some that were applied.

So do new bars take those of some that were archived.
"""

import signal
from contextlib import ExitStack, closing
from functools import partial

import pytest

from bubblewatch.batch.nightly.archive.archiving import catch_up
from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.nightly import LiveService
from tests.batch.nightly.markets import Tape, walk
from tests.servers import Valkey, wait_until
from tests.servers.brokers import KafkaCluster
from tests.streaming.market import SETTINGS, START
from tests.streaming.rig import Rig

KEPT, LOST, LATER = 10, 20, 50  # ticks
WORKERS = ("running", "frozen", "stopped")
CARELESS = {
    "min.insync.replicas": "1",
    "unclean.leader.election.enable": "true",
    "message.timestamp.type": "LogAppendTime",
}


def send(rigs, first, count):
    """Each tick closes the bar of the one before."""
    for rig in rigs.values():
        rig.reconnect()
        ticks = range(first, first + count)
        rig.send([{"symbol": "A", "ts": START + 60_000 * it + 5000, "price": 100 + it / 100} for it in ticks])


def archive_bars(rig, bars):
    """Publish these, and bring the archive up to date."""
    with closing(kafka_producer(rig.settings.kafka)) as producer:
        for bar in bars:
            producer.send(rig.settings.kafka.bars_topic, bar).get(timeout=60)
    with closing(LiveService(rig.settings)) as service, open_archive(rig.folder / "archive") as archive:
        catch_up(archive, service, lambda done, total: None)
        return archive.manifest


@pytest.fixture(scope="module")
def after_the_election(apache_kafka, tmp_path_factory):
    """A deployment for each thing that its worker may be doing meanwhile."""
    folder = tmp_path_factory.mktemp("truncation")
    with KafkaCluster(folder) as kafka, Valkey(folder) as valkey, ExitStack() as stack:
        leader, follower, _ = kafka.nodes
        rigs = {it: stack.enter_context(Rig(kafka.address, valkey.url, folder, **SETTINGS)) for it in WORKERS}
        topics = [it.settings.kafka.ticks_topic for it in rigs.values()]
        nightly = stack.enter_context(Rig(kafka.address, valkey.url, folder))
        topics += [nightly.settings.kafka.bars_topic, nightly.settings.kafka.alerts_topic]
        bars = Tape().configure().trade("A", walk(KEPT + LOST + LATER, 1)).topics["bars"]
        with kafka.admin() as admin:
            layout = {"assignments": {0: [1, 2]}, "configs": CARELESS}
            admin.create_topics(dict.fromkeys(topics, layout), wait_for_metadata=True)
        send(rigs, 0, KEPT)
        archive_bars(nightly, bars[:KEPT])
        workers = {name: rig.start_worker().ready() for name, rig in rigs.items()}
        follower.stop()
        send(rigs, KEPT, LOST)
        archive_bars(nightly, bars[KEPT : KEPT + LOST])
        for rig in rigs.values():
            rig.drain()
        workers["stopped"].close()
        workers["frozen"].send_signal(signal.SIGSTOP)
        leader.stop()
        follower.start()
        wait_until(
            lambda: all(kafka.partitions(it)[0]["leader_id"] == 2 for it in topics), 90, "the election"
        )
        send(rigs, KEPT + LOST, LATER)
        workers["frozen"].send_signal(signal.SIGCONT)
        rigs["stopped"].start_worker()
        yield rigs | {"nightly": partial(archive_bars, nightly), "later bars": bars[KEPT + LOST :]}


@pytest.mark.parametrize("worker", WORKERS)
def test_no_tick_that_takes_a_lost_ones_offset_is_skipped_and_the_loss_is_reported(
    after_the_election, worker
):
    rig = after_the_election[worker]
    rig.drain()
    assert len(rig.read("ticks")) == KEPT + LATER
    closes = {bar["close"] for bar in rig.read("bars")}
    assert closes == {100 + it / 100 for it in range(KEPT + LOST + LATER - 1)}
    [trouble] = wait_until(lambda: rig.troubles("ticks_lost"), 10, "the loss to be reported")
    assert "unclean" in trouble.detail


def test_no_bar_that_takes_a_lost_ones_offset_is_left_out_of_the_archive(after_the_election):
    archive = after_the_election["nightly"]
    manifest = archive(after_the_election["later bars"])
    [incident] = manifest.incidents
    assert manifest.rows["bars"] == KEPT + LOST + LATER and f"from offset {KEPT} on" in incident.detail
    assert archive([]) == manifest
