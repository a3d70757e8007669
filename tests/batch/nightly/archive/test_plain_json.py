import msgspec
import numpy as np
import pytest

from bubblewatch.batch.nightly.archive import plain_json
from bubblewatch.batch.nightly.archive.plain_json import plain_table
from bubblewatch.batch.nightly.archive.tables import table_of
from bubblewatch.schemas.bars import Bar
from tests.batch.nightly.markets import walk


def general(values):
    return table_of(Bar, [msgspec.json.decode(value, type=Bar) for value in values])


def test_the_workers_bars_give_the_general_decoder_s_table(tape):
    values = tape.trade(
        "ä, {1}]", walk(150, 1) * 1e-9, first=-20_000, backfill=True, suspected=-19_990
    ).topics["bars"]
    for part in (values, values[:5], values[-1:]):
        assert plain_table(Bar, part).equals(general(part))


@pytest.mark.parametrize(
    "change",
    [
        {"symbol": 'a"b'},
        {"symbol": None},
        {"close": "1.5"},
        {"ticks": 1.5},
        {"backfill": 1},
        {"version": 2},
        {"ts": "soon"},
        {"detectors": [{"name": "a", "statistic": 1, "boundary": 1, "direction": "up"}] * 9},
        {"more": 1},
    ],
)
def test_anything_else_is_left_to_the_general_decoder(tape, change):
    assert plain_table(Bar, [tape.altered("bars", 300)]) is not None
    assert plain_table(Bar, [tape.altered("bars", 300, **change)]) is None


def test_damaged_records_are_refused_or_read_alike_and_never_out_of_bounds(tape, monkeypatch):
    for name in ("_scan", "_value", "_is_digit"):  # as plain Python, which checks every index
        monkeypatch.setattr(plain_json, name, getattr(plain_json, name).py_func)
    plan = plain_json._plan(Bar)
    monkeypatch.setattr(plain_json, "_plan", lambda _: plan.view(np.recarray))
    rng, whole, read = np.random.default_rng(0), tape.topics["bars"][300], 0
    for _ in range(400):
        at, piece = (
            rng.integers(len(whole)),
            rng.choice([b"", b"7", b"7", b"n", b'"', b",", b"]", b"}", b"\xff"]),
        )
        damaged = whole[:at] + piece + (whole[at + 1 :] if rng.random() < 0.8 else b"")
        if (table := plain_table(Bar, [damaged])) is not None:
            read += 1
            assert table.equals(general([damaged])), damaged
    assert read > 10
