"""A symbol that is stored early, for its alert, ends up as if the whole partition had been."""

import json
import random

import msgspec
import pytest

from bubblewatch.engine import InputError
from bubblewatch.streaming.state.checkpoint import take_alerts
from bubblewatch.streaming.state.format import FORMAT, StateError
from bubblewatch.streaming.state.maintenance.downgrading import downgrade
from bubblewatch.streaming.state.maintenance.resetting import reset_offsets, reset_symbols
from bubblewatch.streaming.worker.owned_partition import LogFacts, check_offsets
from tests.streaming.market import START, SYMBOLS, rounds, stored_state
from tests.streaming.rig import Bench, Record, encode

NOW = START + 10**9


def log():
    """Five ticks to a record. After each round a clock closes the last bar, and every symbol gets a late tick
    and a dividend, so that each kind of record is among those that are passed over."""
    values, times = [], []
    for number, records in enumerate(rounds()):
        arrays, ts = records[: len(SYMBOLS)], records[0][-1]["ts"]
        values += [it[first : first + 5] for first in range(0, len(arrays[0]), 5) for it in arrays]
        values += records[len(SYMBOLS) :]
        times += [NOW + 100_000 * number] * (len(values) - len(times))
        values += [{"type": "clock", "ts": times[-1] + 50_000}]
        values += [{"symbol": it, "ts": START, "price": 100.0} for it in SYMBOLS]
        values += [{"type": "adjustment", "symbol": it, "ts": ts + 1, "dividend": 0.01} for it in SYMBOLS]
        times += [times[-1] + 50_000] * (len(values) - len(times))
    keys = [(it[0] if isinstance(it, list) else it).get("symbol", "").encode() for it in values]
    return list(map(Record, map(encode, values), range(len(values)), times, keys))


LOG = log()


@pytest.fixture
def client(valkey):
    with valkey.client() as opened:
        yield opened


def read_on(bench, count):
    first = bench.partition.progress.offset or 0
    return bench.feed(LOG[first : first + count])


def save_alerts(bench):
    checkpoint = take_alerts(bench.partition, bench.store.meta().progress)
    if checkpoint:
        bench.store.write(checkpoint)
    return checkpoint


def outcome(bench):
    batches = [outgoing for _, outgoing in bench.store.outbox_batches()]
    records = [it for each in batches for it in (*each.unsent, *each.bar_records(0, len(each.symbols)))]
    by_symbol = sorted(
        (it for it in records if it.topic != "dead_letters"), key=lambda it: (it.topic, it.key)
    )
    stream = [fields[b"alert"] for _, fields in bench.store.client.xrange(bench.store.keys.alerts)]
    return {
        "state": stored_state(bench.store.client, bench.registry),
        "alerts and bars, in each symbol's order": [it.value for it in by_symbol],
        "stream": sorted(stream),
        "dead letters": {it.value for it in records if it.topic == "dead_letters"},
    }


def ahead_by_an_alert(client):
    """A worker's state after it has stored an alert and no more. Also that alert's symbol."""
    bench = read_on(Bench(client), 1)
    while True:
        bench.save()
        if checkpoint := save_alerts(read_on(bench, 48)):
            return bench, checkpoint.alerts[0].symbol


@pytest.mark.parametrize("seed", range(4))
def test_crashes_after_an_alert_change_no_byte_and_repeat_no_alert(client, seed):
    whole, bench, rng = read_on(Bench(client, prefix="whole"), len(LOG)), Bench(client), random.Random(seed)
    whole.save()
    read_on(bench, 1).save()
    crashes_while_ahead = 0
    while bench.partition.progress.offset < len(LOG):
        read_on(bench, rng.randrange(1, 60))
        if (bench.partition.pipeline.output.alerts and not save_alerts(bench)) or rng.random() < 0.15:
            bench.save()
        if rng.random() < 0.15:
            bench = Bench(client)
            crashes_while_ahead += bool(bench.partition.progress.ahead)
    bench.save()
    assert crashes_while_ahead >= 5
    assert bench.store.meta().progress.ahead == {}
    assert outcome(bench) == outcome(whole)


def test_only_the_alerting_symbols_are_written_and_with_their_bars(client):
    bench, _ = ahead_by_an_alert(client)
    sequence, outgoing = list(bench.store.outbox_batches())[-1]
    alerting = {json.loads(it.value)["symbol"] for it in outgoing.unsent if it.topic == "alerts"}
    progress = bench.store.meta().progress
    assert progress.ahead == dict.fromkeys(alerting, progress.offset + 48)
    assert (sequence, set(outgoing.symbols)) == (bench.store.sequence, alerting)
    assert not alerting & set(bench.save().screens.names)


def test_a_clock_that_a_symbol_has_had_does_not_close_its_later_bar(client):
    """As it would where the broker's own clock has stepped back since."""
    bench = Bench(client).feed([{"symbol": it, "ts": NOW, "price": 1.0} for it in ("ahead", "other")], NOW)
    bench.partition.progress.ahead = {"ahead": 3}
    clock = {"type": "clock", "ts": NOW + 100_000}
    closed = [bench.feed([clock], clock["ts"]).save().outgoing.symbols for _ in range(2)]
    assert closed == [["other"], ["ahead"]]


def test_a_forwarded_record_waits_for_its_offset_to_be_stored(client):
    """Or a `state repartition` in between would have it applied both here and there."""
    Bench(client, 1).feed([{"symbol": "away", "ts": START, "price": 1.0}], NOW).save()
    bench, _ = ahead_by_an_alert(client)
    bench.save()
    bench.feed([{"symbol": "away", "ts": START + 1, "price": 1.0}], NOW)
    while not bench.partition.pipeline.output.alerts:
        read_on(bench, 48)
    assert "ticks" not in {it.topic for it in save_alerts(bench).outgoing.unsent}
    assert [it.partition for it in bench.save().outgoing.unsent] == [1]


def test_a_log_that_ends_before_a_symbols_place_halts_the_partition_until_its_offsets_are_reset(client):
    bench, _ = ahead_by_an_alert(client)
    progress = bench.store.meta().progress
    check_offsets(0, progress, LogFacts(None, 0, progress.offset + 48))
    with pytest.raises(StateError, match="cut short") as raised:
        check_offsets(0, progress, LogFacts(None, 0, progress.offset + 47))
    bench.store.halt(raised.value)
    reset_offsets(bench.registry)
    assert bench.store.meta().progress.ahead == {}


def test_records_that_take_the_offsets_of_lost_ones_are_not_passed_over(client):
    bench, symbol = ahead_by_an_alert(client)
    before = bench.store.meta().progress
    after = bench.store.meta().progress
    after.go_back(before.offset + 10)
    assert (after.offset, after.ahead[symbol]) == (before.offset, before.offset + 10)
    after.go_back(before.offset - 1)
    assert (after.offset, after.ahead) == (before.offset - 1, {})


def test_the_earlier_release_is_never_given_a_symbol_that_is_ahead(client):
    bench, symbol = ahead_by_an_alert(client)
    progress = msgspec.structs.replace(bench.store.meta().progress, checkpointed_at=0)
    client.hset(bench.store.keys.meta, "progress", msgspec.json.encode(progress))
    with pytest.raises(InputError, match=f"ticks of .*'{symbol}'.* twice"):
        downgrade(bench.registry, 1)
    assert bench.store.meta().format == FORMAT
    reset_symbols(bench.registry, list(progress.ahead))
    downgrade(bench.registry, 1)
    assert bench.store.meta().format == 1
