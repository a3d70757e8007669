"""`--groups`, for the commands that work groups out."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine.groups.membership import checked
from bubblewatch.engine.numerics.periods import format_duration, parse_duration
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.settings import ServiceSettings

if TYPE_CHECKING:
    import pandas as pd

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


def past_of(
    files: Sequence[tuple["pd.DataFrame", Collection[str]]],
) -> Callable[[Settings, str, Collection[str]], dict[str, bytes]]:
    """For the groups' keeper: it replays these ticks, each table with its adjusted symbols, if it must."""
    from bubblewatch.batch.replay.history import members_past

    def past(settings: Settings, bar: str, symbols: Collection[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        for ticks, adjusted in reversed(files):  # a symbol is trained on the first file that has it
            if len(theirs := ticks[ticks["symbol"].isin(symbols)]):
                found |= members_past(theirs, adjusted, settings, bar, cached_boundaries(settings))
        return found

    return past
