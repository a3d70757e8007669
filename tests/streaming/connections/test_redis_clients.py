"""Failovers, Sentinel, and servers that allow less than a plain one."""

import re
from contextlib import closing, suppress
from pathlib import Path

import pytest
import redis

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming import connections
from bubblewatch.streaming.connections import REDIS_ERRORS, redis_client, redis_clients
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.store import PartitionStore
from tests.servers import ReplicatedValkey, Sentinel, wait_until
from tests.streaming.market import SETTINGS, START, Feed, Result, rounds
from tests.streaming.rig import Bench, Rig


def eventually(call):
    def attempt():
        with suppress(*REDIS_ERRORS):
            return call()

    wait_until(attempt, 60, "the client to follow")


def test_a_worker_follows_failovers_behind_one_address(kafka, undisturbed, tmp_path):
    with ReplicatedValkey(tmp_path) as pair, Rig(kafka.address, pair.url, tmp_path, **SETTINGS) as rig:
        worker, feed = rig.start_worker().ready(), Feed(rig)
        for abruptly in (False, True):
            feed.send(10)
            pair.fail_over(abruptly=abruptly)
        feed.send()
        rig.redis.connection_pool.disconnect()
        Result.of(rig).assert_same_as(undisturbed)
        worker.ready()


@pytest.mark.parametrize(
    "write",
    [
        lambda it: it.set("a", 1),
        lambda it: it.eval("return redis.call('SET', KEYS[1], 1)", 1, "a"),
        lambda it: it.pipeline(transaction=True).set("a", 1).execute(),
        lambda it: it.pipeline(transaction=False).set("a", 1).execute(),
    ],
)
def test_one_refused_write_is_enough_to_find_the_new_primary(tmp_path, monkeypatch, write):
    monkeypatch.setattr(redis_clients, "CONNECTION_SECONDS", 3600)
    with ReplicatedValkey(tmp_path) as pair, closing(redis_client(RedisSettings(pair.url))) as client:
        write(client)
        pair.fail_over()
        with pytest.raises(redis.ResponseError):
            write(client)
        assert write(client)


def test_a_client_that_only_reads_leaves_a_demoted_server_too(tmp_path, monkeypatch):
    monkeypatch.setattr(redis_clients, "CONNECTION_SECONDS", 0.2)
    with ReplicatedValkey(tmp_path) as pair, closing(redis_client(RedisSettings(pair.url))) as client:
        client.ping()
        pair.fail_over()
        eventually(lambda: client.info()["tcp_port"] == pair.primary.port)


def test_sentinel_leads_to_the_primary_and_then_to_its_heir(tmp_path):
    with (
        ReplicatedValkey(tmp_path, password="p@ss") as pair,
        Sentinel(tmp_path / "sentinel", pair.primary, password="other") as sentinel,
    ):
        url = f"redis+sentinel://:p%40ss@{sentinel.address}/main/2"
        with (
            closing(redis_client(RedisSettings(url, sentinel_password="other"))) as client,
            sentinel.client() as ask,
        ):
            Bench(client).feed(rounds()[0], START).save()
            assert client.wait(1, 4000) and "db2" in client.info()
            eventually(lambda: [it for it in ask.sentinel_slaves("main") if it["master-link-status"] == "ok"])
            pair.primary.kill()
            eventually(lambda: client.set("a", 1))
            assert Bench(client).partition.progress.offset == len(rounds()[0])


@pytest.mark.parametrize("url", ["redis+sentinel://:secret@127.0.0.1:1", "redis+sentinel://:secret@a b/main"])
def test_a_malformed_sentinel_url_is_explained_without_its_password(url):
    with pytest.raises(SettingsError, match="HOST:PORT/NAME") as raised:
        redis_client(RedisSettings(url))
    assert "secret" not in str(raised.value)


def test_scripts_call_only_commands_on_keys():
    """Managed servers refuse the others, such as TIME, in a script."""
    sources = [it for it in Path(connections.__file__).parents[1].rglob("*") if it.suffix in (".py", ".lua")]
    called = {name for it in sources for name in re.findall(r"redis\.p?call\(['\"](\w+)", it.read_text())}
    assert "HSET" in called and not called & {
        "TIME",
        "INFO",
        "CONFIG",
        "KEYS",
        "SCAN",
        "DBSIZE",
        "WAIT",
        "SELECT",
    }


def test_a_first_checkpoint_between_any_two_round_trips_of_a_reader_is_not_corruption(valkey, monkeypatch):
    with valkey.client() as writer, valkey.client() as reader:
        benches = [Bench(writer).feed(rounds()[0], START)]
        reader.ping()
        release = reader.connection_pool.release

        def release_and_write(connection):
            release(connection)
            while benches:
                benches.pop().save()

        monkeypatch.setattr(reader.connection_pool, "release", release_and_write)
        store = PartitionStore(reader, Keys("bubblewatch"), 0)
        assert [store.meta().sequence, store.meta().sequence] == [0, 1]
