from datetime import UTC, datetime, timedelta

import pytest

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import redis_client
from bubblewatch.streaming.notify.decisions import Decisions, DecisionStore
from bubblewatch.streaming.state.format import StateError
from tests.servers import free_port


def test_decisions_last_until_undone_and_each_change_is_in_the_trail(client):
    store, odd = DecisionStore(client, "b"), "version:{x} é"
    store.acknowledge(odd, "e1", note=" hedged <b> ", by="rates")
    store.mute(odd, 3600)
    store.watch(odd)
    found = DecisionStore(client, "b").current()
    assert (found.acknowledged["e1"].note, list(found.muted), list(found.watchlist)) == (
        "hedged <b>",
        [odd],
        [odd],
    )
    assert not store.current(datetime.now(UTC) + timedelta(minutes=61)).muted
    for _ in range(2):
        store.unacknowledge(odd, "e1")
        store.unmute(odd)
        store.unwatch(odd)
    assert store.current() == Decisions() == DecisionStore(client, "other").current()
    actions = ["unwatch", "unmute", "unacknowledge", "watch", "mute", "acknowledge"]
    assert [it.action for it in store.audit()] == actions


@pytest.mark.parametrize(
    "change",
    [
        lambda store: store.mute("A", 0),
        lambda store: store.mute("A", float("nan")),
        lambda store: store.mute("A", 1e12),
        lambda store: store.watch(""),
        lambda store: store.acknowledge("A", "e", note="x" * 1001),
        lambda store: store.acknowledge("A", "e", by="\ud800"),
    ],
)
def test_a_bad_decision_changes_nothing(client, change):
    with pytest.raises(InputError):
        change(DecisionStore(client, "b"))
    assert not client.keys()


def test_a_newer_format_is_neither_read_nor_written(client):
    client.hset("b:{desk}:decisions", "version", 2)
    for use in (DecisionStore(client, "b").current, lambda: DecisionStore(client, "b").watch("A")):
        with pytest.raises(StateError, match="newer"):
            use()
    assert client.hlen("b:{desk}:decisions") == client.dbsize() == 1


def test_a_replica_and_a_reader_are_not_writable(client, valkey):
    assert DecisionStore(client, "b").is_writable() and not client.keys()
    for rights in (["+@read"], ["+@read", "+eval"]):
        client.execute_command("ACL", "SETUSER", "reader", "on", ">pw", "~*", "+@connection", *rights)
        reader = redis_client(RedisSettings(url=valkey.url, username="reader", password="pw"))
        assert not DecisionStore(reader, "b").is_writable()
    client.replicaof("127.0.0.1", free_port())
    assert not DecisionStore(client, "b").is_writable()
