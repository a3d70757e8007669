"""`bubblewatch backfill`."""

from dataclasses import replace
from typing import Annotated

import typer

from bubblewatch.batch.reading import ReadOptions, read_ticks
from bubblewatch.batch.replay.history import LONGEST_HISTORY, histories, into_bars
from bubblewatch.batch.replay.report import reject_notes
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.state.registry import engine_settings, opened_registry


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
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
    service = flags.service_settings(config, given)
    ticks, now = noted(read_ticks(file, reading)), now_ms()
    settings = _workers_settings(service, ask_redis=redis is not None or service.redis != RedisSettings())
    bars = into_bars(ticks.frame, settings, now)
    for note in reject_notes(bars.rejects, ticks.place):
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


def _workers_settings(service: ServiceSettings, *, ask_redis: bool) -> Settings:
    given = Settings.from_dict(service.engine)
    if not ask_redis:
        return given
    with opened_registry(service.redis) as registry:
        stored = registry.current_settings()
    if stored is None:
        return given
    theirs = engine_settings(stored)[0]
    if "bars" not in service.monitor:
        return theirs
    if not set(given.bars) <= set(theirs.bars):
        raise InputError(f"the workers make bars of {', '.join(theirs.bars)}, not of {', '.join(given.bars)}")
    return replace(theirs, bars=given.bars)
