"""`bubblewatch watch`."""

import os
import sys
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from bubblewatch.batch.nightly.archive.history import read_history
from bubblewatch.batch.nightly.archive.parquet import LostManifestError
from bubblewatch.batch.nightly.archive.rebuilding import rebuild_manifest
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.seeding import check_spacing, natural_width
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.compiling import progress
from bubblewatch.cli.feed import SOURCE_HELP, followed_file
from bubblewatch.cli.groups import GroupsOption, past_of, with_groups
from bubblewatch.cli.notify import URL_HELP
from bubblewatch.cli.output import warn
from bubblewatch.cli.position_files import MapOption, load_positions
from bubblewatch.cli.reading import reader_flags
from bubblewatch.cli.serving import until_stopped
from bubblewatch.engine.kinds import title_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.feeds.live.sources import parse_sources, source_calendars, with_source_calendars
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.notify.alert_streams import AnyAlert
from bubblewatch.streaming.notify.destinations import destinations
from bubblewatch.streaming.notify.messages import plain
from bubblewatch.streaming.standalone.data_folder import keep_copy
from bubblewatch.streaming.standalone.last_start import Start, kept_config, read_last_start, spelled_flags
from bubblewatch.streaming.standalone.outbox_source import live_service
from bubblewatch.streaming.state.inbox import PipedKafka

_MOST_LISTED = 20


@reader_flags
def command(
    reading: ReadOptions,
    positions_reading: ReadOptions,
    sources: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help=SOURCE_HELP)] = None,
    notify: Annotated[list[str] | None, typer.Option("--notify", metavar="URL", help=URL_HELP)] = None,
    data_dir: Annotated[Path, typer.Option(metavar="DIR", help="Holds all data.")] = Path("bubblewatch-data"),
    port: Annotated[
        int | None, typer.Option(help="For the desk, the API and /metrics.  [default: 8080, if free]")
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Any address but loopback needs a token.  [default: 127.0.0.1]")
    ] = None,
    token_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Holds the access token. Or set BUBBLEWATCH_TOKEN.")
    ] = None,
    positions: Annotated[str | None, typer.Option(metavar="FILE", help="What your books hold.")] = None,
    mapped: MapOption = None,
    groups: GroupsOption = None,
    bar: flags.BarOption = None,
    mode: flags.ModeOption = None,
    alpha: flags.AlphaOption = None,
    levels: flags.LevelsOption = None,
    detrend: flags.DetrendOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    reset_settings: Annotated[
        bool,
        typer.Option("--reset-settings", help="Do not keep the last start's --config and detector flags."),
    ] = False,
) -> None:
    """Watch live markets and price files: the worker, the desk, notifications and the nightly run in one.

    It runs on embedded servers, unless --kafka and --redis name your own. Bars are daily by default.
    Files are followed: their new rows are news. `bubblewatch unwatch SYMBOL` stops following a symbol.
    """
    # `--help` should not wait for the web framework.
    from bubblewatch.streaming.standalone.changes import PositionsFile
    from bubblewatch.streaming.standalone.service import usual_port
    from bubblewatch.streaming.standalone.watch import BatchJobs, WatchOptions, watching

    given: dict[str, object] = {
        "kafka.servers": kafka,
        "redis.url": redis,
        "serve.port": port,
        "serve.host": host,
        "serve.token_file": token_file,
    }
    given |= flags.monitor_flags(bar, mode, alpha, levels, detrend)
    last = Start() if reset_settings else read_last_start(data_dir) or Start()
    settings, start = _settings_after(last, config, given)
    settings = with_groups(settings, groups)
    configure_logs(replace(settings.log, level="warning") if settings.log.level == "info" else settings.log)
    if port is None:
        settings = replace(settings, serve=replace(settings.serve, port=usual_port(settings.serve)))
    with until_stopped():
        paths, live = parse_sources(sources or [], settings)
        settings = with_source_calendars(settings, live, last.calendars)
        everyone = destinations(settings.notify, notify)
        followed = [followed_file(path, reading, settings, data_dir) for path in paths]
        files = [file for file, _, _ in followed]
        held = load_positions(positions, positions_reading, mapped, settings.books) if positions else None
        read_with = (positions_reading != ReadOptions() and positions_reading, mapped, settings.books.symbols)
        how = "".join(repr(it) for it in read_with if it)
        options = WatchOptions(
            settings,
            data_dir,
            {path: first for _, path, first in followed},
            live,
            everyone,
            PositionsFile(positions, held.positions, how) if positions and held else None,
            default_bar="1d" if live else natural_width(files),
            start=replace(
                start,
                calendars=last.calendars | source_calendars(live),
                destinations={it.id: it.name for it in everyone},
                sources=[
                    str(Path(it).absolute()) if it in paths else it for it in sources or [] if it != "-"
                ],
            ),
            resets_settings=reset_settings,
        )
        nightly = [sys.executable, "-m", "bubblewatch.cli", "nightly"]
        nightly += ["--config", start.config] if start.config else []
        jobs = BatchJobs(
            flags.cached_boundaries,
            partial(_archive_despite_damage, data_dir),
            read_history,
            partial(check_spacing, files),
            nightly,
            progress,
            past_of([(file.frame, file.adjusted) for file in files]),
        )
        with watching(options, jobs) as watch:
            print(f"Desk: {watch.service.address}", flush=True)
            warn(f"Data: {data_dir.absolute()}. Other commands take that as --data-dir.")
            warn("Starting the worker.")
            moving = watch.load_files()
            for status in moving[:_MOST_LISTED]:
                kinds = " and a ".join(title_of(episode.kind) for episode in status.episodes)
                print(plain(f"{status.symbol} ({status.bar} bars) ends its history in a {kinds}."))
            print(f"Watching on bars of {', '.join(watch.bars)}. Ctrl-C stops.", flush=True)
            for alert in watch.alerts():
                print(alert_line(alert, "%Y-%m-%d %H:%M:%S"), flush=True)


def _settings_after(
    last: Start, config: Path | None, given: Mapping[str, object]
) -> tuple[ServiceSettings, Start]:
    """The last start's settings file and detector flags hold until others are given."""
    kept = []
    if config is None and os.environ.get("BUBBLEWATCH_CONFIG"):
        config = Path(os.environ["BUBBLEWATCH_CONFIG"])
    if config is None and (config := kept_config(last)) is not None:
        kept.append(f"--config {config}")
    settings, usual = flags.service_settings(config, given), ServiceSettings()
    # A file that is only kept does not overrule the flags that overruled it.
    asked = flags.service_settings(None, given).monitor if kept else settings.monitor
    kept_flags = {name: value for name, value in last.flags.items() if name not in asked}
    if kept := kept + spelled_flags(kept_flags):
        warn(f"Keeping {' '.join(kept)} from the last start. To go without, add --reset-settings.")
    keeps_bars = (
        last.had_bar_flag and "bars" not in asked
    )  # the stored ones, which an import may have changed
    monitor = {name: value for name, value in settings.monitor.items() if name != "bars" or not keeps_bars}
    chosen = {name: given[f"monitor.{name}"] for name in ("mode", "alpha", "levels", "detrend")}
    start = Start(
        config=None if config is None else str(config.absolute()),
        flags=kept_flags | {name: value for name, value in chosen.items() if value is not None},
        had_bar_flag=keeps_bars or given["monitor.bars"] is not None,
        own_kafka=given["kafka.servers"] is not None or settings.kafka.servers != usual.kafka.servers,
        own_redis=given["redis.url"] is not None or settings.redis != usual.redis,
    )
    return replace(settings, monitor=monitor | kept_flags), start


def alert_line(alert: AnyAlert, time_format: str) -> str:
    price = f"{alert.price:9,.2f}" if isinstance(alert, Alert) else ""
    lines = [alert.message] if isinstance(alert, Alert) else alert.message.split("\n")  # a book's summary
    return f"{alert.ts:{time_format}}  {alert.severity:8} {price:9}  " + "\n    ".join(map(plain, lines))


def _archive_despite_damage(data_dir: Path, settings: ServiceSettings) -> None:
    try:
        archive_now(settings)
    except LostManifestError:
        if not isinstance(settings.kafka, PipedKafka):
            raise
        path = Path(str(settings.nightly.archive)) / "manifest.json"
        fault = f"was damaged (a copy is {keep_copy(data_dir, path)})" if path.exists() else "was gone"
        rows = rebuild_manifest(path.parent).rows
        warn(
            f"{path} {fault}, and has been written anew from the archive's {rows['bars']:,} bars and "
            f"{rows['alerts']:,} alerts. No data was in it."
        )
        archive_now(settings)


def archive_now(settings: ServiceSettings) -> None:
    from bubblewatch.batch.nightly.job import Job  # the desk should not wait for the econometrics to load

    with closing(live_service(settings)) as live:
        Job(settings, Path(), warn).archive_only(live)
