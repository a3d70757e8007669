"""The short cut against the standard library and the JSON decoder."""

import random
from datetime import date, timedelta

import numpy as np
import pytest

from bubblewatch.streaming.worker.reading.fast_json import scan
from bubblewatch.streaming.worker.reading.symbol_names import SymbolNames
from tests.streaming.worker.reading.spellings import (
    REAL_TICK,
    TICK,
    check_against_the_decoder,
    decode,
    edits_of,
    flat,
    records_of,
    usual_record,
)


def test_it_takes_every_usual_spelling_and_reads_what_was_meant():
    rng = random.Random(1)
    values, meant = zip(*(usual_record(rng) for _ in range(3000)), strict=True)
    assert check_against_the_decoder(values) == len(values)
    assert flat(decode(values)) == [(record, *it) for record, ticks in enumerate(meant) for it in ticks]


def test_prices_are_the_nearest_doubles():
    rng = random.Random(2)
    texts = [f"{rng.randrange(10 ** rng.randrange(1, 19))}e{rng.randrange(-24, 4)}" for _ in range(100_000)]
    for _ in range(20_000):  # around the most digits that fit
        digits = "0" * rng.randrange(4) + str(rng.randrange(10 ** rng.randrange(15, 22)))
        point = rng.randrange(1, 5)
        texts.append(f"{int(digits[:point])}.{digits[point:]}")
    # Exactly between two doubles, and one digit to either side.
    texts += [f"{10 * (2**52 + rng.randrange(2**52)) + last}e-1" for _ in range(3000) for last in (4, 5, 6)]
    ticks, unusual = scan(records_of([TICK.replace(b"2.5", it.encode()) for it in texts]), SymbolNames())
    assert ticks.prices.tolist() == [float(texts[record]) for record in ticks.records]
    assert len(unusual) < len(texts) / 4


def test_the_calendar():
    days = [date(1896, 1, 1) + timedelta(days) for days in range(0, 80_000, 3)]
    real = [b'{"symbol":"A","ts":"%bT00:00:00Z","price":1}' % str(day).encode() for day in days]
    assert check_against_the_decoder(real) == len(real)
    every = [(year, month, day) for year in (1900, 2000, 2023) for month in range(14) for day in range(33)]
    spelled = [b'{"symbol":"A","ts":"%d-%02d-%02d 00:00:00","price":1}' % it for it in every]
    assert check_against_the_decoder(spelled) == 365 + 366 + 365


@pytest.mark.parametrize("whole", [b"[" + TICK + b", " + TICK + b"]", REAL_TICK], ids=["array", "real"])
def test_it_takes_no_damaged_record_that_the_decoder_would_read_otherwise(whole):
    values = edits_of(whole)
    assert 500 < check_against_the_decoder(values) < len(values) / 3


def test_many_names_are_told_apart_across_calls():
    names, rng = SymbolNames(), np.random.default_rng(0)
    for _ in range(3):
        sent = rng.integers(0, 30_000, 20_000).tolist()
        ticks, _ = scan(records_of([b'{"symbol":"%d","ts":1,"price":1}' % it for it in sent]), names)
        assert [int(names.names[number]) for number in ticks.symbols] == sent
    assert len(set(names.names)) == len(names.names)
