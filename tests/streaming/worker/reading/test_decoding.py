import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.schemas.dead_letters import REASONS
from bubblewatch.streaming.worker.reading.decoding import DEEPEST_NESTING, LARGEST_RECORD, Command, Refusal
from bubblewatch.streaming.worker.reading.fast_json import Ticks
from tests.streaming.worker.reading.spellings import TICK, decode, flat


def refusals(steps):
    return [step for step in steps if isinstance(step, Refusal)]


@pytest.mark.parametrize(
    "value",
    [
        TICK,
        b"[" + TICK + b"]",
        b"\0\0\0\0\7" + TICK,
        b"\0\0\0\0\7\n[" + TICK.replace(b"2.5", b"2.5000000000000000000000") + b"]",
        b'{"symbol":"A","ts":1700000000000,"price":"2.50"}',
        b'{"symbol":"A","ts":"2023-11-14T22:13:20+00","price":"2.50"}',
        b"\xef\xbb\xbf" + TICK + b"\r\n",
        b'{"price":2.5,"ts":"2023-11-14T22:13:20Z","symbol":"A"}',
        b'{"symbol":"A","ts":"2023-11-14T23:13:20.000400+01:00","price":2.5}',
        b'{"symbol":"A","ts":"2023-11-14 22:13:20","price":2.5}',
        b'{"symbol":"A","ts":1.7e12,"price":2.5,"version":1}',
        b'{"symbol":"A","ts":1700000000000,"price":2.5,"type":"trade","size":3,"note":"[[[[[[[[[[[[[[[[[[[[\\""}',
    ],
)
def test_spellings_of_one_tick(value):
    assert flat(decode([value])) == [(0, "A", 1_700_000_000_000, 2.5)]


def test_a_date_alone_is_its_midnight():
    assert flat(decode([b'{"symbol":"A","ts":"1970-01-02","price":1}'])) == [(0, "A", 86_400_000, 1.0)]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b"7", "malformed"),
        (TICK + TICK, "malformed"),
        (b'{"symbol":"A","ts":1}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":NaN}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":1,"version":2}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":"1,5"}', "invalid_price"),
        (b'{"symbol":"A","ts":1,"price":""}', "invalid_price"),
        (b'{"symbol":"A","ts":1,"price":"NaN"}', "invalid_price"),
        (b'{"symbol":"\xff","ts":1,"price":1}', "malformed"),
        (b'{"symbol":"A","ts":"2023-02-29T00:00:00Z","price":1}', "invalid_time"),
        (b"\0\0\0\0\7\2A", "malformed"),
        (b'{"symbol":"A","ts":1,"price":1e999}', "invalid_price"),
        (b'{"symbol":"A","ts":1,"price":true}', "invalid_price"),
        (b'{"symbol":7,"ts":1,"price":1}', "invalid_symbol"),
        (b'{"symbol":"A","ts":"noon","price":1}', "invalid_time"),
        (b'{"symbol":"A","ts":"1700000000000","price":1}', "invalid_time"),
        (b'{"symbol":"A","ts":99999999999999999999,"price":1}', "invalid_time"),
        (b'{"type":"adjustment","symbol":"A","ts":1,"price":0.5}', "malformed"),
        (
            b'{"symbol":"A","ts":1,"price":1,"x":' + b"[" * DEEPEST_NESTING + b"]" * DEEPEST_NESTING + b"}",
            "too_deep",
        ),
        (b"[" * 500_000, "too_deep"),
        (TICK + b" " * LARGEST_RECORD, "too_large"),
    ],
    ids=lambda it: repr(it)[:50],
)
def test_a_bad_record_is_refused_and_its_neighbours_are_not(value, reason):
    steps = decode([TICK, value, TICK])
    assert [(it.record, it.reason) for it in refusals(steps)] == [(1, reason)]
    assert [row[0] for row in flat(steps)] == [0, 2]


def test_a_tombstone_is_passed_over():
    steps = decode([TICK, None, TICK])
    assert (refusals(steps), [row[0] for row in flat(steps)]) == ([], [0, 2])


def test_a_bad_tick_in_an_array_goes_alone():
    steps = decode([b"[" + b",".join([TICK, b'{"symbol":"A"}', TICK]) + b"]"])
    assert len(flat(steps)) == 2
    assert [it.part for it in refusals(steps)] == [b'{"symbol":"A"}']


def test_a_command_keeps_its_place_between_ticks():
    steps = decode([TICK, b'{"type":"mark","symbol":"A","ts":5}', TICK])
    assert [type(step) for step in steps] == [Ticks, Command, Ticks]
    assert [row[0] for row in flat(steps)] == [0, 2]


scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["mark", "clock"])
)
fields = st.dictionaries(
    st.sampled_from(["symbol", "ts", "price", "type", "version", "x"]),
    scalars | st.lists(scalars, max_size=2),
)
documents = (fields | st.lists(fields | scalars, min_size=1, max_size=3)).map(
    lambda it: json.dumps(it).encode()
)
mutants = st.builds(
    lambda at, junk: TICK[:at] + junk + TICK[at + 1 :], st.integers(0, len(TICK)), st.binary(max_size=3)
)


@settings(max_examples=300)
@given(
    st.lists(
        st.just(TICK) | documents | mutants | st.binary(max_size=30).filter(lambda it: it.strip() != b"[]"),
        max_size=6,
    )
)
def test_any_bytes_are_accounted_for_and_the_batch_makes_no_difference(values):
    steps = decode(values)
    accounted = {row[0] for row in flat(steps)} | {
        step.record for step in steps if not isinstance(step, Ticks)
    }
    assert accounted == set(range(len(values)))
    assert all(it.reason in REASONS for it in refusals(steps))
    assert flat(steps) == [(i, *row[1:]) for i, value in enumerate(values) for row in flat(decode([value]))]


@pytest.mark.parametrize(
    ("fields", "size"),
    [
        (b'"size":3', 3),
        (b'"size":"0.25"', 0.25),
        (b'"size":1e-30', 1e-30),
        (b'"size":3,"size":4', 4),
        (b'"size":3,"size":null', None),
        *(
            (b'"size":' + odd, None)
            for odd in (b"null", b'"lots"', b'""', b"[1]", b"true", b"1e999", b"NaN", b"-Infinity")
        ),
        (b'"volume":3,"bid_size":4,"last_size":5', None),
    ],
)
def test_a_size_is_read_and_an_odd_one_never_costs_the_tick(fields, size):
    [ticks] = decode([TICK.replace(b"}", b"," + fields + b"}")])
    assert ticks.prices.tolist() == [2.5] and [None if it != it else it for it in ticks.sizes] == [size]


@pytest.mark.parametrize("kind", ["trade", "last_match", "snapshot", "aggTrade", "T", "t", "", "é", 7, None])
def test_a_tick_may_have_a_type_that_no_control_record_could_have(kind):
    assert len(flat(decode([json.dumps(json.loads(TICK) | {"type": kind}).encode()]))) == 1


@pytest.mark.parametrize("kind", ["stop_order", "halt", "no_snapshot"])
def test_an_unknown_control_record_is_no_tick_though_it_has_a_price(kind):
    steps = decode([json.dumps(json.loads(TICK) | {"type": kind}).encode()])
    assert flat(steps) == [] and [it.reason for it in refusals(steps)] == ["unknown_type"]
