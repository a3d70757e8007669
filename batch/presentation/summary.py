"""What a result says, apart from how it is shown. All strings are plain text, never markup."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

MISSING = "–"


@dataclass(frozen=True)
class Table:
    """Rows of cells: text is left-aligned, numbers right-aligned, and None or NaN is a dash."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Chart:
    """A plotly figure, built only when a page is rendered. Pass users' text through `chart_text`."""

    build: Callable[[], Any]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (strings), tables and charts, in order."""

    heading: str
    blocks: Sequence[str | Table | Chart]


@dataclass(frozen=True)
class Summary:
    title: str
    sections: Sequence[Section]


def chart_text(text: str) -> str:
    """Users' text for a plotly title, legend or label, which would otherwise interpret tags in it."""
    return html.escape(text, quote=False)


def is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def numeric_columns(table: Table) -> list[bool]:
    return [any(is_number(row[index]) for row in table.rows) for index in range(len(table.columns))]


def format_cell(cell: object) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    if cell is None:
        return MISSING
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, Integral):
        return f"{int(cell):,}"
    if isinstance(cell, Real):
        value = float(cell)
        if not math.isfinite(value):
            return MISSING
        return f"{value:,.2f}" if 100 <= abs(value) < 1e12 else f"{value:#.4g}" if value else "0"
    return str(cell)
