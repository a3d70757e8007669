"""The wait of a first run, with nothing compiled: this tree against release 0.2, on the same machine."""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "e54d02d"
PACKAGES = ["engine", "schemas", "streaming", "batch", "cli"]
NASDAQ = Path(find_spec("arch").origin).parent / "data" / "nasdaq" / "nasdaq.csv.gz"
DEMO = ["demo", "--exit-when-done", "--seconds", "0", "--port", "0"]
# The command, and the line of its output that ends the wait.
WAITS = {
    "replay": (["replay", str(NASDAQ)], None),
    "demo, to its first alert": (DEMO, " bars): "),
    "demo, to its end": (DEMO, None),
}


def waits(arguments: list[str], tree: Path | None) -> dict[str | None, float]:
    """Seconds to the first alert, and to the end."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels", "BUBBLEWATCH_CACHE_DIR": folder}
        environment |= {"PYTHONPATH": str(tree)} if tree else {}
        command, started, seen = [sys.executable, "-m", "bubblewatch.cli", *arguments], time.monotonic(), {}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
            for line in process.stdout:
                for _, mark in WAITS.values():
                    if mark and mark in line:
                        seen.setdefault(mark, time.monotonic() - started)
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} ended with {process.returncode}")
        return seen | {None: time.monotonic() - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    archive = ["git", "archive", "--prefix=bubblewatch/", RELEASE, *PACKAGES]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive, cwd=ROOT))) as tar:
            tar.extractall(folder, filter="data")
        measured = {}
        for title, (arguments, mark) in WAITS.items():
            if (key := arguments[0]) not in measured:
                measured[key] = [[waits(arguments, it) for it in (None, Path(folder))] for _ in range(runs)]
            ours, theirs = (statistics.median(run[side][mark] for run in measured[key]) for side in (0, 1))
            print(f"{title}: {ours:.1f} s; release 0.2: {theirs:.1f} s; {ours / theirs:.2f}", flush=True)


if __name__ == "__main__":
    main()
