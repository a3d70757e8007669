"""Tables for herding from files: through the one reader, with identifiers kept as text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bubblewatch.batch.herding.columns import ALIASES, find_roles
from bubblewatch.batch.herding.form13f import is_13f, read_13f
from bubblewatch.batch.herding.periods import sort_keys, standard_label
from bubblewatch.batch.reading import FileTable, ReadOptions, read_table
from bubblewatch.engine.errors import InputError

_TEXT_ROLES = ("period", "fund", "stock", "name", "filed", "filing", "amendment", "ratio")
_KEPT_AS_WRITTEN = re.compile(r"\d{4}(-\d\d){1,2}|\d{4}[QH]\d|\d{1,7}")


@dataclass(frozen=True, eq=False)
class Loaded:
    frame: pd.DataFrame
    notes: list[str]


def load(files: Sequence[str], options: ReadOptions, columns: Mapping[str, str]) -> Loaded:
    """13F filings, or tables with the same columns, as one frame."""
    for flag, given in (
        ("column", options.columns),
        ("only", options.symbols),
        ("duplicates", options.duplicates),
    ):
        if given:
            raise InputError(f"{options.flag(flag)} is for price files, and has no meaning here")
    xml = [is_13f(Path(file)) for file in files]
    if all(xml):
        filings = read_13f(files)
        return Loaded(filings.holdings, filings.notes)
    if any(xml):
        raise InputError("give either 13F filings or tables, not both")

    text_columns = [*(alias for role in _TEXT_ROLES for alias in ALIASES[role]), *columns.values()]
    first, *others = (
        _typed(read_table(file, options, text_columns=text_columns), options, columns)
        for file in dict.fromkeys(files)
    )
    if not others:
        return first
    if any(set(other.frame.columns) != set(first.frame.columns) for other in others):
        raise InputError("the files do not all have the same columns")
    frame = pd.concat([part.frame for part in (first, *others)], ignore_index=True)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="the joined files' row")
    return Loaded(frame, [note for part in (first, *others) for note in part.notes])


def _typed(table: FileTable, options: ReadOptions, columns: Mapping[str, str]) -> Loaded:
    roles = find_roles(table.frame.columns, columns)
    frame, notes = table.frame.copy(deep=False), list(table.notes)
    for role, name in roles.items():
        if role in ("buys", "sells") or (role in ("shares", "value", "price") and "shares" in roles):
            try:
                frame[name] = table.numbers(name)
            except InputError as error:
                if role not in ("value", "price"):
                    raise
                frame = frame.drop(columns=name)
                notes.append(f"Splits are sought without prices, since {error}")
        elif role in ("period", "filed"):
            frame[name] = _period_labels(table, name, options, ordered="shares" in roles)
        elif role == "ratio":
            # 1,5 can only be one and a half; 1,000 is left to be refused.
            frame[name] = frame[name].str.replace(r"^(\d+),(\d\d?)$", r"\1.\2", regex=True)
    frame.index = _places(table)
    return Loaded(frame, notes)


def _period_labels(table: FileTable, name: str, options: ReadOptions, *, ordered: bool) -> "pd.Series[Any]":
    """Quarters and numbers as written, and any other spelling of a date as 2025-12-31."""
    written = table.frame[name]
    labels = {label: standard_label(label) for label in written.dropna().unique()}
    evident = sort_keys(labels.values()) and all(map(_KEPT_AS_WRITTEN.fullmatch, labels.values()))
    if evident and not options.date_format:
        return written.map(labels)
    try:
        times = table.times(name)
    except InputError:
        if ordered and not sort_keys(labels.values()):
            raise
        return written.map(labels)
    return times.map({time: standard_label(time) for time in times.dropna().unique()})


def _places(table: FileTable) -> pd.RangeIndex:
    """An index by which later messages can point into the file."""
    rows = len(table.frame)
    ends = [re.fullmatch(r"(\D+) (\d+)", table.place(row)) for row in (0, rows - 1) if rows]
    if ends and ends[0] and ends[1] and int(ends[1][2]) - int(ends[0][2]) == rows - 1:
        return pd.RangeIndex(int(ends[0][2]), int(ends[1][2]) + 1, name=f"{table.name}, {ends[0][1]}")
    return pd.RangeIndex(1, rows + 1, name=f"{table.name}, data row")
