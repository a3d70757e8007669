"""The flags that commands share, and the settings that they add up to."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from bubblewatch.batch import boundary_cache
from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.settings import ServiceSettings

ConfigOption = Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="A settings file.")]
KafkaOption = Annotated[
    str | None, typer.Option("--kafka", metavar="HOST:PORT", help="Kafka's bootstrap servers.")
]
RedisOption = Annotated[
    str | None, typer.Option("--redis", metavar="URL", help="Such as redis://127.0.0.1:6379.")
]
DataDirOption = Annotated[
    Path | None, typer.Option("--data-dir", metavar="DIR", help="A folder of `watch`, running or not.")
]
BarOption = Annotated[
    list[str] | None,
    typer.Option("--bar", metavar="WIDTH", help="A bar width, such as 1m or 1d. Repeatable."),
]
ModeOption = Annotated[
    str | None, typer.Option("--mode", metavar="robust|classic", help="The detectors.  [default: robust]")
]
AlphaOption = Annotated[
    float | None,
    typer.Option("--alpha", help="The chance of a false bubble alert in 400 bars.  [default: 0.05]"),
]
LevelsOption = Annotated[
    bool | None,
    typer.Option("--levels/--logs", help="Watch price levels, which may be negative.  [default: logs]"),
]
DetrendOption = Annotated[
    bool | None, typer.Option("--detrend/--no-detrend", help="Take the drift out first.")
]


def service_settings(config: Path | None, flags: Mapping[str, object]) -> ServiceSettings:
    """`flags` are by `section.key`. The monitor's settings are checked here too, whatever the command."""
    settings = load_settings(config, os.environ, flags)
    Settings.from_dict(settings.engine)
    if any("calendar" in table for table in (settings.monitor, *settings.symbols)):
        from bubblewatch.streaming.feeds.markets.calendars import with_calendar_zones  # slow to load

        return with_calendar_zones(settings)
    return settings


@contextmanager
def reached_settings(
    config: Path | None, flags: Mapping[str, object], data_dir: Path | None
) -> Iterator[ServiceSettings]:
    """As `service_settings`, but with a `data_dir` they name that folder's servers, within the block."""
    settings = service_settings(config, flags)
    if data_dir is None:
        yield settings
        return
    from bubblewatch.streaming.standalone.reaching import reaching  # most commands start no server

    with reaching(data_dir, settings) as reached:
        yield reached


def monitor_flags(
    bars: list[str] | None, mode: str | None, alpha: float | None, levels: bool | None, detrend: bool | None
) -> dict[str, object]:
    widths = [width for given in bars for width in given.split(",")] if bars else None
    values = {"bars": widths, "mode": mode, "alpha": alpha, "levels": levels, "detrend": detrend}
    return {f"monitor.{name}": value for name, value in values.items()}


def cached_boundaries(settings: Settings) -> dict[str, Boundaries]:
    notice = "Simulating boundaries for these settings; the result is cached."
    return boundary_cache.load_or_simulate(settings, lambda: typer.echo(notice, err=True))
