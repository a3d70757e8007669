"""Period labels in time order. Alphabetical order would put "Q1 2025" before "Q4 2024"."""

import re
from collections.abc import Iterable
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.engine.errors import InputError

_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-_ /:.]?(?P<unit>[QH])(?P<part>[1-4])", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(?P<unit>[QH])(?P<part>[1-4])[-_ /:.]?(?P<year>\d{4})", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d(?P<day>-\d\d([T ].+)?)?")
_NUMBERED = re.compile(r"(?P<word>[^\W\d]*[ _]?)(?P<number>\d+)")


def _part_of_year(text: str) -> re.Match[str] | None:
    return _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)


def standard_label(label: object) -> str:
    """2025Q4 for Q4 2025 and the like, a date without its midnight, and anything else as it is."""
    text = str(label).strip()
    if found := _part_of_year(text):
        return f"{found['year']}{found['unit'].upper()}{found['part']}"
    return text.removesuffix("+00:00").removesuffix(" 00:00:00")


def period_end(label: object) -> pd.Timestamp | None:
    """The last day of a period, with no time zone; None for a label that names no date."""
    if isinstance(label, pd.Period):
        return label.end_time.normalize()
    if isinstance(label, date | np.datetime64):
        return pd.Timestamp(label).tz_localize(None)
    text = str(label).strip()
    if found := _part_of_year(text):
        text = f"{found['year']}-{int(found['part']) * (3 if found['unit'] in 'Qq' else 6):02}"
    if not (iso := _ISO.fullmatch(text)):
        return None
    try:
        return period_end(pd.Timestamp(text) if iso["day"] else pd.Period(text, "M"))
    except ValueError:
        return None


def period_year(label: object) -> int | None:
    if end := period_end(label):
        return end.year
    digits = re.fullmatch(r"((?:19|20)\d\d)(\d\d){0,2}", str(label))
    return int(digits[1]) if digits else None


def sort_keys(labels: Iterable[object]) -> list[Any] | None:
    """A key that orders each label in time, or None if the labels have no evident order."""
    labels = list(labels)
    if all(isinstance(label, Real) for label in labels):
        return labels
    ends = [period_end(label) for label in labels]
    if all(ends):
        return ends
    numbered = [found for label in labels if (found := _NUMBERED.fullmatch(str(label).strip()))]
    if len(numbered) == len(labels) and len({found["word"] for found in numbered}) == 1:
        return [int(found["number"]) for found in numbered]
    return None


def in_time_order(column: "pd.Series[Any]") -> tuple[NDArray[np.intp], "pd.Index[Any]"]:
    """Each row's rank in time, and one label a rank. Two spellings of a period share a rank."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return pd.factorize(column, sort=True)
    codes, labels = pd.factorize(column)
    keys = sort_keys(labels)
    if keys is None:
        examples = ", ".join(repr(str(label)) for label in labels[:4])
        raise InputError(
            f"cannot put {column.name!r} in time order ({examples}): "
            "use dates, numbers or quarters such as 2025Q4, and one kind throughout"
        )
    _, first, ranks = np.unique(np.array(keys, dtype=object), return_index=True, return_inverse=True)
    return ranks[codes], pd.Index(list(labels[first]))
