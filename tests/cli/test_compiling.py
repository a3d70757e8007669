"""A first run says that it compiles, and how far it is."""

import os
import subprocess
import sys

import pytest

from bubblewatch.cli import compiling
from tests.streaming.standalone.watcher import prices


def test_a_first_run_tells_its_progress_and_a_second_is_silent(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    prices([f"S{n}" for n in range(100)], 300).to_csv(tmp_path / "prices.csv")
    command = [sys.executable, "-m", "bubblewatch.cli", "replay", tmp_path / "prices.csv", "--json"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert "Compiling the numerical code in 2 parts" in first.stderr and "Compiled 1 of 2" in first.stderr
    assert "Compil" not in second.stderr
    assert first.stdout == second.stdout and first.stdout.count('"as_index"') > 100
    assert not any("streaming" in it.parent.name for it in (tmp_path / "kernels").glob("*/*.nbc"))


def test_a_first_run_that_is_refused_ends_at_once_and_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "bubblewatch.cli", "replay", tmp_path / "none.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        assert "none.csv" in process.communicate()[1]
    assert process.returncode == 2
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@pytest.mark.parametrize("part", compiling._NEEDS["demo"], ids=lambda part: part.title)
def test_each_part_compiles_the_kernel_that_it_is_known_by(part):
    part.exercise()
    assert not part.is_due()
