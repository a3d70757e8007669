"""`bubblewatch level`."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from bubblewatch.batch.presentation import Section, Summary, Table
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, warn
from bubblewatch.streaming.notify.price_levels import PriceLevels, WatchedLevel
from bubblewatch.streaming.state.registry import opened_registry

command = typer.Typer(
    help="Be told when a price goes above or below a level.", no_args_is_help=True, rich_markup_mode=None
)
ByOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="For the audit trail.  [default: your user name]")
]


@contextmanager
def _levels(
    config: Path | None, kafka: str | None, redis: str | None, folder: Path | None
) -> Iterator[PriceLevels]:
    with (
        flags.reached_settings(config, {"kafka.servers": kafka, "redis.url": redis}, folder) as settings,
        opened_registry(settings.redis) as registry,
    ):
        yield PriceLevels(registry, settings.kafka)


@command.command("set")
def set_level(
    symbol: str,
    above: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Alert at the first tick above.")
    ] = None,
    below: Annotated[float | None, typer.Option(metavar="PRICE", help="Or at the first below.")] = None,
    by: ByOption = None,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set a level. It raises one alert, and is then gone."""
    with _levels(config, kafka, redis, data_dir) as levels:
        level = levels.set(symbol, above=above, below=below, by=_name(by))
    if level.is_passed:
        warn(f"{symbol} is {level} already: its next tick there raises the alert.")
    _show("Level set", [level], as_json)


@command.command("list")
def list_levels(
    symbol: Annotated[str | None, typer.Argument(metavar="[SYMBOL]")] = None,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the levels that wait for a tick."""
    with _levels(config, kafka, redis, data_dir) as levels:
        waiting = levels.waiting(symbol)
    _show("Price levels", waiting, as_json)


@command.command()
def remove(
    symbol: str,
    ids: Annotated[
        list[int] | None, typer.Argument(metavar="[ID]...", help="Without any, all of them.")
    ] = None,
    by: ByOption = None,
    data_dir: flags.DataDirOption = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Remove a symbol's levels."""
    with _levels(config, kafka, redis, data_dir) as levels:
        removed = levels.remove(symbol, ids or (), by=_name(by))
    _show("Levels removed", removed, as_json)


def _name(given: str | None) -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser() if given is None else given
    return ""


def _show(title: str, levels: list[WatchedLevel], as_json: bool) -> None:
    if any(it.pending for it in levels):
        warn("What is pending is kept, and takes effect when a worker reads it.")
    rows = [(it.symbol, str(it) + " (pending)" * it.pending, it.last_price, str(it.id)) for it in levels]
    shown = Table(("symbol", "level", "last price", "id"), rows) if rows else "None."
    document = {"levels": msgspec.to_builtins(levels)}
    emit(Summary(title, [Section("", [shown])]), document, as_json=as_json, report=None)
