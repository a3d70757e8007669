"""Stored state: old formats still open, and damage is always noticed."""

import gzip
import json
from pathlib import Path

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bubblewatch.engine import InputError
from bubblewatch.streaming.state.format import FORMAT, StateError
from bubblewatch.streaming.state.maintenance.transfer import export_state, import_state
from bubblewatch.streaming.state.registry import Registry
from tests.streaming.market import START, rounds, stored_state
from tests.streaming.rig import Bench

FIXTURES = Path(__file__).parent / "fixtures"
NOW = START + 10**9
RECORDS = [
    it
    for records in rounds()
    for it in records
    if (it[0] if isinstance(it, list) else it)["symbol"] in ("S1", "S2", "<b>é</b>")
]
CUT = 30  # an episode is open here, a tick is held and a split is pending


def outline(alerts):
    return [[alert.id, alert.message] for alert in alerts]


def write_fixture(client):
    """Run once for a new format, and commit both files. The old ones stay, and must keep passing."""
    bench = Bench(client, bars=["1m", "1h"], max_as_index=0.02).feed(RECORDS[: CUT - 3], NOW)
    bench.save()
    unsent = bench.feed(RECORDS[CUT - 3 : CUT], NOW).save().outgoing
    client.hdel(bench.store.keys.outbox, 1)
    export_state(bench.registry, FIXTURES / f"state-{FORMAT}.gz")
    later = Bench(client).feed(RECORDS[CUT:], NOW).save()
    bars = [json.loads(record.value)["close"] for record in unsent.bar_records(0, len(unsent))]
    expected = {"unsent_closes": bars, "later_alerts": outline(later.alerts)}
    (FIXTURES / f"state-{FORMAT}.json").write_text(json.dumps(expected, indent=1) + "\n")


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_state_of_every_released_format_opens_and_goes_on(client, version):
    expected = json.loads((FIXTURES / f"state-{version}.json").read_text())
    import_state(Registry(client, "bubblewatch"), FIXTURES / f"state-{version}.gz", replace=False)
    bench = Bench(client)
    [(_, unsent)] = bench.store.outbox_batches()
    assert [json.loads(it.value)["close"] for it in unsent.bar_records(0, len(unsent))] == expected[
        "unsent_closes"
    ]
    assert bench.partition.progress.offset == CUT
    assert outline(bench.feed(RECORDS[CUT:], NOW).save().alerts) == expected["later_alerts"] != []


def test_an_export_moves_to_another_prefix_and_replaces_nothing_unasked(client, tmp_path):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    export_state(bench.registry, tmp_path / "state")
    other = Registry(client, "other")
    import_state(other, tmp_path / "state", replace=False)
    assert stored_state(client, other) == stored_state(client, bench.registry) != {}
    assert client.xrange(other.keys.partition(0).alerts) == client.xrange(bench.store.keys.alerts) != []
    with pytest.raises(InputError, match="--force"):
        import_state(other, tmp_path / "state", replace=False)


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
    (tmp_path / "bad").write_bytes(damage((FIXTURES / "state-1.gz").read_bytes()))
    with pytest.raises(InputError, match="state export"):
        import_state(bench.registry, tmp_path / "bad", replace=True)
    assert stored_state(client, bench.registry) == before


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["gates", "tracks", "window", "outbox"]),
    st.sampled_from(["flip", "cut", "zero"]),
    st.integers(0, 10**6),
    st.integers(1, 255),
)
def test_any_damage_to_a_stored_value_is_noticed(client, where, how, at, bits):
    if not client.dbsize():
        Bench(client).feed(RECORDS, NOW).save()
    keys = Registry(client, "bubblewatch").keys.partition(0)
    place = {
        "gates": (keys.screens, "S1"),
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
    stored = msgspec.to_builtins(bench.stored) | {"version": 2}
    client.hset(bench.registry.keys.settings, bench.stored.fingerprint, json.dumps(stored))
    with pytest.raises(StateError, match="version 2"):
        bench.registry.current_settings()


@pytest.mark.parametrize("part", ["gates", "tracks", "window", "meta"])
def test_a_part_that_has_vanished_is_noticed(client, part):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    keys = bench.store.keys
    client.delete(keys.window("1m:S1") if part == "window" else getattr(keys, part))
    with pytest.raises(StateError, match="corrupt"):
        Bench(client)
