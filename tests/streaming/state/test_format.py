"""Stored state: exports move, and damage is always noticed."""

import gzip
import json

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bubblewatch.engine import InputError
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.maintenance.transfer import export_state, import_state
from bubblewatch.streaming.state.registry import Registry
from tests.release.fixtures import FOLDER
from tests.streaming.market import START, rounds, stored_state
from tests.streaming.rig import Bench

NOW = START + 10**9
RECORDS = [
    it
    for records in rounds()
    for it in records
    if (it[0] if isinstance(it, list) else it)["symbol"] in ("S1", "S2", "<b>é</b>")
]


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


def test_an_export_moves_to_another_prefix_and_replaces_nothing_unasked(client, tmp_path):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    client.rpush("bubblewatch:{books}:forecasts:A", "first", "second")
    client.set("bubblewatch:{derived}:holder", "someone", px=600_000)
    export_state(bench.registry, tmp_path / "state")
    other = Registry(client, "other")
    import_state(other, tmp_path / "state", replace=False)
    assert stored_state(client, other) == stored_state(client, bench.registry) != {}
    assert client.xrange(other.keys.partition(0).alerts) == client.xrange(bench.store.keys.alerts) != []
    with pytest.raises(InputError, match="--force"):
        import_state(other, tmp_path / "state", replace=False)
    import_state(other, tmp_path / "state", replace=True)
    assert client.lrange("other:{books}:forecasts:A", 0, -1) == [b"first", b"second"]
    assert 0 < client.pttl("other:{derived}:holder") <= 600_000 and client.pttl("other:settings") == -1


@pytest.mark.parametrize(
    "damage",
    [
        lambda it: it[:-20],
        lambda it: it[:500] + bytes(8) + it[508:],
        lambda it: b"",
        lambda it: gzip.compress(gzip.decompress(it)[:-14]),
    ],
)
def test_a_damaged_export_is_refused_before_anything_is_deleted(client, tmp_path, damage):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    before = stored_state(client, bench.registry)
    (tmp_path / "bad").write_bytes(damage((FOLDER / "0.1" / "export.gz").read_bytes()))
    with pytest.raises(InputError, match="state export"):
        import_state(bench.registry, tmp_path / "bad", replace=True)
    assert stored_state(client, bench.registry) == before


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["screens", "tracks", "window", "outbox"]),
    st.sampled_from(["flip", "cut", "zero"]),
    st.integers(0, 10**6),
    st.integers(1, 255),
)
def test_any_damage_to_a_stored_value_is_noticed(client, where, how, at, bits):
    if not client.dbsize():
        Bench(client).feed(RECORDS, NOW).save()
    keys = Registry(client, "bubblewatch").keys.partition(0)
    place = {
        "screens": (keys.screens, "S1"),
        "tracks": (keys.tracks, "1m:S1"),
        "outbox": (keys.outbox, 1),
        "window": (keys.window("1m:S1"),),
    }[where]
    read, write = (client.get, client.set) if where == "window" else (client.hget, client.hset)
    whole = read(*place)
    at %= len(whole)
    flipped = whole[:at] + bytes([whole[at] ^ bits]) + whole[at + 1 :]
    write(*place, {"flip": flipped, "cut": whole[:at], "zero": bytes(len(whole))}[how])
    try:
        with pytest.raises(StateError, match="corrupt"):
            list(Bench(client).store.outbox_batches())
    finally:
        write(*place, whole)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["format", "sequence", "settings", "progress"]),
    st.binary(max_size=12).filter(lambda it: not it.strip(b" \t\n\r+-_").isdigit() and b"{" not in it),
)
def test_any_junk_in_the_header_is_a_state_error(client, field, junk):
    client.flushall()
    bench = Bench(client).feed(RECORDS[:3], NOW)
    bench.save()
    client.hset(bench.store.keys.meta, field, junk)
    with pytest.raises(StateError):
        Bench(client)


def test_settings_of_an_unknown_version_are_named_as_such(client):
    bench = Bench(client)
    stored = msgspec.to_builtins(bench.stored) | {"version": 99}
    client.hset(bench.registry.keys.settings, bench.stored.fingerprint, json.dumps(stored))
    with pytest.raises(StateError, match="version 99"):
        bench.registry.current_settings()


@pytest.mark.parametrize("part", ["screens", "tracks", "window", "meta"])
def test_a_part_that_has_vanished_is_noticed(client, part):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    keys = bench.store.keys
    client.delete(keys.window("1m:S1") if part == "window" else getattr(keys, part))
    with pytest.raises(StateError, match="corrupt"):
        Bench(client)
