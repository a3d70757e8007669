"""A panel as arrays of units by periods, for the fixed-effects model (4.1) of Homm (2012)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.layout import column_list, lay_out, numbers
from bubblewatch.batch.panel.periods import Calendar
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers

# Variation below this share of a column's size is rounding error.
ROUNDING = 1e-12
MOST_EMPTY_CELLS = 50_000_000


@dataclass(frozen=True)
class Grid:
    """`values` is (unit, variable, period): y and then the regressors, zero where not `observed`."""

    values: Floats
    observed: Flags
    regressors: tuple[str, ...]
    units: pd.Index
    calendar: Calendar
    notes: tuple[str, ...] = ()

    @cached_property
    def lengths(self) -> Integers:
        """Each unit's number of periods."""
        return np.asarray(self.observed.sum(axis=1))

    @cached_property
    def within(self) -> Floats:
        """`values` less each unit's means. A variable that is constant in a unit is exactly zero there."""
        means = self.values.sum(axis=2, keepdims=True) / self.lengths[:, None, None]
        deviations = (self.values - means) * self.observed[:, None, :]
        deviations[norms(deviations) <= ROUNDING * norms(self.values)] = 0.0
        return np.asarray(deviations)

    @property
    def balanced(self) -> bool:
        return bool(self.observed.all())

    def select(self, units: Flags, periods: Flags | None = None) -> "Grid":
        """These units, in these periods or else in all in which one of them is observed."""
        kept = np.asarray(self.observed[units].any(axis=0)) if periods is None else periods
        return replace(
            self,
            values=self.values[units].compress(kept, axis=2),
            observed=self.observed[units].compress(kept, axis=1),
            units=self.units[units],
            calendar=self.calendar.select(kept),
        )


def norms(series: Floats) -> Floats:
    """The Euclidean length along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...t,...t->...", series, series)))


def build_grid(data: pd.DataFrame, y: str, x: str | Sequence[str], entity: str, time: str) -> Grid:
    regressors = column_list(x)
    layout = lay_out(data, entity=entity, time=time, columns=[y, *regressors])
    units, periods, rows = len(layout.entities), len(layout.calendar), len(layout.rows)
    if units * periods - rows > max(MOST_EMPTY_CELLS, rows):
        raise InputError(
            f"{rows:,} rows are spread over {units:,} units and {periods:,} periods, so units share few "
            f"periods; round {time!r} to common periods, or test a shorter span"
        )
    values = np.zeros((units, 1 + len(regressors), periods))
    for variable, name in enumerate([y, *regressors]):
        values[layout.entity, variable, layout.period] = numbers(layout.rows[name])
    observed = np.zeros((units, periods), dtype=bool)
    observed[layout.entity, layout.period] = True
    names = tuple(map(str, regressors))
    return Grid(values, observed, names, layout.entities, layout.calendar, layout.notes)


def balanced_part(grid: Grid) -> Grid:
    """A large balanced sub-panel: the longest units, as many as give most cells in the periods they share."""
    longest = np.argsort(-grid.lengths, kind="stable")
    shared = np.logical_and.accumulate(grid.observed[longest], axis=0)
    periods = shared.sum(axis=1)
    cells = np.arange(1, len(periods) + 1) * periods * (periods >= len(grid.regressors) + 3)
    last = int(cells[1:].argmax()) + 1 if cells[1:].any() else 0
    if not last:
        raise InputError("the panel cannot be balanced: its two longest units share too few periods")
    part = grid.select(np.isin(np.arange(len(longest)), longest[: last + 1]), shared[last])
    note = (
        f"Balanced to {len(part.units):,} of {len(grid.units):,} units and {len(part.calendar):,} of "
        f"{len(grid.calendar):,} periods."
    )
    return replace(part, notes=(*grid.notes, note))
