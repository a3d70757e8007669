"""The flags that commands share, and the settings that they add up to."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from bubblewatch.engine.calibration import PRESIMULATED, Boundaries, Target, calibrate
from bubblewatch.engine.compilation import folder_digest
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.cache import cache_folder
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.settings import ServiceSettings

ConfigOption = Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="A settings file.")]
KafkaOption = Annotated[
    str | None, typer.Option("--kafka", metavar="HOST:PORT", help="Kafka's bootstrap servers.")
]
RedisOption = Annotated[
    str | None, typer.Option("--redis", metavar="URL", help="Such as redis://127.0.0.1:6379.")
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
    return settings


def monitor_flags(
    bars: list[str] | None, mode: str | None, alpha: float | None, levels: bool | None, detrend: bool | None
) -> dict[str, object]:
    widths = [width for given in bars for width in given.split(",")] if bars else None
    values = {"bars": widths, "mode": mode, "alpha": alpha, "levels": levels, "detrend": detrend}
    return {f"monitor.{name}": value for name, value in values.items()}


def cached_boundaries(settings: Settings) -> dict[str, Boundaries]:
    """The boundaries of every profile, from the cache folder or else simulated and put there."""
    return {target.key: _cached(target) for target in {profile.target for profile in settings.profiles}}


def _cached(target: Target) -> Boundaries:
    if target in PRESIMULATED:
        return PRESIMULATED[target]
    # The engine's digest is the format's version: other kernels may mean other boundaries.
    version = folder_digest(Path(calibrate.__wrapped__.__code__.co_filename).parent).hex()[:12]
    path = cache_folder() / "boundaries" / f"{version}-{target.key}.json"
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Boundaries)
    typer.echo("Simulating boundaries for these settings; the result is cached.", err=True)
    boundaries = calibrate(target)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(msgspec.json.encode(boundaries))
        draft.replace(path)
    return boundaries
