"""A nightly run from start to end: choose its source, run it, write its results and record how it went."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from bubblewatch.batch.boundary_cache import load_or_simulate
from bubblewatch.batch.nightly.archive.archiving import Archived, Service, catch_up
from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.batch.nightly.findings import Ledger
from bubblewatch.batch.nightly.parts import explain
from bubblewatch.batch.nightly.report import outputs
from bubblewatch.batch.nightly.run import Night, run_night
from bubblewatch.batch.nightly.sources import ArchiveSource, FileSource
from bubblewatch.batch.nightly.verdicts.judging import ProgressBar
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Forecast
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.nightly import LastRun, SymbolVerdict
from bubblewatch.schemas.settings import ServiceSettings

CLEAN, FINDINGS, FAILURE = 0, 1, 3


class LiveSide(Service, Protocol):
    """The topics to archive, and a place for the results. streaming/nightly.py provides it."""

    def forecasts(self) -> Mapping[str, Sequence[Forecast]]:
        """What was published of each book, with the profit that followed, oldest first."""

    def store_verdicts(self, verdicts: Sequence[SymbolVerdict]) -> None: ...

    def store_last_run(self, run: LastRun) -> None: ...


@dataclass(frozen=True)
class Outcome:
    """`report.summary.brief(night)` is its summary for a terminal."""

    night: Night
    run: LastRun
    report: Path

    @property
    def exit_code(self) -> int:
        return FAILURE if not self.run.success else FINDINGS if self.run.findings else CLEAN


@dataclass(frozen=True)
class Job:
    """Leaves its results in the folder `out`.

    However it ends, how it went is recorded there and, if there is a live side, in Redis.
    """

    settings: ServiceSettings
    out: Path
    warn: Callable[[str], None]
    progress_bar: ProgressBar = lambda _: nullcontext(lambda done, total: None)

    @property
    def archive_folder(self) -> Path:
        return Path(self.settings.nightly.archive or self.out / "archive")

    def archive_only(self, live: Service) -> Archived:
        """Add the topics' new records to the archive, and judge nothing. It is no run, and is not recorded."""
        with open_archive(self.archive_folder) as archive:
            return catch_up(archive, live, lambda done, total: None)

    def on_archive(self, live: LiveSide | None) -> Outcome:
        """Without a live side the archive is taken as it stands."""
        return self._run(lambda: self._archived_night(live), live)

    def on_file(self, prices: str, reading: ReadOptions) -> Outcome:
        return self._run(lambda: self._replayed_night(prices, reading), None)

    def _run(self, work: Callable[[], Night], live: LiveSide | None) -> Outcome:
        started, report = time.monotonic(), (self.out / outputs.REPORT).absolute()
        try:
            _make_folder(self.out)
            night = work()
        except BaseException as error:
            self._record(_ended(started, [explain(error)]), live)
            raise
        run = replace(_ended(started, night.failures), findings=night.new_findings, report=str(report))
        return Outcome(night, self._record(run, live), report)

    def _archived_night(self, live: LiveSide | None) -> Night:
        folder = self.archive_folder
        if live is None and not (folder / "manifest.json").is_file():
            raise InputError(f"there is no archive in {folder}: name it with --archive")
        with open_archive(folder) as archive:
            source = ArchiveSource(archive, live, Settings.from_dict(self.settings.engine))
            ledger, publish = Ledger(folder / "findings.json"), live.store_verdicts if live else None
            night = run_night(
                source,
                self.settings.nightly,
                self.progress_bar,
                ledger=ledger,
                publish=publish,
                forecasts=live.forecasts if live else None,
            )
            outputs.write_results(night, self.out)
            if live is not None:  # looking into the archive by hand must not use up the scheduler's warning
                ledger.remember(night.findings)
        return night

    def _replayed_night(self, prices: str, reading: ReadOptions) -> Night:
        monitor = Settings.from_dict(self.settings.engine)
        ticks = read_prices(prices, reading, monitor)
        notice = "Simulating boundaries for these settings; the result is cached."
        boundaries = load_or_simulate(monitor, lambda: self.warn(notice))
        rows_as_bars, now = "bars" not in self.settings.monitor, int(time.time() * 1000)
        source = FileSource(ticks, monitor, boundaries, rows_as_bars=rows_as_bars, now=now)
        night = run_night(source, self.settings.nightly, self.progress_bar)
        outputs.write_results(night, self.out)
        return night

    def _record(self, run: LastRun, live: LiveSide | None) -> LastRun:
        """In each place that can be reached. A run that one of them missed has failed, and the other says so."""
        places: list[Callable[[], None]] = [lambda: outputs.write_metrics(run, self.out)]
        if live is not None:
            places.append(lambda: live.store_last_run(run))
        reached = []
        for place in places:
            try:
                place()
                reached.append(place)
            except (OSError, SettingsError) as error:
                self.warn(f"The run could not be recorded: {error}")
                run = replace(run, success=False, error=run.error or str(error))
        if len(reached) < len(places):
            for place in reached:
                with suppress(OSError):
                    place()
        return run


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None


def _ended(started: float, errors: list[str]) -> LastRun:
    return LastRun(
        success=not errors,
        findings=0,
        duration_seconds=time.monotonic() - started,
        finished_at=datetime.now(UTC),
        error="; ".join(errors) or None,
    )
