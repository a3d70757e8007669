"""Excess returns, characteristics and factors, lined up once for all three methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Required, TypedDict

import numpy as np
import pandas as pd

from bubblewatch.batch.gct.characteristics import Characteristic, encode
from bubblewatch.batch.gct.factors import Conversion, Units, conversion, factor_table
from bubblewatch.batch.panel.layout import column_list, lay_out, listing, numbers
from bubblewatch.batch.panel.periods import Calendar
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers

ALPHA = "alpha"


class GctModel(TypedDict, total=False):
    """The keywords that say what is regressed on what, the same for GCT, CalTime and CrossReg."""

    y: Required[str]
    """The column of returns. They count as excess returns unless `excess` is false."""
    entity: Required[str]
    """The column or index level of the investors, funds or stocks."""
    time: Required[str]
    """That of the periods. The factors' times are their column of this name, or else their index."""
    z: str | Sequence[str]
    """The characteristics. Text and pandas categoricals are categories."""
    categorical: str | Sequence[str]
    """Those of `z` that are categories although they are written as numbers."""
    factor_columns: Sequence[str] | None
    """By default, every column of the factors but the risk-free rate."""
    excess: bool
    """Whether the risk-free rate has been taken out of y already, as by default."""
    risk_free: str
    """The factors' column, by default RF, that is subtracted from y if `excess` is false."""
    y_units: Units
    """`percent`, `decimal`, or by default `auto`, which judges from the size of the returns."""
    factor_units: Units
    """The same for the factors, which are converted to the units of y."""


@dataclass(frozen=True)
class Sample:
    """`columns` is (variable, row): each term of z, then y. `factors` is (period, factor), in y's units."""

    y_name: str
    columns: Floats
    factors: Floats
    entity: Integers
    period: Integers
    entities: pd.Index
    calendar: Calendar
    characteristics: tuple[Characteristic, ...]
    factor_names: tuple[str, ...]
    conversion: Conversion
    excess: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def y(self) -> Floats:
        return np.asarray(self.columns[-1])

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(term for characteristic in self.characteristics for term in characteristic.terms)

    def names_of(self, term: str) -> tuple[str, ...]:
        """A term's effect on alpha and on each loading; for the constant, alpha and the loadings."""
        prefix = "" if term == ALPHA else f"{term}:"
        return (term, *(prefix + factor for factor in self.factor_names))

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients, in the order of z ⊗ x."""
        return tuple(name for term in (ALPHA, *self.terms) for name in self.names_of(term))


def build_sample(data: pd.DataFrame, factors: pd.DataFrame | pd.Series, model: GctModel) -> Sample:
    y, z, categorical, excess = _checked(model)
    risk_free = model.get("risk_free", "RF")
    layout = lay_out(data, entity=model["entity"], time=model["time"], columns=[y, *z])
    chosen = model.get("factor_columns")
    table = factor_table(
        pd.DataFrame(factors),
        model["time"],
        None if chosen is None else column_list(chosen),
        risk_free,
        excess=excess,
    )
    rows, warnings = table.find(layout.calendar), []
    if (unmatched := rows < 0).any():
        lost = unmatched[layout.period]
        periods = listing(layout.calendar.select(unmatched).labels())
        warnings.append(f"Left out {lost.sum():,} rows in periods without factors: {periods}.")
        layout, rows = layout.select(~lost), rows[~unmatched]
    calendar = layout.calendar
    if calendar.frequency in ("day", "bar"):  # the factors know which days the market was open
        calendar = replace(calendar, positions=table.calendar.positions[rows])

    characteristics = tuple(encode(layout.rows[name], categorical=name in categorical) for name in z)
    columns = _stack(characteristics, numbers(layout.rows[y]))
    units = conversion(columns[-1], table, model.get("y_units", "auto"), model.get("factor_units", "auto"))
    if excess:
        reading = f"{y} is taken as an excess return: no risk-free rate is subtracted (--raw subtracts it)."
    else:
        reading = f"{y} is taken as a raw return, and the factors' {risk_free} is subtracted from it."
        columns[-1] -= (units.multiplier * table.risk_free[rows])[layout.period]
    references = [
        f"{c.name}: effects are relative to {c.levels[0]}." for c in characteristics if c.is_category
    ]
    sample = Sample(
        y_name=y,
        columns=columns,
        factors=units.multiplier * table.values[rows],
        entity=layout.entity,
        period=layout.period,
        entities=layout.entities,
        calendar=calendar,
        characteristics=characteristics,
        factor_names=table.names,
        conversion=units,
        excess=excess,
        notes=(reading, units.note, *references, *layout.notes),
        warnings=(*warnings, *units.warnings),
    )
    labels = pd.Index([*sample.names, *(term for term in sample.terms if term == ALPHA)])
    if labels.has_duplicates:
        raise InputError(
            f"two coefficients would be called {labels[labels.duplicated()][0]!r}; rename a column"
        )
    return sample


def _checked(model: GctModel) -> tuple[str, list[str], list[str], bool]:
    if unknown := model.keys() - GctModel.__annotations__.keys():
        raise TypeError(f"unexpected keyword arguments: {listing(sorted(unknown))}")
    if missing := GctModel.__required_keys__ - model.keys():
        raise TypeError(f"missing keyword arguments: {listing(sorted(missing))}")
    z, categorical = column_list(model.get("z", ())), column_list(model.get("categorical", ()))
    if strays := [name for name in categorical if name not in z]:
        raise InputError(
            f"{listing(strays)} is called categorical, but is not among the characteristics (--z)"
        )
    return model["y"], z, categorical, model.get("excess", True)


def _stack(characteristics: Sequence[Characteristic], y: Floats) -> Floats:
    columns = np.empty((sum(len(c.terms) for c in characteristics) + 1, len(y)))
    start = 0
    for characteristic in characteristics:
        characteristic.fill(columns[start : start + len(characteristic.terms)])
        start += len(characteristic.terms)
    columns[-1] = y
    return columns
