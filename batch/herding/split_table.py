"""Splits that the user knows of."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.columns import find_roles, period_column, refuse_rows, require_roles
from bubblewatch.batch.herding.holdings import Holdings, standard_cusip
from bubblewatch.batch.herding.periods import period_end, standard_label
from bubblewatch.engine.errors import InputError


def _ratio(cell: object) -> float:
    """New shares for each old one, from 10, 0.1, 10:1, 1/10 or 3-for-2; NaN from anything else."""
    new, *old = re.split(r"\s*(?::|/|-?for-?)\s*", str(cell).strip().lower(), maxsplit=1)
    try:
        return float(new) / float(old[0] if old else 1)
    except (ValueError, ZeroDivisionError):
        return np.nan


def _period_of(when: object, holdings: Holdings) -> int:
    """The period with this label, or the first to end on or after this date, which may be past the last."""
    labels = [standard_label(period) for period in holdings.periods]
    if standard_label(when) in labels:
        return labels.index(standard_label(when))
    day, ends = period_end(when), [end for period in holdings.periods if (end := period_end(period))]
    if day is None or not ends:
        raise InputError(f"the splits name {standard_label(when)}, which is no period of the holdings")
    return sum(end < day for end in ends)


def given_splits(table: pd.DataFrame, holdings: Holdings) -> tuple[dict[int, dict[int, float]], list[str]]:
    """Period to stock code to ratio, and notes. A stock's splits within one period multiply."""
    roles = find_roles(table.columns)
    require_roles(roles, ("period", "stock", "ratio"), table.columns, "splits")
    when, stock, written = period_column(table, roles), table[roles["stock"]], table[roles["ratio"]]
    ratios = np.array([_ratio(cell) for cell in written])
    refuse_rows(written, ~(np.isfinite(ratios) & (ratios > 0)), "new shares for each old, such as 10 or 1:10")

    codes = defaultdict(set)
    for code, (identifier, name) in enumerate(zip(holdings.stocks, holdings.names, strict=True)):
        for label in {identifier, name} - {None}:
            codes[str(label)].add(code)
    splits: dict[int, dict[int, float]] = defaultdict(dict)
    unused = []
    for moment, label, ratio in zip(when, stock, ratios.tolist(), strict=True):
        period = _period_of(moment, holdings)
        matches = codes.get(str(label)) or codes.get(standard_cusip(label), set())
        if not matches or not 0 < period < len(holdings.periods):
            unused.append(f"{label} in {standard_label(moment)}")
        for code in matches:
            splits[period][code] = splits[period].get(code, 1) * ratio
    note = f"Given splits outside the holdings' stocks or periods: {len(unused):,} ({', '.join(unused[:5])})."
    return splits, [note] if unused else []
