"""One file or folder: when it is fit to be read again, and what is wrong with it meanwhile."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.feeds.files.snapshots import Stamp, ends_mid_line, snapshot, stamps_of
from bubblewatch.streaming.feeds.history import PriceFile

QUIET_SECONDS = 1.0
"""A file is read once it has not changed for this long."""
UNFINISHED_SECONDS = 60.0
"""For how long a last line without its line break is taken to be unfinished."""
_OPEN_ENDED_SECONDS = 5.0  # the same, in a file that never ends with one
_LONGEST_WAIT_SECONDS = 5.0  # for a file that never rests


class FollowedPath:
    """Make it before the first reading, so that no change is missed. `read` takes a copy of it.

    `problem` says why the last change could not be read, and is empty if it was.
    """

    def __init__(self, given: str, read: Callable[[Path], PriceFile], data_dir: Path) -> None:
        self.name, self.path = given, Path(os.path.abspath(given))  # noqa: PTH100 - links keep their names
        self.problem, self.open_ended = "", False
        self._read, self._data_dir = read, data_dir.absolute()
        self._stamps = self._read_stamps = stamps_of(self.path, self._data_dir)
        self._changed_at = self._read_at = time.monotonic()
        self._first_changed_at = self._again_at = math.inf
        self._reading_seconds = 0.0

    @property
    def can_be_followed(self) -> bool:
        """A pipe cannot."""
        return self.name != "-" and (self.path.is_file() or self.path.is_dir())

    def first_reading(self, as_read: PriceFile, open_ended: bool | None) -> PriceFile | None:
        """`as_read`, less what was still being written. `open_ended` is None for a file not seen before."""
        stamps = stamps_of(self.path, self._data_dir)
        try:
            ends_open = any(ends_mid_line(file, stamp) for file, stamp in stamps.items())
        except OSError:
            return self._reading(stamps)
        self.open_ended = ends_open if open_ended is None else open_ended
        if stamps == self._stamps and (open_ended is None or not ends_open):
            return as_read
        self._stamps = stamps
        return self._reading(stamps)

    def poll(self) -> PriceFile | None:
        """A new reading, if there has been a change and the writer seems to be done."""
        now, stamps = time.monotonic(), stamps_of(self.path, self._data_dir)
        if stamps != self._stamps:
            self._stamps, self._changed_at = stamps, now
            self._first_changed_at = min(self._first_changed_at, now)
        has_rested = now - self._changed_at >= QUIET_SECONDS
        is_due = (has_rested and (stamps != self._read_stamps or now >= self._again_at)) or (
            now - self._first_changed_at >= _LONGEST_WAIT_SECONDS
        )
        # A large file that never rests must not take all of a processor.
        return self._reading(stamps) if is_due and now - self._read_at >= self._reading_seconds else None

    def read_again_in(self, seconds: float) -> None:
        self._again_at = min(self._again_at, time.monotonic() + seconds)

    def _reading(self, stamps: dict[Path, Stamp]) -> PriceFile | None:
        started, self._read_stamps = time.monotonic(), stamps
        self._first_changed_at = self._again_at = math.inf
        try:
            if not stamps:
                raise InputError("it is gone")
            with snapshot(self.path, stamps, self._unfinished(stamps)) as copy:
                try:
                    file = self._read(copy)
                except InputError as error:
                    raise InputError(str(error).replace(str(copy), self.name)) from None
        except (InputError, OSError) as error:
            self.problem = f"{self.name} cannot be read, and its last rows stand: {error}"
            if isinstance(error, OSError):
                self.read_again_in(_LONGEST_WAIT_SECONDS)
            return None
        finally:
            self._read_at = time.monotonic()
            self._reading_seconds = self._read_at - started
        self.problem = ""
        return file

    def _unfinished(self, stamps: dict[Path, Stamp]) -> set[Path]:
        patience = _OPEN_ENDED_SECONDS if self.open_ended else UNFINISHED_SECONDS
        open_ended = [file for file, stamp in stamps.items() if ends_mid_line(file, stamp)]
        # Either way round, since the clock of another machine's disk may be ahead of ours.
        waits = {file: patience - abs(time.time() - stamps[file].modified_ns / 1e9) for file in open_ended}
        unfinished = {file for file, wait in waits.items() if wait > 0}
        if unfinished:
            self.read_again_in(max(waits.values()))
        else:
            self.open_ended = bool(open_ended)
        return unfinished
