"""`bubblewatch nightly`."""

import logging
import signal
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from bubblewatch.batch.nightly.job import FAILURE, Job, Outcome
from bubblewatch.batch.nightly.parts import explain
from bubblewatch.batch.nightly.report import outputs
from bubblewatch.batch.nightly.report.summary import brief
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, progress_bar, warn
from bubblewatch.cli.reading import reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.standalone.outbox_source import live_service

log = logging.getLogger(__name__)


def run_nightly(settings: ServiceSettings, out: Path) -> Outcome:
    """Run the night on the live service, and leave its results in `out`."""
    with closing(live_service(settings)) as live:
        return Job(settings, out, warn, progress_bar).on_archive(live)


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
    data_dir: flags.DataDirOption = None,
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
    if (prices is not None or offline) and (kafka or redis or data_dir):
        raise InputError(
            "--prices and --offline use no servers, so --kafka, --redis and --data-dir have no meaning with them"
        )
    if prices is not None and (archive or offline):
        raise InputError(
            "--prices takes the place of the archive, so it goes without --archive and --offline"
        )
    own = {"archive": archive, "market": market, "market_file": market_file, "holdings": holdings}
    own_too = {"draws": draws, "seed": seed, "threads": threads, "scheduler": scheduler}
    given = {f"nightly.{name}": value for name, value in (own | own_too).items()}
    chosen = {"kafka.servers": kafka, "redis.url": redis, **monitor, **given}
    try:
        with _heeding_sigterm(), flags.reached_settings(config, chosen, data_dir) as settings:
            job = Job(settings, out, warn, progress_bar)
            if prices is not None:
                outcome = job.on_file(prices, reading)
            else:
                outcome = job.on_archive(None) if offline else run_nightly(settings, out)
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
