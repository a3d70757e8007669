"""Which rows stand when a fund has filed more than once for a period."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.herding.columns import plain_name, refuse_rows
from bubblewatch.batch.herding.periods import in_time_order

# Two managers of one filer may hold equal lots of a stock, but hardly of most of a portfolio.
DOUBLED_POSITIONS = 3


class Kind(IntEnum):
    """In the order taken for filings of one day."""

    ORIGINAL = 0
    UNSPECIFIED = 1
    RESTATEMENT = 2
    NEW_HOLDINGS = 3


def _kind(cell: object) -> Kind:
    text = plain_name(cell)
    if text.startswith("restate"):
        return Kind.RESTATEMENT
    if text.startswith("new"):
        return Kind.NEW_HOLDINGS
    amends = text.startswith("amend") or text in ("y", "yes", "true", "1", "10") or "/A" in str(cell).upper()
    return Kind.UNSPECIFIED if amends else Kind.ORIGINAL


def current_rows(
    report: NDArray[np.intp], stock: NDArray[np.intp], given: Mapping[str, "pd.Series[Any]"]
) -> NDArray[np.bool_]:
    """Apply each report's filings in order, as Form 13F prescribes. `report` codes the fund and period.

    A restatement replaces all before it, and new holdings add to it. A later filing that does not say
    which it is replaces all if it lists at least half as many stocks, and otherwise only those it lists.
    """
    current = np.ones(len(report), dtype=bool)
    if not given.keys() & {"filed", "filing", "amendment"}:
        return current
    order = pd.DataFrame({"report": report, "filed": 0, "kind": 0, "filing": 0})
    if "filed" in given:
        refuse_rows(given["filed"], given["filed"].isna(), "a filing date")
        order["filed"] = in_time_order(given["filed"])[0]
    if "amendment" in given:
        codes, cells = pd.factorize(given["amendment"])
        order["kind"] = np.array([*map(_kind, cells), Kind.ORIGINAL])[codes]
    if "filing" in given:
        order["filing"] = pd.factorize(given["filing"], sort=True)[0]

    filing = order.groupby(list(order.columns)).ngroup()
    by_report = filing.groupby(report)
    amended = np.flatnonzero(by_report.transform("min") != by_report.transform("max"))
    current[amended] = False
    filings, kinds = filing.to_numpy(), order["kind"].to_numpy()
    for members in pd.Series(amended).groupby(report[amended]).indices.values():
        rows = amended[members]
        standing = rows[:0]
        for number in np.unique(filings[rows]):
            added = rows[filings[rows] == number]
            standing = np.concatenate([_survivors(standing, added, kinds[added[0]], stock), added])
        current[standing] = True
    return current


def _survivors(
    standing: NDArray[np.intp], added: NDArray[np.intp], kind: int, stock: NDArray[np.intp]
) -> NDArray[np.intp]:
    if kind == Kind.NEW_HOLDINGS:
        return standing
    if kind == Kind.RESTATEMENT or 2 * len(set(stock[added])) >= len(set(stock[standing])):
        return standing[:0]
    return standing[~np.isin(stock[standing], stock[added])]


def rows_listed_once(
    fund: NDArray[np.intp], stock: NDArray[np.intp], shares: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """For one period, false for the earlier copy of a portfolio that is in the table twice.

    That is a file loaded twice, or an amendment in a table without filing dates. Summed like other
    repeated rows, it would pass for buying every stock.
    """
    position = fund * (stock.max(initial=0) + 1) + stock
    if np.all(np.diff(np.sort(position))):
        return np.ones(len(fund), dtype=bool)
    rows = pd.DataFrame({"position": position, "shares": shares})
    copy = rows.duplicated(keep="last").to_numpy()
    copies = np.bincount(fund, copy)
    doubled = (copies >= DOUBLED_POSITIONS) & (copies >= np.bincount(fund) / 3)
    # The later copy is the later half of a position's rows, which may differ from the earlier if amended.
    positions = rows.groupby("position", sort=False)["shares"]
    earlier = positions.cumcount() < positions.transform("size") // 2
    return np.asarray(~(doubled[fund] & earlier.to_numpy()))
