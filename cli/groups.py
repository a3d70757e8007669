"""`--groups`, for the commands that work groups out."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from bubblewatch.engine.groups.membership import checked
from bubblewatch.engine.numerics.periods import format_duration, parse_duration
from bubblewatch.schemas.settings import ServiceSettings

GroupsOption = Annotated[
    Path | None, typer.Option("--groups", metavar="FILE", help="With the columns symbol and group.")
]


def with_groups(settings: ServiceSettings, file: Path | None = None) -> ServiceSettings:
    """With the groups of this file, or else of `groups.file`, among `groups.members`."""
    given = settings.groups
    members = None if given.members is None else checked(given.members)
    if path := file or given.file:
        from bubblewatch.batch.replay.group_file import read_groups  # `keeper` need not wait for pandas

        members = members or {}
        members |= {name: (*members.get(name, ()), *it) for name, it in read_groups(path).items()}
    bar = given.bar and format_duration(parse_duration(given.bar, "groups.bar"))
    return replace(settings, groups=replace(given, file=None, members=members, bar=bar))
