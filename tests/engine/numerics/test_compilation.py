import shutil
import subprocess
import sys

import pytest

from bubblewatch.engine.detectors import calibration
from bubblewatch.engine.numerics import kernel_cache

FIGURES = """
import numpy as np
from bubblewatch.engine import Monitor

monitor, rng = Monitor(row_label="1ms"), np.random.default_rng(1)
for symbol in map(str, range(200)):
    monitor.update_many(symbol, np.arange(300), np.exp(rng.normal(0.002, 0.01, 300).cumsum()))
    print(monitor.status(symbol))
"""


def test_a_process_that_compiles_and_one_that_loads_the_cache_agree_to_the_last_bit(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    compiled, cached = (subprocess.check_output([sys.executable, "-c", FIGURES], text=True) for _ in range(2))
    assert compiled.count("as_index=0.") > 200 and any(tmp_path.rglob("*.nbc"))
    assert compiled.splitlines() == cached.splitlines()


CALLER = """
from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.trial.far import between

@kernel
def caller():
    return between.relay()
"""
BETWEEN = """
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.trial.farther.callee import (
    answer,
)

@inner_kernel
def relay():
    return answer()
"""
CALLEE = """
from bubblewatch.engine.numerics.compilation import inner_kernel

@inner_kernel
def answer():
    return {}
"""
CALL = "from bubblewatch.trial.near.caller import caller; print(caller(), len(caller.stats.cache_hits))"


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """Writes a module of a package beside ours, in which a kernel calls through two other folders."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")

    def write(name, text):
        path = tmp_path / "bubblewatch" / "trial" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    for name, text in {"near/caller.py": CALLER, "far/between.py": BETWEEN}.items():
        write(name, text)
    write("farther/callee.py", CALLEE.format(1))
    return write


def call():
    return subprocess.check_output([sys.executable, "-c", CALL], text=True).split()


def test_a_changed_callee_in_another_folder_is_compiled_again_and_nothing_else_is(trial):
    assert call() == ["1", "0"]
    trial("near/unrelated.py", "")
    assert call() == ["1", "1"]
    trial("farther/callee.py", CALLEE.format(2))
    assert call() == ["2", "0"]


def test_kernels_run_where_no_cache_can_be_written(trial, tmp_path, monkeypatch):
    trial("near/__pycache__", "a file, which stops root too")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "bubblewatch" / "trial" / "near" / "__pycache__"))

    assert call() == call() == ["1", "0"]


def test_boundaries_are_cached_by_all_the_source_that_they_depend_on(monkeypatch):
    def digest(changed):
        monkeypatch.setattr(
            kernel_cache, "_source", lambda name: source(name) and source(name) + b"#" * (name == changed)
        )
        return kernel_cache.source_digest.__wrapped__(calibration.__name__)

    source = kernel_cache._source
    assert (
        digest("bubblewatch.engine.numerics.arithmetic") != digest("") == digest("bubblewatch.engine.alerts")
    )


def test_processes_that_start_together_compile_a_kernel_once(trial):
    started = [
        subprocess.Popen([sys.executable, "-c", CALL], stdout=subprocess.PIPE, text=True) for _ in range(3)
    ]
    assert sorted(it.communicate()[0].split() for it in started) == [["1", "0"], ["1", "1"], ["1", "1"]]


def test_a_chosen_folder_serves_other_installs_and_keeps_each_release(trial, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    assert call() == ["1", "0"]
    shutil.copytree(tmp_path / "bubblewatch", tmp_path / "other" / "bubblewatch")
    trial("farther/callee.py", CALLEE.format(2))
    assert call() == ["2", "0"]
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "other"))
    assert call() == ["1", "1"]
