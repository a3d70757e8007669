"""`bubblewatch state`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from bubblewatch.batch.presentation import Section, Summary, Table
from bubblewatch.batch.replay.report import status_table
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit, warn
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import Adjustment, NotASplit
from bubblewatch.streaming.feeds.publishing import publisher
from bubblewatch.streaming.state.format import FORMAT
from bubblewatch.streaming.state.maintenance import downgrading, moving, resetting, splits, transfer
from bubblewatch.streaming.state.maintenance.inspection import inspect_partition, inspect_symbol
from bubblewatch.streaming.state.registry import Registry, opened_registry
from bubblewatch.streaming.state.settings_change import compare_settings

_Settlement = TypeVar("_Settlement", Adjustment, NotASplit)
command = typer.Typer(
    help="Look at, copy and repair the state in Redis.", no_args_is_help=True, rich_markup_mode=None
)
FileArgument = Annotated[Path, typer.Argument(metavar="FILE")]


@contextmanager
def _registry(config: Path | None, redis: str | None, data_dir: Path | None) -> Iterator[Registry]:
    with (
        flags.reached_settings(config, {"redis.url": redis}, data_dir) as settings,
        opened_registry(settings.redis) as registry,
    ):
        yield registry


@command.command()
def inspect(
    symbol: Annotated[str | None, typer.Option(help="Show this symbol instead.")] = None,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show each partition, and check all its state. Exits with 1 if one has a problem."""
    with _registry(config, redis, data_dir) as registry:
        if symbol is not None:
            statuses = inspect_symbol(registry, symbol)
            summary = Summary(
                symbol, [Section("", [status_table(statuses) if statuses else "No bar has closed."])]
            )
            return emit(summary, {"symbols": statuses}, as_json=as_json, report=None)
        reports = [inspect_partition(registry, number) for number in registry.partitions()]
        misrouted = registry.client.hlen(registry.keys.misrouted)
    columns = ("partition", "offset", "lag", "symbols", "unsent", "worker", "settings")
    notes = [f"Partition {it.partition}: {it.problem}" for it in reports if it.problem]
    notes += [f"Partition {it.partition}: {trouble}" for it in reports for trouble in it.troubles]
    notes += [rejection for it in reports for rejection in it.rejections]
    notes += [f"Damaged on partition {it.partition}: {', '.join(it.damaged)}" for it in reports if it.damaged]
    notes += [f"{misrouted:,} symbol(s) arrive on the wrong partition: see `state repartition`."] * (
        misrouted > 0
    )
    table = Table(columns, [[asdict(report)[name] for name in columns] for report in reports])
    summary = Summary("Stored state", [Section("", [table, *notes] if reports else ["None."])])
    emit(
        summary, {"format": FORMAT, "partitions": reports, "strays": misrouted}, as_json=as_json, report=None
    )
    raise typer.Exit(any(report.problem for report in reports))


@command.command()
def export(
    file: FileArgument,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Write a consistent copy of all state. The workers pause meanwhile."""
    with _registry(config, redis, data_dir) as registry:
        warn(f"Wrote {transfer.export_state(registry, file):,} keys to {file}.")


@command.command("import")
def import_(
    file: FileArgument,
    force: Annotated[bool, typer.Option("--force", help="Replace the state that is there.")] = False,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Restore an export. The workers go on from its offsets."""
    with _registry(config, redis, data_dir) as registry:
        transfer.import_state(registry, file, replace=force)
    warn(f"Imported {file}.")


@command.command()
def downgrade(
    to: Annotated[int, typer.Option(metavar="FORMAT", help="The format of the release to go back to.")] = 1,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Rewrite all state for an earlier release. Stop this release's workers first."""
    with _registry(config, redis, data_dir) as registry:
        lost = downgrading.downgrade(registry, to)
    warn(
        f"The state has format {to}."
        + (f" It has no room for these settings: {'; '.join(lost)}." * bool(lost))
    )


@command.command()
def reset(
    symbol: Annotated[list[str] | None, typer.Option(help="Forget this symbol. Repeatable.")] = None,
    partition: Annotated[
        list[int] | None, typer.Option(help="Rebuild this partition from the topic. Repeatable.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Rebuild every partition from the topic.")
    ] = False,
    offsets: Annotated[
        bool,
        typer.Option(
            "--offsets", help="Keep the symbols, and let halted partitions go on from the oldest record."
        ),
    ] = False,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Drop state, or skip offsets that are gone."""
    if sum(map(bool, (symbol, partition, everything, offsets))) != 1:
        raise InputError("say what to reset, with one of --symbol, --partition, --all and --offsets")
    with _registry(config, redis, data_dir) as registry:
        if symbol:
            resetting.reset_symbols(registry, symbol)
            warn(f"Forgot {', '.join(symbol)}.")
        elif offsets:
            warn(f"Partitions {resetting.reset_offsets(registry)} go on from their oldest record.")
        else:
            numbers = partition or registry.partitions()
            resetting.reset_partitions(registry, numbers)
            warn(f"Partitions {numbers} are rebuilt from their oldest record.")


@command.command()
def settings(
    apply: Annotated[
        bool, typer.Option("--apply", help="Make the given settings those of all workers.")
    ] = False,
    bar: flags.BarOption = None,
    mode: flags.ModeOption = None,
    alpha: flags.AlphaOption = None,
    levels: flags.LevelsOption = None,
    detrend: flags.DetrendOption = None,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the stored settings with those given here, as to `run`; with --apply, replace them."""
    chosen = {"redis.url": redis} | flags.monitor_flags(bar, mode, alpha, levels, detrend)
    with (
        flags.reached_settings(config, chosen, data_dir) as service,
        opened_registry(service.redis) as registry,
    ):
        given = Settings.from_dict(service.engine)
        stored, changes = compare_settings(registry, given, flags.cached_boundaries if apply else None)
    rows = [(name, str(value)) for name, value in (stored.monitor if stored else {}).items()]
    verdict = (
        f"{'Changed' if apply else 'Different'}: {'; '.join(changes)}."
        if changes
        else "The same as those given."
    )
    summary = Summary("Stored settings", [Section("", [Table(("setting", "value"), rows), verdict])])
    emit(summary, {"stored": stored, "differences": changes}, as_json=as_json, report=None)


def _settle_split(
    service: ServiceSettings, symbol: str, decide: Callable[[Registry, str], _Settlement]
) -> _Settlement:
    """Send the record that `decide` makes, and enter it in the audit trail."""
    with opened_registry(service.redis) as registry:
        record = decide(registry, symbol)
        with publisher(service.kafka) as topic:
            topic.send(symbol, record)
        splits.audit_split(registry.client, registry.keys.prefix, record)
    return record


@command.command()
def not_a_split(
    symbol: str,
    kafka: flags.KafkaOption = None,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Say that the symbol's latest suspected split was a real move, which then counts in its next bar."""
    with flags.reached_settings(config, {"kafka.servers": kafka, "redis.url": redis}, data_dir) as service:
        _settle_split(service, symbol, splits.overruling)
    warn(f"The jump of {symbol} will count as a move.")


@command.command()
def split(
    symbol: str,
    kafka: flags.KafkaOption = None,
    data_dir: flags.DataDirOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Confirm the symbol's latest suspected split, which adjusts the quantities that were loaded before it."""
    with flags.reached_settings(config, {"kafka.servers": kafka, "redis.url": redis}, data_dir) as service:
        record = _settle_split(service, symbol, splits.confirming)
    warn(f"The jump of {symbol} will count as a split, with {record.split:g} new shares for one old.")


@command.command()
def repartition(
    kafka: flags.KafkaOption = None, redis: flags.RedisOption = None, config: flags.ConfigOption = None
) -> None:
    """Move symbols to the partitions on which their ticks now arrive. Workers and feeds keep running."""
    service = flags.service_settings(config, {"kafka.servers": kafka, "redis.url": redis})
    with opened_registry(service.redis) as registry:
        warn(f"Moved {moving.repartition(registry, service.kafka):,} symbol(s).")
