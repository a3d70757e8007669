"""The nightly run's report and archive, where this machine can see them."""

import time
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import LastRun, ReadHistory
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.desk.mirror.archive_files import alert_files, episode_alerts, read_alerts

_REPORT = "report.html"
_HISTORIES_KEPT = 32
_KEPT_SECONDS = 300


class Archived(NamedTuple):
    times: Integers
    closes: Floats
    volumes: Floats


NOTHING = Archived(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


class NightlyFiles:
    """The run's folder is `serve.nightly_folder`, or else the one that the last run recorded."""

    def __init__(
        self, settings: ServiceSettings, read: ReadHistory | None, last_run: Callable[[], LastRun | None]
    ) -> None:
        self._settings, self._read_history, self._last_run = settings, read, last_run
        self._cached = lru_cache(_HISTORIES_KEPT)(self._read)
        self._cached_alerts = lru_cache(_HISTORIES_KEPT)(lambda *query, version: read_alerts(*query))
        self._listed: object = None
        self._files_read: set[Path] = set()

    def report(self) -> Path | None:
        """Redis can name the folder but never the file, so no other file can be asked for through it."""
        folder = self._folder()
        return folder / _REPORT if folder and _changed_at(folder / _REPORT) else None

    def has_archive(self) -> bool:
        return (archive := self.archive()) is not None and _changed_at(archive) is not None

    def archive(self) -> Path | None:
        given, folder = self._settings.nightly.archive, self._folder()
        return Path(given) if given else folder and folder / "archive"

    def history(self, symbol: str, bar: str) -> Archived:
        """It blocks while files are read."""
        if (archive := self.archive()) is None:
            return NOTHING
        return self._cached(archive, symbol, bar, _version_of(archive))

    def alerts(self, symbol: str | None, since: datetime | None, until: datetime | None) -> list[Alert]:
        """It blocks while files are read."""
        if (archive := self.archive()) is None:
            return []
        return self._cached_alerts(archive, symbol, since, until, version=_version_of(archive))

    def changed_archive(self) -> Path | None:
        """Its folder, if anything may have been added since the last call."""
        archive, before = self.archive(), self._listed
        self._listed = archive and _version_of(archive)
        return None if self._listed == before else archive

    def new_episode_alerts(self, archive: Path) -> Iterator[list[Alert]]:
        """Those in each file that no earlier call has read."""
        while waiting := [path for path in alert_files(archive) if path not in self._files_read]:
            self._files_read.update(waiting)
            yield from map(episode_alerts, waiting)

    def _folder(self) -> Path | None:
        if given := self._settings.serve.nightly_folder:
            return Path(given).absolute()
        last_run = self._last_run()
        return Path(last_run.report).parent if last_run and last_run.report else None

    def _read(self, archive: Path, symbol: str, bar: str, _version: object) -> Archived:
        found = self._read_history(archive, symbol, bar) if self._read_history else None
        if found is None:
            return NOTHING
        volumes = np.array(found.volumes or [np.nan] * len(found.times))
        return Archived(np.array(found.times, np.int64), np.array(found.closes, np.float64), volumes)


def _version_of(archive: Path) -> object:
    """A file is added or replaced by renaming it, which changes the time of its folder. So is the manifest."""
    folders = [archive, *archive.glob("record/*")]
    return archive, tuple(map(_changed_at, folders)), time.monotonic() // _KEPT_SECONDS


def _changed_at(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except (OSError, ValueError):
        return None
