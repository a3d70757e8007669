"""The query parameters that several routes share."""

from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import Depends, Query, Request

from bubblewatch.engine.kinds import kinds
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Severity
from bubblewatch.streaming.desk.views.lists import Only, narrowed

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[kinds(subject="symbol")]

Bar = Annotated[str | None, Query(description="Only this bar width, such as 1m.")]
Desk = Annotated[str | None, Query(description="Only the symbols of this desk.")]
Listed = Annotated[Only | None, Query(description="Only the watchlist, or only what some book holds.")]
Name = Annotated[str, Query(description="The symbol, exactly as in its ticks.")]
Width = Annotated[str | None, Query(description="By default that of its episode, or the narrowest.")]
Closes = Annotated[int, Query(ge=0, le=256, description="How many recent closes to add.")]
Kinds = Annotated[list[Kind], Query(default_factory=list, description="Only these kinds. Repeatable.")]
Severities = Annotated[list[Severity], Query(default_factory=list, description="Only these. Repeatable.")]
_FIND = (
    "Several symbols, between commas or spaces. Each picks the one of that name, or else all that hold it."
)


async def _selection(
    search: Annotated[str | None, Query(description="Only symbols that hold this text, in any case.")] = None,
    symbol: Annotated[str | None, Query(description="Only this symbol.")] = None,
    bar: Bar = None,
    desk: Desk = None,
) -> Selection:
    return Selection(search, symbol, bar, desk)


Filters = Annotated[Selection, Depends(_selection)]


def _narrowed(
    request: Request,
    filters: Filters,
    find: Annotated[str | None, Query(max_length=4000, description=_FIND)] = None,
    only: Listed = None,
) -> Selection:
    return narrowed(request.app.state.mirror, filters, find, only)


async def _page(
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to skip.")] = 0,
    limit: Annotated[int, Query(ge=0, le=1000, description="The most items to return.")] = 50,
) -> slice:
    return slice(offset, offset + limit)


Wanted = Annotated[Selection, Depends(_narrowed)]
Paging = Annotated[slice, Depends(_page)]
