"""The query parameters that several routes share."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, time, tzinfo
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import Depends, Query, Request

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.kinds import kinds
from bubblewatch.engine.numerics.periods import find_zone, to_datetime, to_milliseconds
from bubblewatch.streaming.desk.mirror.track_table import Selection
from bubblewatch.streaming.desk.records import Severity
from bubblewatch.streaming.desk.views.groups import within_group
from bubblewatch.streaming.desk.views.lists import Only, narrowed

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[kinds(subject="symbol")]

Bar = Annotated[str | None, Query(description="Only this bar width, such as 1m.")]
Desk = Annotated[str | None, Query(description="Only the symbols of this desk.")]
Group = Annotated[str | None, Query(description="Only the members of this group.")]
Listed = Annotated[Only | None, Query(description="Only the watchlist, or only what some book holds.")]
Name = Annotated[str, Query(description="The symbol, exactly as in its ticks.")]
Width = Annotated[str | None, Query(description="By default that of its episode, or the narrowest.")]
Closes = Annotated[int, Query(ge=0, le=256, description="How many recent closes to add.")]
Kinds = Annotated[list[Kind], Query(default_factory=list, description="Only these kinds. Repeatable.")]
Severities = Annotated[list[Severity], Query(default_factory=list, description="Only these. Repeatable.")]
_TIMES = (
    "An ISO 8601 time (UTC without a zone), epoch milliseconds, or a date: that whole day of the monitor."
)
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
    group: Group = None,
) -> Selection:
    mirror = request.app.state.mirror
    return within_group(mirror, narrowed(mirror, filters, find, only), group)


def _dates(
    request: Request,
    since: Annotated[str | None, Query(alias="from", description=f"Only from then on. {_TIMES}")] = None,
    until: Annotated[
        str | None, Query(alias="to", description=f"Only up to then, inclusive. {_TIMES}")
    ] = None,
) -> Selection:
    mirror = request.app.state.mirror
    with mirror.lock:
        terms = mirror.table.terms_in_use()
    zone = find_zone(terms[-1].settings.timezone) if terms else UTC
    first, last = _moment("from", since, time.min, zone), _moment("to", until, time.max, zone)
    if first and last and first > last:
        raise InputError(f"from: {since} is later than `to`, {until}")
    return Selection(since=first, until=last)


def _moment(name: str, text: str | None, of_day: time, zone: tzinfo) -> datetime | None:
    if not (text := (text or "").strip()):
        return None
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return datetime.combine(date.fromisoformat(text), of_day, zone).astimezone(UTC)
        if re.fullmatch(r"-?\d{11,}", text):
            return to_datetime(int(text))
        # The plus of an offset arrives as a space unless it was escaped.
        return to_datetime(to_milliseconds(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text)))
    except (ValueError, OverflowError):
        raise InputError(f"{name}: {text[:60]!r} is not a date such as 2020-03-16, nor a time") from None


Dates = Annotated[Selection, Depends(_dates)]
Wanted = Annotated[Selection, Depends(_narrowed)]


async def _dated(wanted: Wanted, dates: Dates) -> Selection:
    return replace(wanted, since=dates.since, until=dates.until)


async def _page(
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to skip.")] = 0,
    limit: Annotated[int, Query(ge=0, le=1000, description="The most items to return.")] = 50,
) -> slice:
    return slice(offset, offset + limit)


Dated = Annotated[Selection, Depends(_dated)]
Paging = Annotated[slice, Depends(_page)]
