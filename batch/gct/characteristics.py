"""The vector z: numbers as they are, and a dummy for each level of a category but the first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.layout import numbers
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers

MOST_LEVELS = 200
# Rows that are looked at before all are: three values among them settle that a column is not a dummy.
GLANCE = 1000


@dataclass(frozen=True)
class Characteristic:
    """A column and its `terms` in the regression. `levels` is empty if it is continuous.

    `values` holds the numbers, or for a category each row's level; the first level is the reference.
    """

    name: str
    terms: tuple[str, ...]
    levels: tuple[str, ...]
    values: Floats | Integers

    @property
    def is_category(self) -> bool:
        return self.values.dtype.kind == "i"

    def groups(self) -> Integers:
        """Each row's level, for a category or a number with two values."""
        return (self.values if self.is_category else self.values > self.values.min()).astype(np.int64)

    def fill(self, rows: Floats) -> None:
        """Write each term into its row."""
        for level, row in enumerate(rows, start=1):
            row[:] = self.values == level if self.is_category else self.values


def encode(column: pd.Series, *, categorical: bool) -> Characteristic:
    name = str(column.name)
    if categorical or _is_text(column):
        return _category(name, column)
    values = numbers(column)
    low, high = values.min(), values.max()
    if low == high:
        raise _constant(name, f"{low:g}")
    two_valued = all(((part == low) | (part == high)).all() for part in (values[:GLANCE], values))
    return Characteristic(name, (name,), (f"{low:.15g}", f"{high:.15g}") if two_valued else (), values)


def _is_text(column: pd.Series) -> bool:
    """A column that is mostly numbers is not text: its other cells are mistakes, which `numbers` names."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufmM":
        return False
    return bool(pd.to_numeric(pd.Series(column.unique(), dtype=object), errors="coerce").isna().mean() >= 0.5)


def _category(name: str, column: pd.Series) -> Characteristic:
    codes, distinct = pd.factorize(column, sort=True)
    levels = tuple(f"{level:.15g}" if isinstance(level, float) else str(level) for level in distinct)
    if len(levels) < 2:
        raise _constant(name, repr(levels[0]))
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"characteristic {name!r} has {len(levels):,} categories, such as {levels[0]!r}; "
            f"group them into at most {MOST_LEVELS}"
        )
    return Characteristic(name, tuple(f"{name}[{level}]" for level in levels[1:]), levels, codes)


def _constant(name: str, value: str) -> InputError:
    return InputError(f"characteristic {name!r} is {value} in every row, so it is collinear with alpha")
