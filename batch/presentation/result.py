"""What every public result can do: summarise, draw and tabulate itself, and print in a few lines."""

from collections.abc import Iterator, Sized
from dataclasses import fields
from datetime import datetime
from functools import singledispatch
from typing import Any, cast

import pandas as pd
from pandas.api.types import is_scalar

from bubblewatch.batch.presentation.blocks import Chart, Section, Table, date_text, format_cell
from bubblewatch.batch.presentation.charts import as_figure, table_figure
from bubblewatch.batch.presentation.summary import Summary
from bubblewatch.engine.errors import InputError

_LONGEST_TEXT = 70
_MOST_ITEMS = 4
_MOST_NAMED = 12


class Result:
    """The base of the results. A dataclass of plain figures needs nothing more.

    A larger one overrides `to_frame`, and its report registers a `summary_of` it, from which `plot` and the
    HTML form follow.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # `dataclass` writes its own repr, of every array in full, unless the class itself has one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _figures(self) -> dict[str, object]:
        """The single values that `to_frame` gives in one row: by default, the fields that hold one."""
        return {name: value for name, value in _public_fields(self) if is_scalar(value)}

    def summary(self) -> Summary:
        """The result in words and tables. Print it, or leave it last in a notebook's cell."""
        return summary_of(self)

    def to_frame(self) -> pd.DataFrame:
        """The main figures, unrounded."""
        return pd.DataFrame([self._figures()])

    def plot(self, which: int | str = 0) -> Any:
        """A plotly figure: the summary's chart of this number, or the first of this symbol or heading.

        A result that has nothing to chart draws its table.

        Args:
            which: The number, from 0, or the symbol or heading.
        """
        summary = self.summary()
        charts = [(s, block) for s in summary.sections for block in s.blocks if isinstance(block, Chart)]
        if not charts and which == 0:
            return as_figure(table_figure(summary.tables[0] if summary.tables else Table([], [])))
        for number, (section, chart) in enumerate(charts):
            if which in (number, number - len(charts), section.key, section.heading):
                return as_figure(chart.build())
        names = list(dict.fromkeys(filter(None, (section.key or section.heading for section, _ in charts))))
        choices = ", ".join([f"a number below {max(len(charts), 1)}", *map(repr, names[:_MOST_NAMED])])
        raise InputError(f"there is no chart {which!r}: give {choices}{', …' * (len(names) > _MOST_NAMED)}")

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return short_repr(self, dict(_public_fields(self)))


@singledispatch
def summary_of(result: Result) -> Summary:
    """A report registers its own for a kind of result, so that no result imports its report."""
    rows = [[name.replace("_", " "), value] for name, value in result._figures().items() if value is not None]
    return Summary(type(result).__name__, [Section("", [Table(["", "value"], rows)])])


def short_repr(result: object, values: dict[str, object]) -> str:
    shown = (f"{name}={brief(value)}" for name, value in values.items() if name != "reason" or value)
    return f"{type(result).__name__}({', '.join(shown)})"


def brief(value: object) -> str:
    """A single value itself, and of anything larger its kind and size."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, datetime):
        return date_text(value)
    if isinstance(value, str):
        return repr(value if len(value) <= _LONGEST_TEXT else f"{value[:_LONGEST_TEXT]}…")
    if is_scalar(value):
        return str(value)
    few = isinstance(value, tuple | list) and len(value) <= _MOST_ITEMS and all(map(is_scalar, value))
    if few and len(text := ", ".join(map(brief, cast(list[object], value)))) <= _LONGEST_TEXT:
        return f"({text})"
    size = getattr(value, "shape", None) or ([len(value)] if isinstance(value, Sized) else [])
    return f"<{type(value).__name__}{' of ' * bool(size)}{' × '.join(map(format_cell, size))}>"


def _public_fields(result: Any) -> Iterator[tuple[str, object]]:
    return ((it.name, getattr(result, it.name)) for it in fields(result) if not it.name.startswith("_"))
