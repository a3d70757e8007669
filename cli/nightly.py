"""`bubblewatch nightly`."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.batch.nightly.findings import Ledger
from bubblewatch.batch.nightly.parts import explain
from bubblewatch.batch.nightly.report import outputs
from bubblewatch.batch.nightly.report.summary import brief
from bubblewatch.batch.nightly.run import Night, run_night
from bubblewatch.batch.nightly.sources import ArchiveSource, FileSource
from bubblewatch.batch.reading import ReadOptions, read_ticks
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, progress_bar, warn
from bubblewatch.cli.reading import reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.nightly import LastRun
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.nightly import LiveService

log = logging.getLogger(__name__)
CLEAN, FINDINGS, FAILURE = 0, 1, 3


@dataclass(frozen=True)
class Outcome:
    """`report.brief(night)` is its summary for a terminal."""

    night: Night
    run: LastRun
    report: Path

    @property
    def exit_code(self) -> int:
        return FAILURE if not self.run.success else FINDINGS if self.run.findings else CLEAN


def run_nightly(
    settings: ServiceSettings,
    out: Path,
    *,
    prices: str | None = None,
    reading: ReadOptions | None = None,
    offline: bool = False,
) -> Outcome:
    """Run the night on the live service, a price file or the archive alone, and leave its results in `out`.

    However it ends, how it went is recorded in the folder and, unless no servers are used, in Redis.
    """
    started, report = time.monotonic(), (out / outputs.REPORT).absolute()
    with ExitStack() as stack:
        service = (
            None if offline or prices is not None else stack.enter_context(closing(LiveService(settings)))
        )
        try:
            _make_folder(out)
            if prices is None:
                night = _on_archive(settings, service, out)
            else:
                night = _on_file(settings, prices, reading or ReadOptions(), out)
        except BaseException as error:
            _record(_ended(started, [explain(error)]), service, out)
            raise
        run = replace(_ended(started, night.failures), findings=night.new_findings, report=str(report))
        return Outcome(night, _record(run, service, out), report)


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None


def _on_archive(settings: ServiceSettings, service: LiveService | None, out: Path) -> Night:
    folder = Path(settings.nightly.archive or out / "archive")
    if service is None and not (folder / "manifest.json").is_file():
        raise InputError(f"there is no archive in {folder}: name it with --archive")
    with open_archive(folder) as archive:
        source = ArchiveSource(archive, service, Settings.from_dict(settings.engine))
        ledger, publish = Ledger(folder / "findings.json"), service.store_verdicts if service else None
        night = run_night(source, settings.nightly, progress_bar, ledger=ledger, publish=publish)
        outputs.write_results(night, out)
        if service is not None:  # looking into the archive by hand must not use up the scheduler's warning
            ledger.remember(night.findings)
    return night


def _on_file(settings: ServiceSettings, prices: str, reading: ReadOptions, out: Path) -> Night:
    monitor, ticks = Settings.from_dict(settings.engine), read_ticks(prices, reading)
    boundaries, now = flags.cached_boundaries(monitor), int(time.time() * 1000)
    source = FileSource(ticks, monitor, boundaries, rows_as_bars="bars" not in settings.monitor, now=now)
    night = run_night(source, settings.nightly, progress_bar)
    outputs.write_results(night, out)
    return night


def _ended(started: float, errors: list[str]) -> LastRun:
    return LastRun(
        success=not errors,
        findings=0,
        duration_seconds=time.monotonic() - started,
        finished_at=datetime.now(UTC),
        error="; ".join(errors) or None,
    )


def _record(run: LastRun, service: LiveService | None, out: Path) -> LastRun:
    """In each place that can be reached. A run that one of them missed has failed, and the other says so."""
    places: list[Callable[[], None]] = [lambda: outputs.write_metrics(run, out)]
    if service is not None:
        places.append(lambda: service.store_last_run(run))
    reached = []
    for place in places:
        try:
            place()
            reached.append(place)
        except (OSError, SettingsError) as error:
            warn(f"The run could not be recorded: {error}")
            run = replace(run, success=False, error=run.error or str(error))
    if len(reached) < len(places):
        for place in reached:
            with suppress(OSError):
                place()
    return run


class _TerminatedError(BaseException):
    """Not an `Exception`, which would fail one part and let the rest go on."""


@contextmanager
def _heeding_sigterm() -> Iterator[None]:
    """A scheduler's deadline ends the run with SIGTERM, and that failure must be recorded too."""

    def stop(*_: object) -> NoReturn:
        raise _TerminatedError("stopped by SIGTERM")

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _text(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


@reader_flags
def command(
    out: Annotated[Path, _text("--out", "DIR", "The folder for report.html, results.json and the tables.")],
    reading: ReadOptions,
    prices: Annotated[
        str | None, _text("--prices", "FILE", "Replay this price file, with no servers.")
    ] = None,
    archive: Annotated[
        str | None, _text("--archive", "DIR", "The Parquet archive.  [default: OUT/archive]")
    ] = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Use the archive as it is, with no servers.")
    ] = False,
    market: Annotated[str | None, _text("--market", "SYMBOL", "The market.  [default: the average]")] = None,
    market_file: Annotated[str | None, _text("--market-file", "FILE", "Prices of the market.")] = None,
    holdings: Annotated[
        str | None, _text("--holdings", "FILE", "Fund holdings, counts or 13F filings.")
    ] = None,
    draws: Annotated[int | None, _text("--draws", "N", "Bootstrap draws, at least.  [default: 499]")] = None,
    seed: Annotated[int | None, _text("--seed", "N", "The bootstrap's seed.  [default: 0]")] = None,
    threads: Annotated[int | None, _text("--threads", "N", "Local threads.  [default: all cores]")] = None,
    scheduler: Annotated[
        str | None, _text("--scheduler", "ADDRESS", "Use this Dask cluster instead.")
    ] = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    bar: flags.BarOption = None,
    mode: flags.ModeOption = None,
    alpha: flags.AlphaOption = None,
    levels: flags.LevelsOption = None,
    detrend: flags.DetrendOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Archive the bars, check the live alerts, and judge them by the full econometrics.

    Exits with 0 if clean, 1 for findings, 2 for bad input and 3 if the run or a part of it failed.
    """
    monitor = flags.monitor_flags(bar, mode, alpha, levels, detrend)
    if prices is None and (reading != ReadOptions() or any(value is not None for value in monitor.values())):
        raise InputError(
            "the monitor's and the reader's flags go with --prices: archived bars have their own settings"
        )
    if (prices is not None or offline) and (kafka or redis):
        raise InputError(
            "--prices and --offline use no servers, so --kafka and --redis have no meaning with them"
        )
    if prices is not None and (archive or offline):
        raise InputError(
            "--prices takes the place of the archive, so it goes without --archive and --offline"
        )
    own = {"archive": archive, "market": market, "market_file": market_file, "holdings": holdings}
    own_too = {"draws": draws, "seed": seed, "threads": threads, "scheduler": scheduler}
    given = {f"nightly.{name}": value for name, value in (own | own_too).items()}
    settings = flags.service_settings(
        config, {"kafka.servers": kafka, "redis.url": redis, **monitor, **given}
    )
    try:
        with _heeding_sigterm():
            outcome = run_nightly(settings, out, prices=prices, reading=reading, offline=offline)
    except (InputError, SettingsError):
        raise
    except (Exception, _TerminatedError) as error:  # Python's own exit code, 1, would read as findings
        if not isinstance(error, OSError | _TerminatedError):
            log.exception("the nightly run failed")
        warn(f"error: {explain(error)}")
        raise typer.Exit(FAILURE) from None
    for note in outcome.night.notes:
        warn(note)
    emit(
        brief(outcome.night),
        outputs.document(outcome.night) if as_json else None,
        as_json=as_json,
        report=None,
    )
    warn(f"Report written to {outcome.report}")
    raise typer.Exit(outcome.exit_code)
