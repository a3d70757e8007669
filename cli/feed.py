"""`bubblewatch feed`."""

import re
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.reading.ticks import FileTicks
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.batch.replay.seeding import file_histories
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import warn
from bubblewatch.cli.reading import noted, reader_flags
from bubblewatch.cli.serving import serving_metrics, until_stopped
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.feeds.files.followed_path import FollowedPath
from bubblewatch.streaming.feeds.history import PriceFile, Trainer, workers_settings
from bubblewatch.streaming.feeds.live.sources import following, parse_sources, zone_warnings
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.feeds.source_status import source_metrics
from bubblewatch.streaming.logs import configure_logs
from bubblewatch.streaming.state.registry import opened_registry

SOURCE_HELP = "A price file or folder, or VENUE:SYMBOL, such as binance:BTC/USDT, yahoo:NVDA or alpaca:AAPL."


def price_file(file: FileTicks, settings: ServiceSettings) -> PriceFile:
    return PriceFile(
        Hours(settings.hours).keep(file.frame), partial(file_histories, file, warn), file.adjusted
    )


def followed_file(
    given: str, reading: ReadOptions, settings: ServiceSettings, data_dir: Path
) -> tuple[FileTicks, FollowedPath, PriceFile]:
    """The file as it is now, for checks and as history, and the means to read it again."""
    monitor, told = Settings.from_dict(settings.engine), set[str]()

    def read_again(copy: Path) -> PriceFile:
        file = replace(read_prices(copy, reading, monitor), name=given)
        warnings = (it.replace(str(copy), given) for it in file.notes if re.search("warning:|left out", it))
        for note in warnings:
            if (gist := re.sub(r"[\d,]+", "", note)) not in told:  # its counts and lines grow with the file
                told.add(gist)
                warn(note)
        return price_file(file, settings)

    path = FollowedPath(given, read_again, data_dir)
    file = noted(read_prices(given, reading, monitor))
    told.update(re.sub(r"[\d,]+", "", note) for note in file.notes)
    return file, path, price_file(file, settings)


@reader_flags
def command(
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help=SOURCE_HELP)],
    reading: ReadOptions,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    bar: flags.BarOption = None,
    levels: flags.LevelsOption = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Serve /metrics on this port.")] = None,
    host: Annotated[str, typer.Option(help="The address of that port.")] = "127.0.0.1",
    config: flags.ConfigOption = None,
) -> None:
    """Put live sources onto your own Kafka, each symbol's history first. With files alone, it then ends.

    With Redis named, it uses the workers' bar widths, goes on from where they are, and shows on the desk.
    """
    given = {"kafka.servers": kafka, "redis.url": redis} | flags.monitor_flags(bar, None, None, levels, None)
    with flags.reached_settings(config, given, data_dir) as settings:
        configure_logs(settings.log)
        paths, live = parse_sources(sources, settings)
        has_redis = redis is not None or settings.redis != RedisSettings()
        monitor = workers_settings(settings, ask_redis=has_redis)
        for warning in zone_warnings(live, monitor):
            warn(warning)
        files = [price_file(noted(read_prices(path, reading, monitor)), settings) for path in paths]
        with until_stopped(), opened_registry(settings.redis) if has_redis else nullcontext() as registry:
            trainer = Trainer(monitor, registry)
            with publisher(settings.kafka) as topic:
                for file in files:
                    trainer.send_file(topic, file)
                    warn(f"Sent the history of {file.ticks['symbol'].nunique():,} symbol(s).")
            with (
                following(live, settings, trainer) as running,
                serving_metrics(host, port, lambda: source_metrics(running.statuses())),
            ):
                while live:
                    time.sleep(0.1)
                    running.check(needs_one=True)
