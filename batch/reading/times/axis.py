"""Which columns say when: a timestamp, a date and a clock, year, month and day, or none at all."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.reading.cells.days import DAY, month_number
from bubblewatch.batch.reading.cells.grid import Column, Grid
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.names import Role, listing, matches, quote
from bubblewatch.batch.reading.options import NO_COLUMN
from bubblewatch.batch.reading.times.column import Times, read_times
from bubblewatch.engine.errors import InputError

CALENDAR_ROLES = (Role.YEAR, Role.MONTH, Role.DAY, Role.HOUR, Role.MINUTE)
_TIME_ROLES = (Role.DATE, Role.TIME, Role.YEAR, Role.MONTH, Role.DAY)
_CLOCK_TO_MS = r"(0?\d|1\d|2[0-3])([0-5]\d){2}\d{3}"


@dataclass(frozen=True)
class TimeAxis:
    times: Times
    columns: list[Column]  # empty if the rows are simply numbered


def is_whole(column: Column) -> bool:
    return column.kind is Kind.NUMBER and all(re.fullmatch(r"-?\d+(\.0)?", str(c)) for c in column.sample)


def is_counter(column: Column) -> bool:
    """The row numbers that pandas and R write."""
    if not is_whole(column) or (column.title and column.role is not Role.COUNTER):
        return False
    return not column.title or [str(cell) for cell in column.cells[:3].to_pylist()] in (
        ["0", "1", "2"],
        ["1", "2", "3"],
    )


def find_time_axis(grid: Grid) -> TimeAxis:
    wanted = grid.options.date_column
    if wanted == NO_COLUMN and not matches([column.name for column in grid.columns], wanted):
        return _numbered(grid)
    if wanted is not None:
        return _axis(grid, grid.find(wanted, grid.options.flag("date-column")))
    dates = [column for column in grid.columns if column.kind is Kind.DATE]
    named = [
        column
        for column in grid.having(*_TIME_ROLES)
        if column.kind is Kind.DATE or _counts_time(grid, column)
    ]
    whole_dates = [
        column for column in named if column.kind is Kind.DATE or column.role not in CALENDAR_ROLES
    ]
    if any(column.kind is Kind.DATE for column in whole_dates) or (whole_dates and not dates):
        return _finest(grid, [column for column in whole_dates if not _is_clock(column, whole_dates)])
    if dates:
        return _finest(grid, dates)
    if composed := _composed(grid):
        return composed
    if named:
        return _axis(grid, named[0])
    first = grid.columns[0]
    if len(grid.columns) > 1 and _may_count_time(grid, first):
        return _axis(grid, first)
    # A column that claims to hold dates must not be passed over in favour of row numbers.
    if claimed := [c for c in grid.having(Role.DATE, Role.TIME) if c.title not in ("T", "TS", "DT")]:
        return _axis(grid, claimed[0])
    if first.kind is Kind.TEXT and not first.role and all(str(c)[:1].isdigit() for c in first.sample):
        return _axis(grid, first)
    return _numbered(grid)


def _numbered(grid: Grid) -> TimeAxis:
    return TimeAxis(Times(np.arange(1, grid.rows + 1), np.ones(grid.rows, bool), dated=False), [])


def _counts_time(grid: Grid, column: Column) -> bool:
    """T, TS and DAY are also tickers, but a price is neither always whole nor in the millions."""
    if column.kind is not Kind.NUMBER:
        return column.kind is Kind.TEXT and column.role is Role.DATE and grid.options.date_format is not None
    sizes = all(re.match(r"\d{4}\.\d\d?$|\d{5}", str(cell)) for cell in column.sample)
    return is_whole(column) or (sizes and (column is grid.columns[0] or len(column.title) > 3))


def _may_count_time(grid: Grid, first: Column) -> bool:
    """A first column that is unnamed, counts one by one, or holds nothing but epoch times or YYYYMMDD."""
    if grid.options.date_format is not None:
        return True
    if first.kind is not Kind.NUMBER:
        return False
    pattern = r"1\d{9}(\.\d+|\d{3}|\d{6}|\d{9})?|(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?"
    stamps = all(re.fullmatch(pattern, str(cell)) for cell in first.sample)
    if stamps or is_counter(first):
        return True
    steps = np.diff(read_numbers(grid, first).values) if is_whole(first) and not first.role else np.zeros(0)
    return len(steps) >= 4 and bool(np.all(steps == 1) or np.all(steps == -1))


def _is_clock(column: Column, beside: list[Column]) -> bool:
    """HHMM, HHMMSS or HHMMSSmmm in a column called time, next to another that has the date."""
    cells = list(map(str, column.sample))
    fine = all(re.fullmatch(_CLOCK_TO_MS, cell) for cell in cells if len(cell) > 6)
    digits = is_whole(column) and fine and not all(re.fullmatch(r"20\d{6}", cell) for cell in cells)
    return (
        digits and column.role is Role.TIME and len(column.title) > 2 and any(c is not column for c in beside)
    )


def _finest(grid: Grid, candidates: list[Column]) -> TimeAxis:
    """Several columns are no dilemma if they tell the same time, as a date and its timestamp do."""
    if not candidates:
        raise InputError(f"no column has whole dates; give {grid.options.flag('date-column')}")
    axes = [_axis(grid, column) for column in candidates[:8]]
    axes = [axis for axis in axes if axis.times.dated] or axes
    if len(axes) == 1:
        return axes[0]
    best = max(axes, key=lambda axis: len(np.unique(axis.times.values[:100_000])))
    for axis in axes:
        both = axis.times.present & best.times.present
        gaps = np.abs(axis.times.values[both] - best.times.values[both])
        coarser = 2 * len(np.unique(axis.times.values[:100_000])) <= len(
            np.unique(best.times.values[:100_000])
        )
        if np.any(gaps >= (366 * DAY if coarser else DAY if best.times.dated else 1)):
            names = listing([column.name for column in candidates])
            raise InputError(
                f"{names} could each be the dates; choose with {grid.options.flag('date-column')}"
            )
    return best


def _axis(grid: Grid, column: Column) -> TimeAxis:
    times = read_times(grid, column)
    clocks = [c for c in grid.columns if c is not column and (c.kind is Kind.CLOCK or _is_clock(c, [column]))]
    clocks = [clock for clock in clocks if clock.role in (Role.TIME, Role.HOUR)] or clocks
    parts = _parts(grid, Role.HOUR, Role.MINUTE)
    if not (clocks or parts) or not times.dated or np.any(times.values[times.present] % DAY):
        return TimeAxis(times, [column])
    if clocks:
        return TimeAxis(read_times(grid, column, clocks[0]), [column, clocks[0]])
    hour, minute = [*(pc.utf8_lpad(part.text(), 2, "0") for part in parts), "00"][:2]
    clock = Column("", pc.binary_join_element_wise(hour, minute, ":"), name=parts[0].name)
    return TimeAxis(read_times(grid, column, clock), [column, *parts])


def _parts(grid: Grid, *roles: Role) -> list[Column]:
    """The columns of these roles, up to the first that is absent."""
    parts = []
    for role in roles:
        found = [
            column
            for column in grid.having(role)
            if is_whole(column)
            or (role is Role.MONTH and column.sample and month_number(str(column.sample[0])))
        ]
        if not found:
            break
        parts.append(found[0])
    return parts


def _composed(grid: Grid) -> TimeAxis | None:
    parts = _parts(grid, Role.YEAR, Role.MONTH, Role.DAY)
    if len(parts) < 2:
        return None
    cells = pc.binary_join_element_wise(*(part.text() for part in parts), "-").cast(pa.string())
    axis = _axis(grid, Column("", cells, name=" and ".join(part.name for part in parts)))
    return TimeAxis(axis.times, parts + axis.columns[1:])


def describe(axis: TimeAxis) -> str:
    names = " and ".join(quote(c.name) if c.title else f"column {c.name}" for c in axis.columns)
    if not names:
        return "no dates, so the rows are numbered as they stand"
    return f"{'dates' if axis.times.dated else 'period numbers'} from {names}"
