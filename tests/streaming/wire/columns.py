"""Seeded columns for `json_records`, and msgspec's own spelling of the same records."""

import msgspec
import numpy as np

from bubblewatch.streaming.wire.json_records import Choice, Only, json_records

WORDS = ["", "a,b", 'say "1e+5"', "line\nbreak", "<b>é</b>\\", "\u2028💹", "x" * 300, None, True]
EDGES = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1.7976931348623157e308, 9007199254740993.0, 0.1 + 0.2]


def check_against_msgspec(rng):
    count = int(rng.integers(1, 200))
    any_bits = rng.integers(0, 2**64, count, np.uint64).view(np.float64)
    round_ones = rng.integers(-20, 20, count) * 10.0 ** rng.integers(-25, 25, count)
    integers = rng.integers(-(2**63), 2**63, count) >> rng.integers(0, 64, count)
    edges, picks, chosen = (
        rng.choice(EDGES, count),
        rng.integers(0, len(WORDS), count),
        rng.random(count) < 0.5,
    )
    optional = Only(chosen, [b",", round_ones, b",", Choice(WORDS, picks[::-1])])
    parts = [b"[", any_bits, b",", integers, b",", Choice(WORDS, picks), optional, b",", edges, b"]"]
    expected = [
        [any_bits[n].item(), integers[n].item(), WORDS[picks[n]]]
        + [round_ones[n].item(), WORDS[picks[-1 - n]]] * bool(chosen[n])
        + [edges[n].item()]
        for n in range(count)
    ]
    assert list(json_records(parts, count)) == list(map(msgspec.json.encode, expected))
