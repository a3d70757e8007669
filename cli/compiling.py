"""A first run compiles the kernels that its command needs side by side, and says how far it is.

Each part is a process that calls its kernels once. The command goes on meanwhile: where it needs a kernel that is
being compiled, it waits, and then loads it. A part that fails only leaves the work to the command.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module

_LOOK_SECONDS = 0.05


def _assess_a_bar() -> None:
    import numpy as np

    from bubblewatch.engine.pipeline import Pipeline
    from bubblewatch.engine.settings import Settings
    from bubblewatch.engine.ticks.buffers import CLOSED

    pipeline = Pipeline(Settings())
    pipeline.table.add("A")
    pipeline.assess(np.zeros(1, CLOSED), silent=True)


def _apply_a_tick() -> None:
    from bubblewatch.engine.monitor import Monitor

    monitor = Monitor()
    monitor.update("A", "2024-01-01", 1.0)
    monitor.advance("2024-01-01")  # no bar closes


def _warm_a_worker() -> None:
    from bubblewatch.engine.detectors.calibration import calibrate
    from bubblewatch.engine.settings import Settings
    from bubblewatch.schemas.stored_settings import store_settings
    from bubblewatch.streaming.worker.warm_up import warm_up

    target = (settings := Settings()).profiles[0].target
    warm_up(store_settings(settings.to_dict(), {target.key: calibrate(target)}))


def _test_a_walk() -> None:
    import numpy as np

    from bubblewatch.batch.bubbles import Simulation, bubble_tests, sign_gsadf

    walk = np.random.default_rng(0).normal(size=100).cumsum()
    bubble_tests(walk, simulation=Simulation(method="wild", draws=19, cache=False))
    sign_gsadf(walk)


@dataclass(frozen=True)
class _Part:
    """`kernel` is the one whose cache tells whether `exercise` has run. An `urgent` one delays the first alert."""

    title: str
    exercise: Callable[[], None]
    kernel: str
    urgent: bool = True

    def is_due(self) -> bool:
        from bubblewatch.engine.numerics.kernel_cache import awaits_compiling

        module, _, name = self.kernel.rpartition(".")
        return awaits_compiling(getattr(import_module(f"bubblewatch.{module}"), name))


_BARS = _Part("the detectors", _assess_a_bar, "engine.state.track.assess")
_TICKS = _Part("ticks into bars", _apply_a_tick, "engine.ticks.ingestion.ingest")
_KAFKA = _Part("Kafka's records", _warm_a_worker, "streaming.worker.reading.fast_json._read_records")
_TESTS = _Part("the nightly tests", _test_a_walk, "batch.bubbles.kernels.plain_windows.backward_sup", False)
_NEEDS = {
    "replay": (_BARS, _TICKS),
    "risk": (_BARS, _TICKS),
    "run": (_BARS, _TICKS, _KAFKA),
    "watch": (_BARS, _TICKS, _KAFKA),
    "demo": (_BARS, _TICKS, _KAFKA, _TESTS),
}
_progress: str | None = None


def progress() -> str | None:
    """In words, while this process waits for urgent parts."""
    return _progress


@contextmanager
def compiling_for(command: str) -> Iterator[None]:
    """Whatever is still being compiled when the block ends is given up."""
    parts = _NEEDS.get(command, ())
    if not any(part.is_due() for part in parts if part.urgent):
        yield
        return
    stop = threading.Event()
    thread = threading.Thread(target=_compile, args=(parts, stop), name="compiling", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _compile(parts: Sequence[_Part], stop: threading.Event) -> None:
    global _progress
    started, urgent = time.monotonic(), [part for part in parts if part.urgent]
    _say(f"Compiling the numerical code in {len(urgent)} parts. Only a first run does this.")
    words = "Compiling the numerical code, which only a first run does: {} of {} parts are done."
    _progress = words.format(0, len(urgent))
    for done, part in enumerate(_finished(urgent, stop), 1):
        _say(f"Compiled {done} of {len(urgent)}, {part.title}, after {time.monotonic() - started:.0f} s.")
        _progress = words.format(done, len(urgent))
    _progress = None
    for _ in _finished([part for part in parts if not part.urgent and not stop.is_set()], stop):
        pass


def _finished(parts: Sequence[_Part], stop: threading.Event) -> Iterator[_Part]:
    """Starts them all, and yields each that succeeds as it ends."""
    quiet = subprocess.DEVNULL
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    running: dict[_Part, subprocess.Popen[bytes]] = {}
    try:
        for part in parts:
            command = [sys.executable, "-m", __name__, part.title]
            running[part] = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment
            )
        while running and not stop.wait(_LOOK_SECONDS):
            for part in [part for part, process in running.items() if process.poll() is not None]:
                if running.pop(part).returncode == 0:
                    yield part
    except OSError:  # no processes to be had
        return
    finally:
        for process in running.values():
            process.kill()
            process.wait()


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    next(part for part in _NEEDS["demo"] if part.title == sys.argv[1]).exercise()
