"""A book's exposure and risk by a column of its positions file, such as sector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bubblewatch.engine.numerics.rows import Flags, Floats
from bubblewatch.engine.risk.books.holdings import Holding

OWN_COLUMNS = ("currency", "kind")
_MOST_GROUPS = 50  # of a column that is shown without being asked for


def column_names(holdings: Sequence[Holding]) -> list[str]:
    """Those of the file first."""
    given = (name for holding in holdings for name, _ in holding.position.columns)
    return list(dict.fromkeys([*given, *OWN_COLUMNS]))


def labels(holdings: Sequence[Holding], column: str, base: str) -> list[str]:
    """Each position's text in that column. Cash that has none is called cash."""
    if column == "currency":
        return [it.position.currency or base for it in holdings]
    if column == "kind":
        return [it.kind for it in holdings]
    return [dict(it.position.columns).get(column) or "cash" * (it.kind == "cash") for it in holdings]


def makes_groups(texts: Sequence[str]) -> bool:
    """Not so a column of names or amounts, which differ in every row, nor one that is the same in all."""
    given = [text for text in texts if text and text != "cash"]
    return 1 < len(set(given)) <= min(_MOST_GROUPS, len(given) - 1)


def groups(
    texts: Sequence[str], columns: Mapping[str, Floats], is_exposed: Flags, nav: float | None
) -> list[dict[str, Any]]:
    """The fields of each `schemas.books.Group`, largest first. Texts that differ only in case are one group."""
    names: dict[str, str] = {}
    for text in texts:
        names.setdefault(text.strip().casefold(), text.strip())
    numbers = {key: number for number, key in enumerate(names)}
    codes = np.array([numbers[text.strip().casefold()] for text in texts], np.int64)

    def sums(column: Floats) -> list[float | None]:
        totals, known = np.bincount(codes, np.nan_to_num(column)), np.bincount(codes, ~np.isnan(column))
        return [
            total if count else None for total, count in zip(totals.tolist(), known.tolist(), strict=True)
        ]

    value = columns["value"]
    figures = {
        name: sums(columns[name]) for name in ("value", "day_pnl", "value_at_risk", "expected_shortfall")
    }
    figures["gross_exposure"] = sums(np.abs(value) * is_exposed)
    figures["net_exposure"] = sums(value * is_exposed)
    figures["weight"] = sums(value / (nav if nav and nav > 0 else np.nan))
    counts, unmeasured = np.bincount(codes), np.bincount(codes, np.isnan(columns["value_at_risk"]))
    rows = [
        {"name": name, "positions": int(counts[i]), "unmeasured": int(unmeasured[i])}
        | {figure: column[i] for figure, column in figures.items()}
        for i, name in enumerate(names.values())
    ]
    return sorted(rows, key=lambda row: -(row["gross_exposure"] or 0.0))
