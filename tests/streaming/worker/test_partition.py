"""Records in, checkpoints out, on a real Valkey."""

import json
from base64 import b64decode
from importlib import resources

import jsonschema
import pytest
import redis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.schemas.stored_settings import store_settings
from bubblewatch.streaming.state.checkpoint import take_checkpoint
from bubblewatch.streaming.state.format import StateError
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.outbox_records import ORIGIN_HEADER
from bubblewatch.streaming.state.store import FencedError, PartitionStore
from tests.servers import wait_until
from tests.streaming.market import START, rounds, stored_state
from tests.streaming.rig import Bench, Record, encode

RECORDS = [record for records in rounds() for record in records]
NOW = START + 10**9
DAY = 86_400_000


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


def tick(symbol="A", ts=START, price=1.0):
    return {"symbol": symbol, "ts": ts, "price": price}


def unsent(checkpoint, topic):
    outgoing = checkpoint.outgoing
    everything = [*outgoing.unsent, *outgoing.bar_records(0, len(outgoing.symbols))]
    return [json.loads(record.value) for record in everything if record.topic == topic]


def apply_settings(bench, **monitor):
    new = Settings(**monitor)
    bench.registry.put_settings(store_settings(new.to_dict(), cached_boundaries(new)), replace=True)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(st.integers(1, len(RECORDS) - 1), st.booleans()), max_size=6, unique_by=lambda it: it[0]
    )
)
def test_neither_batches_nor_restarts_change_a_byte(client, cuts):
    client.flushall()
    whole = Bench(client, prefix="whole").feed(RECORDS, NOW)
    expected, bench, alerts, done = whole.save().alerts, Bench(client), [], 0
    for cut, restart in [*sorted(cuts), (len(RECORDS), False)]:
        alerts += bench.feed(RECORDS[done:cut], NOW).save().alerts
        bench, done = Bench(client) if restart else bench, cut
    assert alerts == expected != []
    assert stored_state(client, bench.registry) == stored_state(client, whole.registry)


def test_everything_published_fits_its_json_schema(client):
    checkpoint = Bench(client).feed(RECORDS, NOW).save()
    for topic, name in (("alerts", "alert"), ("bars", "bar"), ("dead_letters", "dead_letter")):
        schema = json.loads((resources.files("bubblewatch.schemas") / f"{name}.schema.json").read_text())
        records, validator = unsent(checkpoint, topic), jsonschema.Draft202012Validator(schema)
        assert records
        for record in records[:: len(records) // 50 + 1]:
            validator.validate(record)


def test_a_checkpoint_writes_only_what_changed(client):
    bench = Bench(client).feed(RECORDS, NOW)
    bench.save()
    last = RECORDS[-1][-1]
    within_the_bar = bench.feed([last | {"ts": last["ts"] + 1}], NOW).save()
    assert (within_the_bar.screens.names, within_the_bar.tracks.names, within_the_bar.entries.names) == (
        [last["symbol"]],
        [],
        [],
    )
    closing = bench.feed([last | {"ts": last["ts"] + 60_000}], NOW).save()
    assert (len(closing.tracks.names), len(closing.entries.data)) == (1, 80)


def test_dead_letters_carry_bytes_origin_and_reason(client):
    values = [
        tick(),
        b"\xff not json",
        tick(price=-1),
        [tick(), tick(ts=NOW + DAY)],
        tick("a\nb"),
        tick("x" * 129),
        tick(""),
    ]
    dead = unsent(Bench(client, number=3).feed(values, NOW).save(), "dead_letters")
    by_offset = {it["offset"]: (it["reason"], b64decode(it["value"])) for it in dead}
    assert by_offset == {
        1: ("malformed", values[1]),
        2: ("invalid_price", encode(values[2])),
        3: ("future", encode(values[3][1])),
        **{offset: ("invalid_symbol", encode(values[offset])) for offset in (4, 5, 6)},
    }
    assert {(it["topic"], it["partition"]) for it in dead} == {("ticks", 3)}


def test_symbols_beyond_the_limit_are_refused_and_the_others_go_on(client):
    checkpoint = Bench(client, max_symbols=2).feed([tick("A"), tick("B"), tick("C"), tick("A")], NOW).save()
    assert [it["reason"] for it in unsent(checkpoint, "dead_letters")] == ["too_many_symbols"]
    assert (sorted(checkpoint.screens.names), checkpoint.counts["ticks",], checkpoint.departed) == (
        ["A", "B"],
        3,
        ["C"],
    )


def test_a_clock_closes_bars_by_each_symbols_own_time(client):
    bench = Bench(client).feed([tick("live", NOW + 55_000), tick("delayed", START + 5000)], NOW + 55_000)
    assert NOW % 60_000 == 40_000  # so the live bar ends 25 s on, and the delayed one 55 s on

    def closed_at(clock):
        return [
            bar["symbol"]
            for bar in unsent(bench.feed([{"type": "clock", "ts": clock}], clock).save(), "bars")
        ]

    assert [closed_at(NOW + 55_000 + 1000 * seconds) for seconds in (25, 26, 55, 56)] == [
        [],
        ["live"],
        [],
        ["delayed"],
    ]


def test_idle_symbols_expire_and_their_episodes_end(client):
    bench = Bench(client).feed(RECORDS[: len(RECORDS) // 2], NOW)
    alerts = bench.save().alerts
    opened = {alert.episode for alert in alerts} - {it.episode for it in alerts if it.outcome}
    later = NOW + 91 * DAY
    checkpoint = bench.feed([tick("fresh", later), {"type": "clock", "ts": later}], later).save()
    assert opened and opened <= {alert.episode for alert in checkpoint.alerts if alert.outcome}
    assert "dropped" in {alert.outcome for alert in checkpoint.alerts}
    assert list(stored_state(client, bench.registry)) == [("screen", b"fresh")]
    assert client.keys("*window*") == []


def test_a_forwarded_record_is_applied_once_however_often_it_comes(client):
    location, other = Bench(client, 0).feed([tick()], NOW), Bench(client, 1)
    location.save()
    sent = other.feed([tick(ts=START + 1), [tick(ts=START + 2), tick("B")]], NOW).save()
    assert (sent.screens.names, [record.partition for record in sent.outgoing.unsent]) == (["B"], [0, 0])
    applied = 0
    for round_ in range(2):
        records = [
            Record(it.value, 1 + 2 * round_ + i, NOW, None, [(ORIGIN_HEADER, it.origin)])
            for i, it in enumerate(sent.outgoing.unsent)
        ]
        applied += location.feed(records).save().counts["ticks",]
        location = Bench(client, 0)
    assert applied == 2


def test_a_new_owner_fences_out_the_old(client):
    old = Bench(client).feed([tick()], NOW)
    Bench(client)
    with pytest.raises(FencedError):
        old.save()
    assert stored_state(client, old.registry) == {}


def test_a_write_that_times_out_in_a_stall_can_be_repeated(valkey, client):
    bench = Bench(valkey.client(socket_timeout=0.3))
    bench.feed(RECORDS[:100], NOW).save()
    # Small enough to reach the frozen server's socket whole, so that it is applied once the server wakes.
    checkpoint = take_checkpoint(bench.feed(RECORDS[100:101], NOW).partition)
    with valkey.paused(), pytest.raises(redis.TimeoutError):
        bench.store.write(checkpoint)
    wait_until(lambda: client.hget(bench.store.keys.meta, "sequence") == b"2", 10, "the late write")
    assert bench.store.write(checkpoint) == 2
    assert client.xlen(bench.store.keys.changes) == 2


def test_a_checkpoint_that_fails_halfway_is_never_taken_for_whole(client):
    bench = Bench(client).feed(RECORDS[:20], NOW)
    client.set(bench.store.keys.tracks, "not a hash")
    with pytest.raises(redis.ResponseError):
        bench.save()
    with pytest.raises(StateError, match="halfway"):
        PartitionStore(client, Keys("bubblewatch"), 0).meta()


def test_settings_that_reshape_the_state_retrain_it_from_the_stored_bars(client):
    half = len(RECORDS) // 2
    bench = Bench(client).feed(RECORDS[:half], NOW)
    bench.save()
    apply_settings(bench, risk_window=300)
    change = (bench := Bench(client)).save()
    assert {alert.outcome for alert in change.alerts} == {"dropped"}
    assert {bar["backfill"] for bar in unsent(change, "bars")} == {True}
    pipeline = Bench(client).feed(RECORDS[half:], NOW).partition.pipeline
    twin = Bench(client, prefix="twin", risk_window=300).feed(RECORDS, NOW).partition.pipeline
    for symbol in ("S0", "S2"):
        mine, theirs = (it.status(it.table.slots[symbol], 0) for it in (pipeline, twin))
        assert (mine.bars, mine.risk, mine.detectors) == (theirs.bars, theirs.risk, theirs.detectors)


def test_a_bar_width_can_be_dropped_and_a_symbol_can_go_from_levels_to_logs(client):
    ticks = [
        tick("CL", START + 60_000 * t, price) for t, price in enumerate([3.0, -2.0, 1.0, 2.0, 3.0, -1.0])
    ]
    bench = Bench(client, bars=["1m", "2m"], levels=True).feed(ticks, NOW)
    bench.save()
    apply_settings(bench, bars=["1m"])
    bench = Bench(client).feed([tick("CL", START + 60_000 * t, 2.5) for t in (6, 7, 8)], NOW)
    assert [bar["close"] for bar in unsent(bench.save(), "bars")] == [1.0, 2.0, 3.0, 2.5]
    assert [key.decode().rpartition("window:")[2] for key in client.keys("*window*")] == ["1m:CL"]
    Bench(client)


numbers = st.sampled_from([0, 1, -1, 2.5, 250.0, 1e-40, 1e40, 1e300]) | st.floats(
    allow_nan=False, allow_infinity=False
)
times = st.integers(-3, 200).map(lambda minute: START + 60_000 * minute) | st.integers(-(2**64), 2**64)
symbols = st.sampled_from(["A", "CL", "", "\x00"])
any_record = st.one_of(
    st.builds(tick, symbols, times, numbers),
    st.fixed_dictionaries(
        {"type": st.just("adjustment"), "symbol": symbols, "ts": times},
        optional={"split": numbers, "dividend": numbers},
    ),
    st.fixed_dictionaries({"type": st.just("mark"), "symbol": symbols, "ts": times}),
    st.fixed_dictionaries({"type": st.just("clock"), "ts": times}),
    st.lists(st.tuples(times, numbers), max_size=4).map(
        lambda pairs: {
            "type": "history",
            "symbol": "A",
            "bar": "1m",
            "ts": sorted(ts for ts, _ in pairs),
            "closes": [it for _, it in pairs],
        }
    ),
)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(any_record, min_size=1, max_size=25))
def test_no_sequence_of_records_stops_the_stream_or_spoils_the_state(client, records):
    client.flushall()
    bench = Bench(client, symbols=[{"match": "CL", "levels": True}])
    checkpoint = bench.feed([json.dumps(record).encode() for record in records], NOW).save()
    assert all(
        bar["low"] <= bar["close"] <= bar["high"] and bar["adjustment"] > 0
        for bar in unsent(checkpoint, "bars")
    )
    assert Bench(client).partition.progress.offset == len(records)
