"""Migration by field name."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from bubblewatch.engine.numerics.rows import FLOAT, INT, row_type
from bubblewatch.streaming.state import layouts
from bubblewatch.streaming.state.format import seal, unseal
from bubblewatch.streaming.state.layouts import CURRENT, LAYOUTS, migrated


def test_fields_are_matched_by_name_at_every_depth_and_arrays_from_the_front():
    old = np.zeros(2, row_type(gone=INT, inner=(row_type(a=INT, b=FLOAT), 2), kept=FLOAT))
    old["kept"], old["inner"]["b"] = [1.5, 2.5], [[1, 2], [3, 4]]
    new = migrated(old, row_type(kept=FLOAT, added=INT, inner=(row_type(b=FLOAT, c=INT), 3)))
    assert (new["kept"].tolist(), new["added"].tolist()) == ([1.5, 2.5], [0, 0])
    assert new["inner"]["b"].tolist() == [[1, 2, 0], [3, 4, 0]]


def test_a_field_that_a_stored_symbol_lacks_is_that_of_a_new_symbol():
    old = np.array([((7.0,),)], [("screen", [("price", FLOAT)])])
    new = migrated(old, CURRENT.symbol_type(2))
    assert new["screen"]["price"] == 7 and new["screen"]["newest"] < 0
    assert new["bars"]["adjustment"].tolist() == [[1, 1]]


def test_the_current_layout_is_pinned():
    """Or the next release could not read this one's rows. `make schemas` pins it."""
    assert Path(layouts.__file__).with_name(f"{CURRENT.number}.json").read_bytes() == CURRENT.pinned()


def test_rows_of_all_formats_may_lie_side_by_side():
    values = []
    for layout in LAYOUTS:
        row = np.zeros(1, layout.rows["track"])
        row["close"] = layout.number
        values.append(bytes(seal(row)))
    rows, whole = unseal([*values, values[0][:-1] + bytes([values[0][-1] ^ 1])], CURRENT.rows["track"])
    assert whole.tolist() == [True] * len(LAYOUTS) + [False]
    assert rows["close"][:-1].tolist() == [layout.number for layout in LAYOUTS]


GO_ON = """
import sys, redis
from tests.streaming.market import START, rounds
from tests.streaming.rig import Bench
from bubblewatch.streaming.state.format import FORMAT

bench = Bench(redis.Redis.from_url(sys.argv[1]), prefix=sys.argv[2])
records = [it for each in rounds()[int(sys.argv[3]) : int(sys.argv[4])] for it in each]
print(FORMAT, *(alert.id for alert in bench.feed(records, START + 10**9).save().alerts))
assert sum(len(batch.symbols) for _, batch in bench.store.outbox_batches())
"""


def test_a_later_release_with_a_new_field_in_its_windows_goes_on_from_this_one(valkey, tmp_path):
    def go_on(prefix, first, stop, **variables):
        command = [sys.executable, "-c", GO_ON, valkey.url, prefix, str(first), str(stop)]
        version, *alerts = subprocess.check_output(
            command, cwd=root, env=os.environ | variables, text=True
        ).split()
        return int(version), alerts

    root, later = Path(__file__).parents[3], tmp_path / "bubblewatch" / "streaming"
    shutil.copytree(Path(layouts.__file__).parents[2], later)
    source = later / "state" / "layouts" / "__init__.py"
    source.write_text(source.read_text().replace('("gain", "<f8"),', '("turnover", "<f8"), ("gain", "<f8"),'))

    before = go_on("upgraded", 0, 14)[1]
    version, between = go_on("upgraded", 14, 20, PYTHONPATH=str(tmp_path))
    after = go_on("upgraded", 20, 30, PYTHONPATH=str(tmp_path))[1]
    assert version == CURRENT.number + 1 and before and between and after
    assert before + between + after == go_on("undisturbed", 0, 30)[1]
