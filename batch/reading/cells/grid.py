"""A file's table before its cells are interpreted, with the way back to the file's own rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.kinds import MISSING_WORDS, Kind, kind_of
from bubblewatch.batch.reading.cells.vendors import missing_words
from bubblewatch.batch.reading.names import Role, find_name, role
from bubblewatch.batch.reading.options import ReadOptions

Cells = Any  # a pyarrow Array, which has no type stubs
Rows = NDArray[np.int64]
_SAMPLE = 60


def mask(flags: Cells) -> NDArray[np.bool_]:
    """Arrow's booleans as numpy's, a null being false."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def spread(cells: Cells, count: int = _SAMPLE) -> Cells:
    """At most `count` cells from all over the column."""
    return cells if len(cells) <= count else cells.take(np.linspace(0, len(cells) - 1, count).astype(int))


@dataclass(frozen=True)
class Places:
    """Names the rows of a table as the file's user would count them."""

    unit: str = "line"
    numbers: Rows | None = None
    first: int = 1  # used when the rows follow one another

    def __call__(self, row: int) -> str:
        return f"{self.unit} {self.first + row if self.numbers is None else self.numbers[row]}"

    def several(self, rows: Rows | Sequence[int]) -> str:
        more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        numbers = ", ".join(self(row).removeprefix(f"{self.unit} ") for row in rows[:3])
        return f"{self.unit}{'s' if len(rows) > 1 else ''} {numbers}{more}"

    def of(self, rows: Rows) -> "Places":
        """For a table made of these rows."""
        return Places(self.unit, rows + self.first if self.numbers is None else self.numbers[rows])


@dataclass(frozen=True)
class JoinedPlaces(Places):
    """The rows of several tables, counted through: `numbers` are where each begins."""

    parts: tuple[tuple[str, Places], ...] = ()  # each table's file, if it has its own

    def __call__(self, row: int) -> str:
        assert self.numbers is not None
        part = int(np.searchsorted(self.numbers, row, side="right")) - 1
        file, places = self.parts[part]
        return places(row - self.numbers[part]) + (f" of {file}" if file else "")

    def several(self, rows: Rows | Sequence[int]) -> str:
        return ", ".join(map(self, rows[:3])) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


@dataclass(eq=False)
class Column:
    """`title` is the header's word (`Close`), `ticker` a second header row's, and `name` is unique."""

    title: str
    cells: Cells
    ticker: str = ""
    name: str = ""
    also_missing: tuple[str, ...] = ()
    cut_off: Rows | None = None  # the rows that end before this column

    @property
    def role(self) -> Role | None:
        return role(self.title)

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    def without_missing(self) -> Cells:
        """The cells, with null for every spelling of a missing value."""
        if not self.is_text:
            return self.cells
        words = pa.array([*MISSING_WORDS, *(word.lower() for word in self.also_missing)])
        return pc.if_else(pc.is_in(pc.ascii_lower(self.cells), words), None, self.cells)

    @cached_property
    def sample(self) -> list[Any]:
        """Some of the cells that are not missing, as Python values."""
        few = Column("", spread(self.cells), also_missing=self.also_missing).without_missing().drop_null()
        if len(few) < _SAMPLE // 4:
            few = spread(self.without_missing().drop_null())
        return list(few.to_pylist())

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells look like."""
        if pa.types.is_timestamp(self.cells.type):
            return Kind.DATE
        if not self.sample:
            return Kind.MISSING
        if not self.is_text:
            return Kind.NUMBER
        votes = Counter(map(kind_of, self.sample))
        return max(votes, key=lambda kind: (votes[kind], kind is not Kind.TEXT))

    def text(self) -> Cells:
        """The cells as they are written. Only an empty one is missing: NA is somebody's symbol."""
        blank = pa.array(["", *self.also_missing])
        cells = self.cells if self.is_text else self.cells.cast(pa.string())
        empty = pc.is_in(cells, blank)
        return pc.if_else(empty, None, cells) if empty.true_count else cells


@dataclass(eq=False)
class Grid:
    columns: list[Column]
    places: Places
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    has_header: bool = True
    separator: str = ""
    decimal_marks: list[str] | None = None  # those that its numbers give evidence of, once looked for

    def __post_init__(self) -> None:
        several = len({column.ticker for column in self.columns} - {""}) > 1
        taken: Counter[str] = Counter()
        for number, column in enumerate(self.columns, 1):
            name = f"{column.title} {column.ticker if several else ''}".strip() or str(number)
            while taken[name]:
                taken[name] += 1
                name = f"{name} #{taken[name]}"
            taken[name] = 1
            column.name, column.also_missing = name, self.options.missing + missing_words(column.title)

    @property
    def rows(self) -> int:
        return len(self.columns[0].cells)

    def of(self, rows: Rows) -> "Grid":
        if len(rows) == self.rows and np.all(np.diff(rows) > 0):
            return self
        columns = [replace(column, cells=column.cells.take(rows)) for column in self.columns]
        for column in columns:
            if column.cut_off is not None:
                column.cut_off = np.flatnonzero(np.isin(rows, column.cut_off))
        return replace(self, columns=columns, places=self.places.of(rows))

    def find(self, wanted: str, flag: str) -> Column:
        by_name = {column.name: column for column in self.columns}
        return by_name[find_name(list(by_name), wanted, "column", flag)]

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
