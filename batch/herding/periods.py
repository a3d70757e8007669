"""Period labels in time order. Alphabetical order would put "Q1 2025" before "Q4 2024"."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells.days import parse_period
from bubblewatch.engine.errors import InputError

_TIMED = re.compile(r"\d{4}-\d\d-\d\d[T ]")
_NUMBERED = re.compile(r"(?P<word>[^\W\d]*[ _]?)(?P<number>\d+)")


def standard_label(label: object) -> str:
    """2025Q4 for Q4 2025 and the like, a date without its midnight, and anything else as it is."""
    if (period := parse_period(label)) and "Q" in period.freqstr:
        return str(period) if period.freq.n == 1 else f"{period.year}H{period.quarter // 2 + 1}"
    return str(label).strip().removesuffix("+00:00").removesuffix(" 00:00:00")


def period_end(label: object) -> pd.Timestamp | None:
    """The last day of a period, with no time zone; None for a label that names no date."""
    if period := label if isinstance(label, pd.Period) else parse_period(label):
        return period.end_time.normalize()
    moment = pd.to_datetime(str(label), errors="coerce") if _TIMED.match(str(label)) else None
    return moment.tz_localize(None) if isinstance(moment, pd.Timestamp) else None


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
