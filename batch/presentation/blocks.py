"""What a result says, apart from how it is shown. All strings are plain text, never markup."""

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral, Real
from typing import Any, Protocol

import pandas as pd

MISSING = "–"


@dataclass(frozen=True)
class Table:
    """Rows of cells: text is left-aligned, numbers right-aligned, and None or NaN is a dash.

    Where numbers come as text, `figures` tells for each column whether it has them.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    figures: Sequence[bool] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, caption: str = "") -> "Table":
        """A frame's cells, after its index unless that is an unnamed count of the rows."""
        counted = frame.index.names == [None] and frame.index.dtype.kind == "i"
        labels = ["" if name is None else name for name in frame.index.names]
        cells = frame.reset_index(drop=counted, names=labels, allow_duplicates=True).astype(object)
        return cls(
            list(map(str, cells.columns)), cells.where(cells.notna(), None).to_numpy().tolist(), caption
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.rows), columns=list(self.columns))


@dataclass(frozen=True)
class Chart:
    """A plotly figure, or its plain dict, built only when it is shown. Pass users' text through `chart_text`."""

    build: Callable[[], Any]
    caption: str = ""


Block = str | Table | Chart


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs (strings), tables and charts, in order.

    `key` is the symbol that the section is about. Where there are many, a page shows one symbol at a time,
    and a table's cell that equals a key leads to its sections. `style` has classes of the page's style sheet.
    """

    heading: str
    blocks: Sequence[Block]
    key: str = ""
    style: str = ""


class Titled(Protocol):
    """Sections under a title: what a page or a terminal shows."""

    @property
    def title(self) -> str: ...

    @property
    def sections(self) -> Sequence[Section]: ...


def date_text(label: object) -> str:
    """A time on its own clock, without the parts that are zero. Other labels are left as they are."""
    if not isinstance(label, datetime):
        return str(label)
    day, _, time = label.isoformat()[:19].partition("T")
    return day if time in ("", "00:00:00") else f"{day} {time.removesuffix(':00')}"


def chart_text(text: str) -> str:
    """Users' text for a plotly title, legend or label, which would otherwise interpret tags in it."""
    return html.escape(text, quote=False)


def is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def numeric_columns(table: Table) -> list[bool]:
    return list(table.figures) or [
        any(is_number(row[index]) for row in table.rows) for index in range(len(table.columns))
    ]


def format_cell(cell: object) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    if cell is None:
        return MISSING
    if isinstance(cell, datetime):
        return date_text(cell)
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
