"""Where the bars and the monitor's alerts come from: the archive, or the replay of a price file."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.nightly.archive import lineages
from bubblewatch.batch.nightly.archive.archiving import Archived, Service, archive_topics
from bubblewatch.batch.nightly.archive.parquet import Archive
from bubblewatch.batch.nightly.archive.regrouping import ROWS_A_GROUP, Recorded, Regrouped
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.audit.backtests import FIGURES, Checked, backtest_symbol, trials_of
from bubblewatch.batch.nightly.audit.exactness import Exactness, Examiner
from bubblewatch.batch.nightly.audit.replaying import Replayer
from bubblewatch.batch.nightly.findings import Finding
from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.nightly.series import build_track, shelved
from bubblewatch.batch.reading import FileTicks
from bubblewatch.batch.replay.report import reject_notes
from bubblewatch.batch.replay.running import bar_rows, replay_ticks
from bubblewatch.batch.replay.series import ReviewedSeries, closes_of
from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.pipeline import Reject
from bubblewatch.engine.settings import Profile, Settings
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.sections.nightly import NightlySettings

Progress = Callable[[int, int], None]


class ArchiveSource:
    """The archive, brought up to date first if there is a `service`.

    Bars whose own settings are lost are read under the `fallback`.
    """

    def __init__(self, archive: Archive, service: Service | None, fallback: Settings) -> None:
        self.name = f"the archive {archive.folder}"
        self.notes: list[str] = []
        self.backtests: list[Checked] = []
        self._archive, self._service, self._fallback = archive, service, fallback
        self._replayer = Replayer(archive.settings)
        self._examiner = Examiner(archive, self._replayer)
        self._regrouped: Regrouped | None = None

    @property
    def findings(self) -> list[Finding]:
        damage = self._regrouped.findings if self._regrouped else []
        return [*self._archive.manifest.incidents, *damage, *self._examiner.findings]

    def archive(self, progress: Progress) -> Archived:
        if self._service is None:
            raise NoInputError("the run is offline, and takes the archive as it stands")
        return archive_topics(self._archive, self._service, progress)

    def tracks(self, settings: NightlySettings, scratch: Path) -> list[ReviewedSeries]:
        self._regrouped = Regrouped(self._archive, scratch)
        return shelved((self._track(each, settings) for each in self._regrouped if each.bars), scratch)

    def check(self, progress: Progress) -> Exactness:
        rows, done = self._archive.manifest.rows, 0
        if self._regrouped is None or not any(rows.values()):
            raise NoInputError(
                "the archive could not be read" if any(rows.values()) else "the archive is empty"
            )
        for recorded in self._regrouped:
            self._examiner.examine(recorded)
            progress(done := done + len(recorded.bars or ()), rows["bars"])
        return self._examiner.counts

    def _track(self, recorded: Recorded, settings: NightlySettings) -> ReviewedSeries:
        closes, trials, profile = [], [], self._fallback.profile(recorded.symbol)
        for lineage in map(lineages.first_versions, lineages.lineages_of(recorded.bars)):
            if pipeline := self._replayer.pipeline(lineage["settings"][-1].as_py(), recorded.bar):
                profile = pipeline.settings.profile(recorded.symbol)
            monitored = _is_trained(lineage["index"].to_numpy(), profile) & ~lineage["backfill"].to_numpy()
            closes.append(closes_of(bars := lineages.bar_rows(lineage), monitored))
            trials.append(trials_of(bars, _published(lineage), profile.levels))
        alerts = (alert for _, alert in recorded.alerts)
        track = build_track(recorded.symbol, recorded.bar, profile, closes, alerts, settings)
        self.backtests += filter(None, [backtest_symbol(track, trials)])
        return track


@dataclass
class FileSource:
    """A price file, whose replay stands for the live alerts. `now` is the time in milliseconds."""

    ticks: FileTicks
    monitor: Settings
    boundaries: Mapping[str, Boundaries]
    rows_as_bars: bool
    now: int
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    backtests: list[Checked] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.ticks.name

    def archive(self, progress: Progress) -> Archived:
        raise NoInputError("the prices come from a file, not from the topics")

    def check(self, progress: Progress) -> Exactness:
        raise NoInputError("the alerts are themselves a replay of the file, so they cannot differ from one")

    def tracks(self, settings: NightlySettings, scratch: Path) -> list[ReviewedSeries]:
        rejects: list[Reject] = []
        tracks = shelved(self._replayed(settings, rejects), scratch)
        refusals = reject_notes(sorted(rejects, key=lambda reject: reject.origin), self.ticks.place)
        self.notes = [*self.ticks.notes, *(f"{self.name}: {note}" for note in refusals)]
        return tracks

    def _replayed(self, settings: NightlySettings, rejects: list[Reject]) -> Iterator[ReviewedSeries]:
        """Some symbols at a time: the engine's record of a bar is ten times the size of what is kept."""
        frame = self.ticks.frame
        codes = pd.factorize(frame["symbol"])[0]
        groups = (np.cumsum(np.bincount(codes)) // ROWS_A_GROUP).astype(np.int32)[codes]
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            replay = replay_ticks(
                frame.iloc[rows],
                self.monitor,
                rows_as_bars=self.rows_as_bars,
                boundaries=self.boundaries,
                now=self.now,
                keep_bars=True,
                adjusted=self.ticks.adjusted,
            )
            rejects += (reject._replace(origin=int(rows[reject.origin])) for reject in replay.rejects)
            alerts = defaultdict(list)
            for alert in replay.alerts:
                alerts[alert.symbol, alert.bar].append(Alert.of(alert))
            for status in (status for status in replay.symbols if status.bars):
                symbol, bar, bars = status.symbol, status.bar, bar_rows(replay, status)
                profile = self.monitor.profile(symbol)
                closes = closes_of(bars["bar"], _is_trained(bars["index"], profile))
                track = build_track(symbol, bar, profile, [closes], alerts[symbol, bar], settings)
                trials = trials_of(bars["bar"], bars["risk"], profile.levels)
                self.backtests += filter(None, [backtest_symbol(track, [trials])])
                yield track


def _published(lineage: Table) -> dict[str, Floats]:
    """A backfilled bar's figures were worked out afterwards, and nobody could have acted on them."""
    backfilled = lineage["backfill"].to_numpy()
    return {name: np.where(backfilled, np.nan, pc.struct_field(lineage["risk"], name)) for name in FIGURES}


def _is_trained(indexes: Integers, profile: Profile) -> NDArray[np.bool_]:
    return indexes > profile.training_bars
