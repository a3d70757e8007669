"""A long table of holdings as arrays of codes, without the rows that are not positions in shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.herding.amendments import current_rows, rows_listed_once
from bubblewatch.batch.herding.columns import (
    find_roles,
    finite_numbers,
    period_column,
    plain_name,
    refuse_rows,
    require_roles,
)
from bubblewatch.batch.herding.periods import in_time_order
from bubblewatch.batch.herding.placeholders import is_placeholder, is_shared_cusip
from bubblewatch.batch.panel.layout import listing
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Codes = NDArray[np.intp]
CUSIP_LENGTH = 9
_OPTIONS = ("put", "call", "p", "c", "true", "yes", "y", "1")


@dataclass(frozen=True, eq=False)
class Holdings:
    """`reports` has a frame a period: `fund` and `stock` codes, `shares` and `value` (NaN if unknown)."""

    periods: "pd.Index[Any]"
    reports: list[pd.DataFrame]
    funds: int
    stocks: "pd.Index[Any]"
    names: NDArray[np.object_]
    """Each stock's ticker or issuer, or None."""
    by_cusip: bool
    notes: list[str]


def encode_holdings(table: pd.DataFrame, columns: Mapping[str, str] | None) -> Holdings:
    roles = find_roles(table.columns, columns)
    require_roles(roles, ("period", "fund", "stock", "shares"), table.columns, "holdings")
    given = {role: table[name] for role, name in roles.items()}
    refuse_rows(given["fund"], given["fund"].isna(), "a fund")
    period, periods = in_time_order(period_column(table, roles))
    if len(periods) < 2:
        raise InputError(f"trades are changes between periods, and the holdings cover {len(periods)}")
    by_cusip = plain_name(roles["stock"]) == "cusip"
    fund, funds = pd.factorize(given["fund"])
    stock, stocks = _stock_codes(given["stock"], by_cusip)
    shares = finite_numbers(given["shares"])
    report = period * len(funds) + fund

    keep = np.ones(len(table), dtype=bool)
    notes = []

    def leave_out(what: str, unwanted: NDArray[np.bool_]) -> None:
        if count := np.count_nonzero(keep & unwanted):
            notes.append(f"Rows {what}, left out: {count:,}.")
            keep[unwanted] = False

    leave_out("replaced by a later filing", ~current_rows(report, stock, given))
    leave_out("for options", _marked(given, "put_call", _OPTIONS))
    leave_out("in principal amounts, not shares", _marked(given, "share_type", ("prn",)))
    leave_out("that name no stock", stock < 0)
    unreal = is_placeholder(stocks, roles["stock"])
    if by_cusip and "name" in given:
        unreal |= is_shared_cusip(stocks, stock, given["name"])
    for role, labels, codes, found in (
        ("stock", stocks, stock, unreal),
        ("fund", funds, fund, is_placeholder(pd.Index(funds), roles["fund"])),
    ):
        leave_out(
            f"with a placeholder for the {role} ({listing(labels[found])})", np.append(found, False)[codes]
        )
    keep &= shares != 0

    kept = np.flatnonzero(keep)
    # In 16 bits the stable sort is a radix sort, which keeps the whole linear in rows.
    kept = kept[np.argsort(period[kept].astype(np.min_scalar_type(len(periods))), kind="stable")]
    value = _values(given, shares)
    reports, doubled = [], 0
    for rows in np.split(kept, np.searchsorted(period[kept], np.arange(1, len(periods)))):
        once = rows[rows_listed_once(fund[rows], stock[rows], shares[rows])]
        doubled += len(rows) - len(once)
        fields = {"fund": fund[once], "stock": stock[once], "shares": shares[once], "value": value[once]}
        reports.append(pd.DataFrame(fields, copy=False))
    if doubled:
        notes.append(f"Rows of portfolios that are listed twice, left out: {doubled:,}.")
    return Holdings(periods, reports, len(funds), stocks, _names(given, stock, len(stocks)), by_cusip, notes)


def _stock_codes(column: "pd.Series[Any]", by_cusip: bool) -> tuple[Codes, "pd.Index[Any]"]:
    codes, stocks = pd.factorize(column)
    if not by_cusip:
        return codes, pd.Index(list(stocks))
    merged, cusips = pd.factorize(pd.Index([standard_cusip(stock) for stock in stocks]))
    return np.append(merged, -1)[codes], pd.Index(cusips)


def standard_cusip(cusip: object) -> str:
    """Filers write CUSIPs in either case, and spreadsheets drop their leading zeros."""
    text = str(cusip).strip().upper()
    return text.zfill(CUSIP_LENGTH) if text.isdigit() else text


def _marked(given: Mapping[str, "pd.Series[Any]"], role: str, marks: tuple[str, ...]) -> NDArray[np.bool_]:
    if role not in given:
        return np.zeros(len(given["shares"]), dtype=bool)
    codes, cells = pd.factorize(given[role])
    return np.array([*(str(cell).strip().lower() in marks for cell in cells), False])[codes]


def _values(given: Mapping[str, "pd.Series[Any]"], shares: Floats) -> Floats:
    role = next((role for role in ("value", "price") if role in given), None)
    if role is None:
        return np.full(len(shares), np.nan)
    numbers = pd.to_numeric(given[role], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return numbers if role == "value" else numbers * shares


def _names(given: Mapping[str, "pd.Series[Any]"], stock: Codes, stocks: int) -> NDArray[np.object_]:
    """The last name that the table gives each stock."""
    names = np.full(stocks, None, dtype=object)
    if "name" in given:
        named = np.flatnonzero(given["name"].notna().to_numpy() & (stock >= 0))
        last = np.full(stocks, -1)
        np.maximum.at(last, stock[named], named)
        names[last >= 0] = given["name"].iloc[last[last >= 0]].to_numpy(dtype=object)
        names[is_placeholder(pd.Index(names), given["name"].name)] = None
    return names
