"""Kafka and Redis fail under a running worker, which must say so, recover by itself, and lose nothing."""

import pytest

from tests.servers import RedisCluster, Valkey, wait_until
from tests.streaming.desk.market import open_desk
from tests.streaming.market import SETTINGS, Feed, Result
from tests.streaming.rig import Rig

pytestmark = pytest.mark.usefixtures("apache_kafka")


def reports_down(worker, dependency):
    wait_until(
        lambda: f"{dependency} is not available" in worker.get("/readyz")[1], 30, f"{dependency} to be missed"
    )
    assert worker.get("/readyz")[0] == 503
    assert worker.get("/healthz")[0] == 200
    assert worker.metric("bubblewatch_dependency_up", dependency=dependency.lower()) == 0


def recovers(rig, worker, feed, undisturbed):
    feed.send()
    Result.of(rig).assert_same_as(undisturbed)
    worker.ready()


def test_the_broker_is_killed_and_restarted(rig, apache_kafka, undisturbed):
    worker, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(16)
    apache_kafka.kill()
    try:
        reports_down(worker, "Kafka")
        with open_desk(rig.settings.redis.url, {"redis.prefix": rig.settings.redis.prefix}) as desk:
            assert "Kafka does not answer" in desk.feed_in("no_kafka")["message"]
    finally:
        apache_kafka.start()
    recovers(rig, worker, feed, undisturbed)
    wait_until(lambda: not rig.troubles("kafka_down"))


def test_redis_is_killed_and_restarted(apache_kafka, tmp_path, undisturbed):
    with (
        Valkey(tmp_path, durable=True) as valkey,
        Rig(apache_kafka.address, valkey.url, tmp_path, **SETTINGS) as rig,
    ):
        worker, feed = rig.start_worker().ready(), Feed(rig)
        feed.send(12)
        valkey.kill()
        feed.send(8)
        reports_down(worker, "Redis")
        valkey.start()
        recovers(rig, worker, feed, undisturbed)


def test_redis_stalls_and_the_worker_stops_reading(rig, valkey, undisturbed):
    rig.configure(redis={"timeout_seconds": 0.5})
    worker, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(10)
    with valkey.paused():
        feed.send(4)
        reports_down(worker, "Redis")
        held = worker.samples("bubblewatch_last_tick_timestamp_seconds")
        feed.send(10)
        reports_down(worker, "Redis")
        assert worker.samples("bubblewatch_last_tick_timestamp_seconds") == held
    recovers(rig, worker, feed, undisturbed)


def test_redis_runs_out_of_memory(rig, undisturbed):
    worker, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(10)
    rig.redis.config_set("maxmemory", 1)
    feed.send(8)
    reports_down(worker, "Redis")
    assert "maxmemory" in worker.log.read_text()
    rig.redis.config_set("maxmemory", 0)
    recovers(rig, worker, feed, undisturbed)


@pytest.mark.parametrize("snapshot", [True, False], ids=["an older snapshot", "nothing"])
def test_redis_comes_back_with(snapshot, rig, valkey, undisturbed):
    worker, feed = rig.start_worker().ready(), Feed(rig)
    feed.send(10)
    rig.drain()
    if snapshot:
        rig.redis.save()
    feed.send(10)
    rig.drain()
    valkey.kill()
    valkey.start()
    recovers(rig, worker, feed, undisturbed)
    assert "gone back in time" in worker.log.read_text()
    assert bool(rig.troubles("state_lost")) == (not snapshot)


def test_a_worker_waits_for_a_redis_that_is_not_there_yet(rig, valkey, undisturbed):
    valkey.kill()
    worker = rig.start_worker()
    wait_until(lambda: "waiting: Redis" in worker.log.read_text(), 60, "the complaint")
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    valkey.start()
    recovers(rig, worker, Feed(rig), undisturbed)


def test_on_redis_cluster_with_a_restart_and_a_round_trip_through_an_export(
    apache_kafka, tmp_path, undisturbed, cli
):
    sections = SETTINGS | {"redis": {"cluster": True}, "kafka": {"partitions": 6}}
    with (
        RedisCluster(tmp_path) as cluster,
        Rig(apache_kafka.address, cluster.url, tmp_path, **sections) as rig,
    ):
        first, feed = rig.start_worker("--instance-id", "only").ready(), Feed(rig)
        feed.send(15)
        rig.drain()
        first.kill()
        assert cli("state", "export", tmp_path / "state.gz", "--config", rig.config).code == 0
        assert cli("state", "import", tmp_path / "state.gz", "--force", "--config", rig.config).code == 0
        recovers(rig, rig.start_worker("--instance-id", "only"), feed, undisturbed)
        assert cli("state", "inspect", "--config", rig.config).code == 0
        assert all(node.client().dbsize() for node in cluster.nodes)
