"""The nightly run beside a real worker, broker and Valkey."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import msgspec
import pandas as pd
import pytest
from kafka import TopicPartition

from bubblewatch.batch.nightly.archive.archiving import archive_topics
from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.schemas.nightly import EpisodeVerdict, LastRun, NightlyKeys, SymbolVerdict
from bubblewatch.streaming import nightly
from bubblewatch.streaming.nightly import LiveService
from bubblewatch.streaming.state.registry import batches
from tests.batch.nightly.markets import bubble, play, price_file, walk
from tests.servers import RedisCluster, ReplicatedValkey, free_port, wait_until
from tests.streaming.rig import Rig

SMALL_BATCHES = """
from bubblewatch.streaming import nightly
from bubblewatch.cli.main import main
nightly.RECORDS_A_BATCH = 1
nightly._BYTES_A_FETCH = 4096
main()
"""


@pytest.fixture
def rig(kafka, valkey, tmp_path):
    sections = {"monitor": {"bars": ["1d"]}, "nightly": {"draws": 99, "settle_seconds": 0.5}}
    sections["nightly"]["retry_seconds"] = 0.5
    sections["kafka"] = {"session_timeout_seconds": 10}  # the embedded broker refuses the rig's own
    with Rig(kafka.address, valkey.url, tmp_path, **sections) as rig:
        yield rig


def archived(rig):
    with closing(LiveService(rig.settings)) as service, open_archive(rig.folder / "archive") as archive:
        archive_topics(archive, service, lambda done, total: None)
        return archive.manifest


def last_run(rig):
    return msgspec.json.decode(rig.redis.get(NightlyKeys(rig.settings.redis.prefix).last_run), type=LastRun)


def test_two_nights_with_a_backfill_and_a_change_of_settings(rig, cli, tmp_path):
    prices = {"BTC/USD": bubble(), "^GSPC": walk(400, 1), "<b>x</b>": bubble(seed=2, sign=-1)}
    header, *rows = price_file(tmp_path / "all.csv", **prices).read_text().splitlines()

    def send(command, first, stop):
        (tmp_path / "part.csv").write_text("\n".join([header, *rows[first:stop]]))
        assert cli(command, tmp_path / "part.csv", "--config", rig.config).code == 0
        rig.drain()

    def night():
        return cli("nightly", "--config", rig.config, "--out", tmp_path, "--json").json

    worker = rig.start_worker().ready()
    send("backfill", 0, 150)
    send("publish", 150, 310)
    first = night()
    assert first["archive"]["bars"] == 930
    assert [each["ended_at"] for each in first["episodes"] if each["kind"] in ("bubble", "crash")] == [
        None,
        None,
    ]

    worker.send_signal(signal.SIGTERM)
    assert worker.exit_code() == 0
    rig.configure(monitor={"burst_share": 0.5}, symbols=[{"match": "^*", "risk_free_rate": 0.03}])
    assert cli("state", "settings", "--apply", "--config", rig.config).code == 0
    rig.start_worker().ready()
    send("publish", 310, 400)
    second = night()
    assert second["archive"]["bars"] == 270 and len(list((tmp_path / "archive" / "settings").iterdir())) == 2
    are_shocks = [alert["kind"] == "shock" for alert in rig.read("alerts")]
    fates = [second["replay"][name] for name in ("bars", "matched", "within_bars")]
    assert fates == [1200, are_shocks.count(False), are_shocks.count(True)]

    keys = NightlyKeys(rig.settings.redis.prefix)
    verdict = msgspec.json.decode(rig.redis.hget(keys.symbols, "1d:BTC/USD"), type=SymbolVerdict)
    episode = verdict.episodes[0]
    assert (verdict.verdict, episode.verdict) == ("explosive", "confirmed") and episode.ended_at
    assert msgspec.json.decode(rig.redis.hget(keys.episodes, episode.episode), type=EpisodeVerdict) == episode
    assert (last_run(rig).success, last_run(rig).findings) == (True, 0)


def test_runs_that_are_killed_or_terminated_while_archiving(rig, tape, tmp_path):
    play(rig, tape.trade("B", walk(1600, 1)))
    manifest = tmp_path / "archive" / "manifest.json"

    def batches():
        return json.loads(manifest.read_bytes())["batches"] if manifest.exists() else 0

    for stop, code in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 3)):
        command = [sys.executable, "-c", SMALL_BATCHES, "nightly", "--config", rig.config, "--out", tmp_path]
        with subprocess.Popen(command) as process:
            wait_until(lambda enough=batches() + 3: batches() >= enough, 120, "three batches", interval=0.005)  # noqa: B008
            process.send_signal(stop)
        assert process.returncode == code
    assert "SIGTERM" in last_run(rig).error and not last_run(rig).success
    assert not archived(rig).incidents
    bars = pd.read_parquet(tmp_path / "archive" / "bars")
    assert len(bars) == len(bars.drop_duplicates(["symbol", "index"])) == 2000


def test_expired_offsets_and_a_topic_made_again_are_findings(rig, apache_kafka, tape, cli, tmp_path):
    play(rig, tape)
    topic = rig.settings.kafka.bars_topic
    with apache_kafka.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 7})
        (expired,) = archived(rig).incidents
        assert expired.kind == "expired_offsets" and "offsets 0 to 6 " in expired.detail
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics(), 30, "the topic to go")
    play(rig, tape)  # as long as before, so only its identity tells
    outcome = cli("nightly", "--config", rig.config, "--out", tmp_path, "--json")
    found = json.loads(outcome.out)
    assert outcome.code == 1 and last_run(rig).findings == 2
    assert [each["kind"] for each in found["findings"]] == ["expired_offsets", "topic_recreated"]
    assert (found["archive"]["bars"], found["replay"]["bars"]) == (7, 400)


def test_a_parcel_that_no_worker_publishes_leaves_its_symbols_in_doubt(rig):
    for number, symbol in enumerate("AB"):
        rig.redis.sadd(rig.registry.keys.partitions, number)
        rig.redis.hset(rig.store(number).keys.screens, symbol, b"")
    rig.redis.hset(rig.store(1).keys.outbox, 1, b"")
    with closing(LiveService(rig.settings)) as service:
        assert service.await_outboxes() == ["B"]


def test_with_a_server_down_the_rest_runs_and_the_failure_is_recorded(rig, valkey, tape, cli, tmp_path):
    play(rig, tape)
    archived(rig)
    rig.configure(kafka={"servers": f"127.0.0.1:{free_port()}", "connect_timeout_seconds": 0.2})
    command = ("nightly", "--config", rig.config, "--out", tmp_path, "--json")
    outcome = cli(*command)
    assert outcome.code == 3 and json.loads(outcome.out)["replay"]["bars"] == 400
    assert "Kafka" in last_run(rig).error
    valkey.stop()
    outcome = cli(*command)
    assert outcome.code == 3 and json.loads(outcome.out)["parts"]["redis"]["status"] == "failed"
    assert "bubblewatch_nightly_success 0" in (tmp_path / "nightly.prom").read_text()


def test_verdicts_replace_the_last_night_s_on_redis_cluster(tmp_path):
    def verdict(symbol):
        return SymbolVerdict(
            symbol=symbol, bar="1d", verdict="untested", reason="", judged_at=datetime.now(UTC)
        )

    with (
        RedisCluster(tmp_path) as cluster,
        Rig("unused", cluster.url, tmp_path, redis={"cluster": True}) as rig,
    ):
        with closing(LiveService(rig.settings)) as service:
            service.store_verdicts([verdict("A"), verdict("{B}")])
            service.store_verdicts([verdict("{B}")])
        assert rig.redis.hkeys(NightlyKeys(rig.settings.redis.prefix).symbols) == [b"1d:{B}"]


@pytest.mark.parametrize("abruptly", [False, True])
def test_verdicts_are_stored_whole_through_a_failover(tmp_path, monkeypatch, abruptly):
    now = datetime.now(UTC)
    verdicts = [
        SymbolVerdict(symbol=f"S{number}", bar="1d", verdict="untested", reason="", judged_at=now)
        for number in range(2500)
    ]
    with ReplicatedValkey(tmp_path) as pair, Rig("unused", pair.url, tmp_path) as rig:
        failovers = [abruptly]

        def interrupted(items, size):
            for part in batches(items, size):
                yield part
                if failovers:
                    pair.fail_over(abruptly=failovers.pop())

        monkeypatch.setattr(nightly, "batches", interrupted)
        with closing(LiveService(rig.settings)) as service:
            service.store_verdicts(verdicts)
        assert not failovers and rig.redis.hlen(NightlyKeys(rig.settings.redis.prefix).symbols) == 2500
