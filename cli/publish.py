"""`bubblewatch publish`."""

import contextlib
from typing import Annotated

import msgspec
import typer

from bubblewatch.batch.reading import ReadOptions, read_ticks
from bubblewatch.batch.replay.local_dates import on_local_dates
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import progress_bar, warn
from bubblewatch.cli.reading import FileArgument, noted, reader_flags
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.feeds.markets.day_ends import DayEnds
from bubblewatch.streaming.feeds.markets.hours import Hours
from bubblewatch.streaming.feeds.messages import FeedDecoder
from bubblewatch.streaming.feeds.publishing import (
    Destination,
    Pace,
    close_bars,
    declare_adjusted,
    publisher,
    send_ticks,
)
from bubblewatch.streaming.feeds.relay import dead_letters, relay
from bubblewatch.streaming.feeds.vendors import feed_mapping


@reader_flags
def command(
    file: FileArgument,
    reading: ReadOptions,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    feed: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Messages of binance, coinbase, alpaca, finnhub, polygon or a feed in the settings.",
        ),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Let the ticks' time pass X times as fast as the clock.  [default: no waiting]"
        ),
    ] = None,
    close: Annotated[
        bool,
        typer.Option(
            help="At the end, let the bars that are over close. Turn off if more of them will follow."
        ),
    ] = True,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the ticks as JSON Lines instead.")
    ] = False,
    config: flags.ConfigOption = None,
) -> None:
    """Put a price file, or a feed's messages, onto the tick topic."""
    if speed is not None and not 0 < speed < float("inf"):
        raise InputError(f"--speed must be above zero, not {speed:g}")
    pace = Pace(speed) if speed else None
    with flags.reached_settings(config, {"kafka.servers": kafka}, data_dir) as settings:
        hours, monitor = Hours(settings.hours), Settings.from_dict(settings.engine)
        day_ends = DayEnds(Settings() if dry_run else monitor)
        if feed is None:
            ticks = noted(read_ticks(file, reading))
            frame = hours.keep(on_local_dates(ticks, monitor).frame).sort_values("ts", kind="stable")
            symbols, count = set(frame["symbol"].unique()), len(frame)
            with _destination(settings.kafka, dry_run) as topic, progress_bar("Publishing") as progress:
                declare_adjusted(topic, frame, () if dry_run else ticks.adjusted)
                for done in send_ticks(day_ends.onto(topic), frame, pace):
                    progress(done, count)
                close_bars(topic, symbols if close and not dry_run else set())
        else:
            decoder = FeedDecoder(feed_mapping(feed, settings.feeds), hours.is_open)
            with _destination(settings.kafka, dry_run) as topic, dead_letters(settings.kafka, warn) as keep:
                symbols, count = relay(
                    decoder, file, day_ends.onto(topic), pace, warn, None if dry_run else keep
                )
                # A pipe that ends has usually lost its connection, in the middle of a bar.
                close_bars(topic, symbols if close and not dry_run and file != "-" else set())
    warn(f"{'Read' if dry_run else 'Published'} {count:,} tick(s) of {len(symbols):,} symbol(s).")


class _Printer:
    def send(self, symbol: str, record: object) -> None:
        for tick in record if isinstance(record, list) else [record]:
            print(msgspec.json.encode(tick).decode(), flush=not isinstance(record, list))


def _destination(settings: KafkaSettings, dry_run: bool) -> contextlib.AbstractContextManager[Destination]:
    return contextlib.nullcontext(_Printer()) if dry_run else publisher(settings)
