"""A long table as a panel: its complete rows, each with the number of its entity and of its period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.panel.periods import Calendar, read_calendar
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers

NAMES_SHOWN = 8
# Fourth powers of the data must stay finite.
LARGEST_VALUE = 1e60
# Up to this many cells a row, a flag for every cell finds repeated rows faster than hashing does.
DENSE_CELLS_A_ROW = 16


@dataclass(frozen=True)
class Layout:
    """`rows` holds the model's columns; `entity` and `period` index `entities` and `calendar` for each."""

    rows: pd.DataFrame
    entity: Integers
    period: Integers
    entities: pd.Index
    calendar: Calendar
    notes: tuple[str, ...]

    def select(self, kept: NDArray[np.bool_]) -> "Layout":
        """These rows only, without the entities and periods that are left empty."""
        entity, entities = _renumber(self.entity[kept], len(self.entities))
        period, periods = _renumber(self.period[kept], len(self.calendar))
        calendar = self.calendar.select(periods)
        return Layout(self.rows[kept], entity, period, self.entities[entities], calendar, self.notes)


def _renumber(codes: Integers, size: int) -> tuple[Integers, NDArray[np.bool_]]:
    used = np.bincount(codes, minlength=size) > 0
    return (np.cumsum(used) - 1)[codes], used


def listing(names: Iterable[object]) -> str:
    """The first few names and a count of the rest."""
    every = [str(name) for name in names]
    rest = f" and {len(every) - NAMES_SHOWN:,} more" if len(every) > NAMES_SHOWN else ""
    return ", ".join(every[:NAMES_SHOWN]) + rest


def column_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def take_columns(data: pd.DataFrame, names: Sequence[str], owner: str) -> pd.DataFrame:
    """The columns or index levels called `names`, without copying."""
    levels = [name for name in data.index.names if name in names and name not in data.columns]
    table = data.reset_index(level=levels) if levels else data
    for name in names:
        if (found := list(table.columns).count(name)) != 1:
            fault = "more than one column" if found else "no column"
            raise InputError(f"there is {fault} {name!r} in {owner}; the columns are {listing(data.columns)}")
    return table[list(names)]


def numbers(column: pd.Series) -> Floats:
    """A column as floats, with NaN where it is missing."""
    if column.dtype.kind in "mM":
        raise InputError(f"column {column.name!r} holds times, not numbers")
    numeric = column if column.dtype.kind in "biuf" else pd.to_numeric(column.astype(object), errors="coerce")
    if numeric is not column and (text := column[numeric.isna() & column.notna()]).size:
        raise InputError(f"column {column.name!r} holds {text.iloc[0]!r}, which is not a number")
    values = numeric.to_numpy(dtype=float, na_value=np.nan)
    for extreme in (np.fmin.reduce(values, initial=0.0), np.fmax.reduce(values, initial=0.0)):
        if abs(extreme) > LARGEST_VALUE:
            raise InputError(f"column {column.name!r} holds {extreme}, which is too large to be used")
    return values


def lay_out(data: pd.DataFrame, *, entity: str, time: str, columns: Sequence[str]) -> Layout:
    """Rows with a missing value are left out with a note; two rows for one entity and period are an error."""
    names = [entity, time, *columns]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"column {twice[0]!r} is given more than once in the model")
    rows, notes = _complete(take_columns(data, names, "the panel"))
    entity_codes, entities = pd.factorize(rows[entity])
    time_codes, times = pd.factorize(rows[time])
    calendar, periods = read_calendar(pd.Index(times), f"column {time!r}")
    layout = Layout(
        rows[list(columns)], entity_codes, periods[time_codes], pd.Index(entities), calendar, notes
    )
    _require_one_row_a_cell(layout, entity)
    return layout


def _complete(rows: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if not len(rows):
        raise InputError("the panel has no rows")
    gaps = {name: missing for name in rows.columns if (missing := rows[name].isna().to_numpy()).any()}
    if not gaps:
        return rows, ()
    incomplete = np.logical_or.reduce(list(gaps.values()))
    where = listing(f"{name}: {missing.sum():,}" for name, missing in gaps.items())
    if incomplete.all():
        raise InputError(f"every row of the panel has a missing value ({where})")
    note = f"Left out {incomplete.sum():,} of {len(rows):,} rows for missing values ({where})."
    return rows[~incomplete], (note,)


def _require_one_row_a_cell(layout: Layout, entity: str) -> None:
    cells = layout.entity * len(layout.calendar)
    cells += layout.period
    size = len(layout.entities) * len(layout.calendar)
    if size <= DENSE_CELLS_A_ROW * len(cells):
        filled = np.zeros(size, dtype=bool)
        filled[cells] = True
        if np.count_nonzero(filled) == len(cells):
            return
    repeated = np.flatnonzero(pd.Index(cells).duplicated())
    if repeated.size:
        who = layout.entities[layout.entity[repeated[0]]]
        when = layout.calendar.labels()[layout.period[repeated[0]]]
        raise InputError(
            f"{entity} {str(who)!r} has more than one row in {layout.calendar.frequency} {when} "
            f"({repeated.size:,} repeated in all); a panel has one row an entity and period"
        )
