"""`python -m tests.streaming.wire.with_bounds_checks [ROUNDS]`: the parsers on bad input, with checked kernels."""

import os
import random
import sys

import numba
import numpy as np
import pytest

from bubblewatch.engine.numerics import compilation

os.environ["NUMBA_BOUNDSCHECK"] = "1"
numba.config.reload_config()
compilation._OPTIONS["cache"] = False  # a cached kernel would lack the checks

from bubblewatch.streaming.wire import Records  # noqa: E402
from bubblewatch.streaming.wire.batch_building import batch_contents  # noqa: E402
from bubblewatch.streaming.worker.reading.fast_json import scan  # noqa: E402
from bubblewatch.streaming.worker.reading.symbol_names import SymbolNames  # noqa: E402
from tests.streaming.wire import batches, columns  # noqa: E402
from tests.streaming.worker.reading import spellings  # noqa: E402


def main(rounds):
    unpadded = np.frombuffer(b'{"symbol":"' + 50 * b"A", np.uint8)
    with pytest.raises(IndexError):  # so the checks are on
        scan(Records(unpadded, spellings.records_of([spellings.TICK]).rows, 1), SymbolNames())
    rng = random.Random(rounds)
    for _ in range(rounds):
        batches.check_a_sound_log(rng)
        batches.check_a_spoiled_batch(rng)
        batches.check_damage_in_transit(rng)
        values = [batches.spoiled(rng, spellings.usual_record(rng)[0]) for _ in range(20)]
        spellings.check_against_the_decoder(values)
        columns.check_against_msgspec(np.random.default_rng(rng.getrandbits(32)))
        list(batch_contents(values, values, rng.randrange(5000)))
    for end in range(len(spellings.REAL_TICK)):  # each cut, as the last thing in the text
        spellings.check_against_the_decoder([spellings.REAL_TICK[:end]])
    shortest = b'{"symbol":"","ts":0,"price":0}'
    assert spellings.check_against_the_decoder([b"[%b]" % b",".join([shortest] * 999), b"{"]) == 1


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
