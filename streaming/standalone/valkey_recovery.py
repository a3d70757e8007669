"""The Valkey of a `watch` folder: it notices when its files have lost something, and recovers what it can.

Every second the time is written to Valkey, and then to a file beside it. A Valkey that starts with an earlier
time than the file has lost what was stored in between.
"""

import logging
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from redis import Redis

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.connections import REDIS_ERRORS
from bubblewatch.streaming.standalone.background import in_background
from bubblewatch.streaming.standalone.data_folder import keep_copy
from bubblewatch.streaming.standalone.servers import (
    EmbeddedValkey,
    ServerExitedError,
    embedded_valkey,
    valkey_binary,
)

log = logging.getLogger(__name__)

FOLDER = "valkey"
_STAMP_KEY, _STAMP_FILE = "watch:kept-at", "valkey.stamp"  # outside the prefix, so that no export has it
_STAMP_SECONDS = 1.0
_JOURNAL, _SNAPSHOT = "appendonlydir", "dump.rdb"
_PART = re.compile(r"appendonly\.aof\.(\d+)\.(base|incr)\.(rdb|aof)")
_UNUSABLE = -1
_MENDED = (
    "the files of the embedded Valkey were damaged and are mended: nothing is lost. A copy is in damaged/"
)


@contextmanager
def recovered_valkey(folder: Path) -> Iterator[tuple[EmbeddedValkey, str | None]]:
    """The server, and if its files were damaged, what has been lost."""
    expected, loss = _read_stamp(folder), None
    with ExitStack() as running:
        valkey = _started_if_whole(running, folder / FOLDER, expected)
        if valkey is None:
            running.close()
            loss = _recover(folder, expected)
            log.log(logging.ERROR if loss else logging.WARNING, "%s", loss or _MENDED)
            valkey = running.enter_context(embedded_valkey(folder / FOLDER, snapshots=True))
        running.enter_context(_stamping(valkey, folder))
        yield valkey, loss


def _started_if_whole(running: ExitStack, files: Path, expected: int) -> EmbeddedValkey | None:
    try:
        valkey = running.enter_context(embedded_valkey(files, snapshots=True))
    except ServerExitedError:
        return None
    if _stamp_of(valkey) >= expected:
        return valkey
    os.kill(valkey.pid, signal.SIGKILL)  # on a clean stop it would write over the snapshot
    return None


def _recover(folder: Path, expected: int) -> str | None:
    """Go on from the mended journal or from the hourly snapshot, whichever is later. Returns what is lost."""
    files = folder / FOLDER
    with tempfile.TemporaryDirectory(dir=folder) as name:
        empty, journal, snapshot = (Path(name) / it for it in ("empty", "journal", "snapshot"))
        with embedded_valkey(empty):  # if even this fails, the files are not at fault
            pass
        copy = keep_copy(folder, files)
        _mend_journal(copy / _JOURNAL, journal / _JOURNAL)
        if (copy / _SNAPSHOT).is_file():
            (snapshot / _JOURNAL).mkdir(parents=True)
            shutil.copy(copy / _SNAPSHOT, snapshot / _JOURNAL / "appendonly.aof.2.base.rdb")
            _write_manifest(snapshot / _JOURNAL)
        stamps = {it: _try(it) for it in (journal, snapshot)}
        best = max(stamps, key=stamps.__getitem__)
        shutil.rmtree(files / _JOURNAL, ignore_errors=True)
        if stamps[best] != _UNUSABLE:
            (best / _JOURNAL).rename(files / _JOURNAL)
    if 0 < expected <= stamps[best]:
        return None
    return f"The files of the embedded Valkey were damaged. {_loss(stamps[best], expected)} A copy is {copy}"


def _loss(reached: int, expected: int) -> str:
    if reached == _UNUSABLE:
        lost = "Nothing could be recovered, so all is lost but the archive"
    elif reached > 0 < expected:
        since, until = (f"{to_datetime(it):%Y-%m-%d %H:%M:%S}" for it in (reached, expected))
        lost = f"What was stored from {since} to {until} UTC is lost"
    else:
        lost = "What was stored after the damaged place is lost"
    return (
        f"{lost}: posted ticks, price levels, positions, mutes and acknowledgements. Files and live sources "
        "bring their prices again, and an alert of that time may be sent again."
    )


def _mend_journal(damaged: Path, mended: Path) -> None:
    """A journal is a base, and the commands since. Those are kept up to the first that cannot be read."""
    parts = sorted(
        (found[2], int(found[1]), path) for path in damaged.glob("*") if (found := _PART.fullmatch(path.name))
    )
    bases, increments = ([it[1:] for it in parts if it[0] == kind] for kind in ("base", "incr"))
    is_from_nothing = bool(increments) and increments[0][0] == 1 and all(number == 1 for number, _ in bases)
    if not (bases or is_from_nothing):
        return
    mended.mkdir(parents=True)
    if not is_from_nothing:  # or the base is empty, and may as well be the damaged part
        shutil.copy(bases[-1][1], mended)
    checker = mended.parent / "valkey-check-aof"  # the server's own program, when it is called so
    checker.symlink_to(valkey_binary())
    for _, path in increments:
        part = Path(shutil.copy(path, mended))
        subprocess.run([checker, "--fix", part], input=b"y\n", capture_output=True, check=False)
        if part.stat().st_size < path.stat().st_size:
            break
    _write_manifest(mended)


def _write_manifest(journal: Path) -> None:
    parts = sorted(
        (it[2], int(it[1]), it[0]) for path in journal.iterdir() if (it := _PART.fullmatch(path.name))
    )
    lines = [f"file {name} seq {number} type {kind[0]}\n" for kind, number, name in parts]
    (journal / "appendonly.aof.manifest").write_text("".join(lines))


def _try(files: Path) -> int:
    """Up to when these files reach."""
    if not (files / _JOURNAL).is_dir():
        return _UNUSABLE
    try:
        with embedded_valkey(files) as valkey:
            return _stamp_of(valkey)
    except ServerExitedError:
        return _UNUSABLE


def _stamp_of(valkey: EmbeddedValkey) -> int:
    with Redis.from_url(valkey.url, socket_timeout=None) as client:
        return int(client.get(_STAMP_KEY) or 0)


def _read_stamp(folder: Path) -> int:
    try:
        return int((folder / _STAMP_FILE).read_bytes())
    except (OSError, ValueError):
        return 0


@contextmanager
def _stamping(valkey: EmbeddedValkey, folder: Path) -> Iterator[None]:
    last = _stamp_of(valkey)

    def stamp() -> None:
        nonlocal last
        last = max(last + 1, now_ms())  # the clock may be set back
        with suppress(OSError, *REDIS_ERRORS):
            client.set(_STAMP_KEY, last)
            (draft := folder / f".{_STAMP_FILE}").write_text(str(last))
            draft.replace(folder / _STAMP_FILE)

    def run(stop: threading.Event) -> None:
        while not stop.wait(_STAMP_SECONDS):
            stamp()
        stamp()

    with Redis.from_url(valkey.url) as client:
        stamp()
        with in_background("stamps", run, patience=10):
            yield
