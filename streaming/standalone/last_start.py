"""What the last start of `watch` on a folder was given, so that the next one drops nothing by omission."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct, field

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.atomic_files import replace_file

_FILE, _SPARE = "last-start.json", "last-start.spare.json"
_MOST_NAMED = 5


class Start(Struct, frozen=True):
    """It holds no secret. `flags` are the monitor's, and `destinations` are names by id.

    `calendars` are those that live sources have given their symbols, at this start or an earlier one.
    """

    config: str | None = None
    flags: dict[str, Any] = field(default_factory=dict)
    had_bar_flag: bool = False
    calendars: dict[str, str] = field(default_factory=dict)
    destinations: dict[str, str] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    own_kafka: bool = False
    own_redis: bool = False


def read_last_start(folder: Path) -> Start | None:
    """From its spare copy, if the record is damaged."""
    for name in (_FILE, _SPARE):
        try:
            return msgspec.json.decode((folder / name).read_bytes(), type=Start)
        except ValueError:
            continue
        except OSError:  # a change of the monitor's settings is still told, from the stored ones
            break
    return None


def lost_last_start(folder: Path) -> Iterator[str]:
    if (folder / _FILE).exists() and read_last_start(folder) is None:
        yield (
            f"{folder / _FILE} was damaged, so the last start's --config and flags are not kept. If it had any, "
            "start again with them: its limits and routes are off until then."
        )


def record_start(folder: Path, start: Start) -> None:
    for name in (_FILE, _SPARE):
        replace_file(folder / name, msgspec.json.format(msgspec.json.encode(start)))


def kept_config(last: Start) -> Path | None:
    """For a start that names no settings file. Without the last one's, its limits and routes would go."""
    if last.config is not None and not Path(last.config).is_file():
        raise InputError(
            f"the last start had --config {last.config}, which is gone: name a settings file, or add "
            "--reset-settings to go on without its limits and destinations"
        )
    return None if last.config is None else Path(last.config)


def spelled_flags(flags: Mapping[str, object]) -> list[str]:
    switches = {("levels", False): "--logs", ("detrend", False): "--no-detrend"}
    return [
        switches.get((name, value), f"--{name}") if isinstance(value, bool) else f"--{name} {value}"
        for name, value in flags.items()
    ]


def check_servers(last: Start, now: Start) -> None:
    """The state and its offsets belong to the servers that they were made on."""
    if missing := [
        flag
        for flag, had, has in (
            ("--kafka", last.own_kafka, now.own_kafka),
            ("--redis", last.own_redis, now.own_redis),
        )
        if had and not has
    ]:
        raise InputError(
            f"the last start on this folder had {' and '.join(missing)}: give that again, or add --reset-settings "
            "to go over to the embedded servers"
        )


def omissions(last: Start, now: Start) -> Iterator[str]:
    """What this start lacks. Destinations and sources are not kept, since their addresses hold secrets."""
    if gone := [name for key, name in last.destinations.items() if key not in now.destinations]:
        who = "This one does not" if now.destinations else "NO ONE IS NOTIFIED now"
        yield f"The last start sent alerts to {_named(gone)}. {who}: to mend that, start again with --notify."
    if gone := [name for name in last.sources if name not in now.sources]:
        yield f"The last start followed {_named(gone)}. This one does not, so those prices will stand still."


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
