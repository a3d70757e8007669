"""Our reading and building of record batches against kafka-python's."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from bubblewatch.streaming.wire import record_batches
from bubblewatch.streaming.wire.batch_building import batch_contents
from bubblewatch.streaming.wire.compression import LARGEST_BATCH
from bubblewatch.streaming.wire.record_batches import DamagedBatchError
from tests.streaming.wire import batches
from tests.streaming.wire.batches import CODECS, content_of, sealed, split


def plain(first, values, name="none", span=None):
    number, compress = CODECS[name]
    content = compress(content_of([(place, 0, None, it, []) for place, it in enumerate(values)]))
    return sealed(content, first, span or len(values) - 1, len(values), number)


def test_sound_logs_read_as_kafka_python_reads_them():
    rng = random.Random(1)
    assert sum(batches.check_a_sound_log(rng) for _ in range(150)) > 4000


def test_a_spoiled_batch_is_read_as_kafka_python_reads_it_or_refused_whole():
    rng = random.Random(2)
    assert 25 < sum(batches.check_a_spoiled_batch(rng) for _ in range(200)) < 150


def test_damage_in_transit_invents_no_record():
    rng = random.Random(3)
    for _ in range(150):
        batches.check_damage_in_transit(rng)


def test_a_batch_that_fails_its_checksum_is_never_passed_over():
    good, bad = plain(0, [b"a"]), plain(1, [b"b"]).replace(b"\2b", b"\2c")
    records = split(good + bad + plain(2, [b"d"]))
    assert (list(records.values()), records.next_offset) == ([b"a"], 1)
    with pytest.raises(DamagedBatchError, match="offset 1"):
        split(bad, 1)


@pytest.mark.parametrize("name", sorted(CODECS.keys() - {"none"}))
def test_a_batch_that_would_grow_too_large_is_refused_and_its_neighbours_are_not(name):
    records = split(plain(0, [b"a"], name) + plain(1, [bytes(LARGEST_BATCH)], name) + plain(2, [b"b"], name))
    assert (list(records.values()), records.next_offset, records.missing) == ([b"a", b"b"], 3, 0)
    assert [(it.offset, it.reason) for it in records.unreadable] == [(1, "too_large")]


def test_a_fetch_that_would_grow_too_large_is_taken_in_parts(monkeypatch):
    monkeypatch.setattr(record_batches, "ENOUGH_BYTES", 1500)
    assert split(b"".join(plain(offset, [bytes(1000)], "zstd") for offset in range(5))).next_offset == 2


def test_holes_are_counted_and_markers_are_no_holes():
    marker = sealed(content_of([(0, 0, bytes(4), bytes(6), [])]), 10, 0, 1, batches.CONTROL, 1)
    records = split(plain(2, [b"a", b"b"], span=4) + marker + plain(11, [b"c"]))
    assert (len(records), records.missing, records.next_offset) == (3, 8, 12)


def test_batches_are_built_as_kafka_python_builds_them():
    rng = random.Random(4)
    sizes = [0, 1, 57, 58, 63, 64, 8191, 8192, 30_000, *(rng.randrange(70) for _ in range(9000))]
    keys, values = [rng.randbytes(rng.randrange(70)) for _ in sizes], list(map(rng.randbytes, sizes))
    for most in (20_000, 10**7):
        done = 0
        for count, content in batch_contents(keys, values, most):
            assert content == content_of([(n, 0, keys[done + n], values[done + n], []) for n in range(count)])
            assert len(content) <= most or count == 1
            done += count
        assert done == len(sizes)


def test_no_kernel_leaves_its_arrays():
    command = [sys.executable, "-m", "tests.streaming.wire.with_bounds_checks"]
    run = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
