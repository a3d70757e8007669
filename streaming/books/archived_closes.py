"""The closes that Redis no longer holds, read from the archive in the background and kept."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.risk.books.market import History
from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.streaming.books.background import in_background
from bubblewatch.streaming.connections import UnreachableError

_KEPT_SECONDS = (
    900.0  # if they reach as far as Redis's bars. Others are read again whenever the archive changes
)


class _Archived(NamedTuple):
    history: History | None
    version: object
    read_at: float


def _version_of(folder: Path) -> object:
    """Each write ends by renaming a manifest into the folder, which changes its time."""
    try:
        return folder, folder.stat().st_mtime_ns
    except (OSError, ValueError):
        return folder, None


def _meets(older: History | None, recent: History) -> bool:
    return older is not None and bool(older.periods[-1] >= recent.periods[0])


def continued(older: History | None, recent: History) -> History:
    """The older closes up to where the recent ones begin, rescaled by the first close that both have."""
    if older is None or not (count := int(older.periods.searchsorted(recent.periods[0]))):
        return recent
    _, there, here = np.intersect1d(older.periods, recent.periods, return_indices=True)
    scale = recent.adjusted[here[0]] / older.closes[there[0]] if len(here) and not recent.levels else 1.0
    periods, earlier = np.append(older.periods[:count], recent.periods), older.closes[:count] * scale
    closes, adjusted = np.append(earlier, recent.closes), np.append(earlier, recent.adjusted)
    return replace(recent, periods=periods, calendar=periods.tobytes(), closes=closes, adjusted=adjusted)


class ArchivedCloses:
    """`generation` counts the changes of what it keeps."""

    def __init__(self, folder: Callable[[], Path | None], read: ReadHistory | None) -> None:
        self.generation = 0
        self._folder, self._read = folder, read
        self._kept: dict[tuple[str, str], _Archived] = {}
        self._reading: Future[None] | None = None
        self._lock = threading.Lock()

    def catch_up(self, recent: Mapping[str, History], bar: str, patience: float) -> None:
        """Raises `UnreachableError` if one of these has not been read at all within `patience` seconds."""
        deadline = time.monotonic() + patience
        while reading := self._start_reading(recent, bar):
            if not wait([reading], max(deadline - time.monotonic(), 0.0)).done:
                if unread := sum((symbol, bar) not in self._kept for symbol in recent):
                    raise UnreachableError(f"the archive is still being read, for {unread:,} symbols")
                return
            reading.result()

    def whole(self, symbol: str, bar: str, recent: History) -> History:
        kept = self._kept.get((symbol, bar))
        return continued(kept and kept.history, recent)

    def reaches(self, symbol: str, bar: str, recent: History) -> bool:
        kept = self._kept.get((symbol, bar))
        return _meets(kept and kept.history, recent)

    def _start_reading(self, recent: Mapping[str, History], bar: str) -> Future[None] | None:
        folder, read = self._folder(), self._read
        if folder is None or read is None:
            return None
        version = _version_of(folder)
        with self._lock:
            wanted = {
                it: recent[it]
                for it in recent
                if self._is_due(self._kept.get((it, bar)), recent[it], version)
            }
            if not wanted:
                return None
            if self._reading is None or self._reading.done():
                self._reading = in_background("archive", partial(self._read_all, read, folder, wanted, bar))
            return self._reading

    @staticmethod
    def _is_due(kept: _Archived | None, recent: History, version: object) -> bool:
        if kept is None or kept.version == version:
            return kept is None
        return not _meets(kept.history, recent) or time.monotonic() - kept.read_at > _KEPT_SECONDS

    def _read_all(self, read: ReadHistory, folder: Path, wanted: Mapping[str, History], bar: str) -> None:
        version, kept = _version_of(folder), {}
        for symbol, recent in wanted.items():
            found, history = read(folder, symbol, bar), None
            if found is not None and found.times:
                times, closes = np.array(found.times, np.int64), np.array(found.closes, float)
                history = History.of_bars(
                    times, closes, np.ones(len(times)), bar=bar, timezone=recent.timezone
                )
            kept[symbol, bar] = _Archived(history, version, time.monotonic())
        self._kept |= kept
        self.generation += 1
