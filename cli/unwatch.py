"""`bubblewatch unwatch`."""

from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import warn
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.ticks import Forget
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.feeds.unwatched import unwatch, unwatched_symbols, watch_again
from bubblewatch.streaming.notify.messages import plain
from bubblewatch.streaming.state.registry import opened_registry

_USUAL_FOLDER = Path("bubblewatch-data")


def command(
    symbols: Annotated[
        list[str] | None, typer.Argument(metavar="[SYMBOL]...", help="With none, lists those unwatched.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Follow these symbols again.")] = False,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Stop following symbols, though a file or a source still has them. Their bars stay in the archive.

    With no --data-dir, --redis or --config, it takes the folder bubblewatch-data, if that is here.
    """
    if undo and not symbols:
        raise InputError("name the symbols to follow again")
    if data_dir is None and redis is None and config is None and _USUAL_FOLDER.is_dir():
        data_dir = _USUAL_FOLDER
    with (
        flags.reached_settings(config, {"kafka.servers": kafka, "redis.url": redis}, data_dir) as settings,
        opened_registry(settings.redis) as registry,
    ):
        if not symbols:
            for symbol in sorted(unwatched_symbols(registry)):
                print(plain(symbol))
        elif undo:
            watch_again(registry, symbols)
            warn(f"Following {', '.join(symbols)} again, from a file or a source that has them.")
        else:
            with publisher(settings.kafka) as topic:
                unwatch(registry, symbols)
                for symbol in symbols:
                    topic.send(symbol, Forget(symbol))
            warn(f"No longer following {', '.join(symbols)}. To take that back, add --undo.")
