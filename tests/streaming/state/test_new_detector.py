"""The recipe for a new detector in docs/architecture.md, followed on a copy of the source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from bubblewatch.engine import detectors
from bubblewatch.streaming.state import layouts
from tests.streaming.market import START, rounds
from tests.streaming.rig import Bench

DETECTOR = """
from bubblewatch.engine.detectors.readings import Detector, offer
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import INT, UP


@inner_kernel
def watch(detectors, design, ring, cleaned, scale, reading):
    detectors.streak = detectors.streak + 1 if cleaned > 0.0 else 0
    if scale and design.robust:
        offer(reading, UP, detectors.streak + 1.0, scale, 0.0)


DETECTOR = Detector("streak", watch, share=0.1, state={"streak": INT})
"""
GO_ON = """
import json, sys, numpy as np, redis
from bubblewatch.streaming.state.format import FORMAT, window_capacity
from bubblewatch.streaming.state.reader import PartitionReader
from tests.streaming.market import START, rounds
from tests.streaming.rig import Bench

client = redis.Redis.from_url(sys.argv[1])
Bench(client).feed([it for each in rounds()[20:25] for it in each], START + 10**9).save()
bench = Bench(client).feed([it for each in rounds()[25:] for it in each], START + 10**9)
outgoing = bench.save().outgoing
bar = json.loads(list(outgoing.bar_records(0, len(outgoing.symbols)))[-1].value)
reader, settings = PartitionReader(client, bench.registry.keys, 0), bench.partition.pipeline.settings
[window] = reader.windows(bench.store.track_fields()[:1], window_capacity(settings)).windows
print(FORMAT, bar["detectors"][-1]["name"], *window["directions"][[0, -1], 3])
"""


def test_a_fourth_detector_is_a_file_and_a_line_and_goes_on_from_stored_state(valkey, tmp_path):
    with valkey.client() as client:
        Bench(client).feed([it for each in rounds()[:20] for it in each], START + 10**9).save()
    copy = tmp_path / "bubblewatch" / "engine"
    shutil.copytree(Path(detectors.__file__).parents[1], copy)
    (copy / "detectors" / "streak.py").write_text(DETECTOR)
    ensemble = copy / "detectors" / "ensemble.py"
    source = ensemble.read_text().replace("cusum, fluc\n", "cusum, fluc, streak\n")
    ensemble.write_text(
        source.replace("backward_cusum.DETECTOR)", "backward_cusum.DETECTOR, streak.DETECTOR)")
    )

    environment = os.environ | {
        "PYTHONPATH": str(tmp_path),
    }
    command = [sys.executable, "-c", GO_ON, valkey.url]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[3], env=environment, text=True)
    assert printed.split() == [str(layouts.CURRENT.number + 1), "streak", "0", "1"]
