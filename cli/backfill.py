"""`bubblewatch backfill`."""

from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.replay.history import LONGEST_HISTORY, histories, into_bars
from bubblewatch.batch.replay.report import reject_notes
from bubblewatch.batch.replay.running import read_prices
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.history import workers_settings
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.publishing import publisher


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    bar: flags.BarOption = None,
    levels: flags.LevelsOption = None,
    last: Annotated[
        int, typer.Option(min=2, max=LONGEST_HISTORY, help="Train on this many of the latest bars.")
    ] = 2000,
    config: flags.ConfigOption = None,
) -> None:
    """Train the live state from history, without alerts. Symbols that are already trained are left alone.

    The history travels through the tick topic, so it is safe beside running workers, and waits there for
    workers that have not started. With Redis named, the workers' own bar widths and settings are used.
    """
    given = {"kafka.servers": kafka, "redis.url": redis} | flags.monitor_flags(bar, None, None, levels, None)
    with flags.reached_settings(config, given, data_dir) as service:
        settings = workers_settings(service, ask_redis=redis is not None or service.redis != RedisSettings())
        ticks, now = noted(read_prices(file, reading, settings)), now_ms()
        rows = Hours(service.hours).keep(ticks.frame)
        bars = into_bars(rows, settings, now, ticks.adjusted)
        for note in reject_notes(bars.rejects, lambda row: ticks.place(int(rows.index[row]))):
            warn(f"{ticks.name}: {note}")
        sent = []
        with publisher(service.kafka) as topic:
            for history in histories(bars, now, last):
                topic.send(history.symbol, history)
                sent.append((history.symbol, history.bar, len(history.ts)))
    if not sent:
        raise InputError(f"{ticks.name} holds no bar that has ended")
    symbols, widths, lengths = zip(*sent, strict=True)
    warn(
        f"Sent {sum(lengths):,} bars of {', '.join(sorted(set(widths)))} for {len(set(symbols)):,} symbol(s)."
    )
