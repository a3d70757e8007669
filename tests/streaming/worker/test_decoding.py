import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.schemas.dead_letters import REASONS
from bubblewatch.streaming.worker.decoding import DEEPEST_NESTING, LARGEST_RECORD, Command, Refusal, decode
from bubblewatch.streaming.worker.fast_json import Ticks, scan

TICK = b'{"symbol":"A","ts":1700000000000,"price":2.5}'


def flat(steps):
    """(record, symbol, ts, price) of every tick."""
    runs = [step for step in steps if isinstance(step, Ticks)]
    return [
        (record, it.names[symbol], ts, price)
        for it in runs
        for record, symbol, ts, price in zip(it.records, it.symbols, it.ts, it.prices, strict=True)
    ]


def refusals(steps):
    return [step for step in steps if isinstance(step, Refusal)]


@pytest.mark.parametrize(
    "value",
    [
        TICK,
        b"[" + TICK + b"]",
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
        (None, "malformed"),
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b"7", "malformed"),
        (TICK + TICK, "malformed"),
        (b'{"symbol":"A","ts":1}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":NaN}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":1,"version":2}', "malformed"),
        (b'{"symbol":"A","ts":1,"price":"1"}', "invalid_price"),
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


def scanned(values):
    return scan(values, np.array([len(value) for value in values]))


def by_the_standard_library(values):
    loaded = [json.loads(value) for value in values]
    return [
        (record, tick["symbol"], tick["ts"], float(tick["price"]))
        for record, it in enumerate(loaded)
        for tick in (it if isinstance(it, list) else [it])
    ]


usual_ticks = st.fixed_dictionaries(
    {
        "symbol": st.sampled_from(["A", "AA", "é", ""])
        | st.text(st.characters(min_codepoint=32, exclude_characters='"\\', codec="utf-8"), max_size=6),
        "ts": st.integers(1, 10**18 - 1),
        "price": st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**9), 10**9),
    }
).flatmap(lambda tick: st.permutations(list(tick.items())).map(dict))
usual_records = st.builds(
    lambda it, separators: json.dumps(it, ensure_ascii=False, separators=separators).encode(),
    usual_ticks | st.lists(usual_ticks, min_size=1, max_size=4),
    st.sampled_from([(",", ":"), (", ", ": ")]),
)


@given(st.lists(usual_records, min_size=1, max_size=5))
def test_the_short_cut_takes_every_usual_spelling_and_reads_it_as_json_does(values):
    assert flat([scanned(values)]) == by_the_standard_library(values)


def test_the_short_cut_tells_apart_more_names_than_it_remembers():
    names = np.random.default_rng(0).integers(0, 60_000, 200_000)
    values = [b'{"symbol":"%d","ts":1,"price":1}' % name for name in names]
    ticks = scanned(values)
    assert [int(ticks.names[symbol]) for symbol in ticks.symbols] == names.tolist()


def test_the_short_cut_takes_no_damaged_record_that_json_would_read_otherwise():
    whole, taken = b"[" + TICK + b", " + TICK + b"]", 0
    edits = [b"", *(bytes([byte]) for byte in range(256))]
    cut = [whole[:at] for at in range(len(whole))]
    changed = [
        whole[:at] + it + whole[at + gone :] for at in range(len(whole)) for it in edits for gone in (0, 1)
    ]
    for value in cut + changed:
        if ticks := scanned([TICK, value]):
            assert flat([ticks]) == by_the_standard_library([TICK, value]), value
            taken += 1
    assert 500 < taken < len(changed) / 10
