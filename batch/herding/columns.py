"""Which column plays which role in a table of holdings, counts, splits or groups."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.engine.errors import InputError

# In order of preference. They cover SEC's data sets and XML, and the usual vendors' extracts.
ALIASES = {
    "period": (
        "period", "quarter", "period_of_report", "report_period", "report_date", "rdate", "as_of",
        "as_of_date", "date", "ex_date", "month", "year",
    ),
    "fund": (
        "fund", "fund_id", "cik", "manager", "manager_id", "mgrno", "fundno", "filer", "investor", "holder",
        "institution", "portfolio", "fund_name", "manager_name",
    ),
    "stock": ("stock", "stock_id", "cusip", "isin", "permno", "security", "security_id", "ticker", "symbol"),
    "name": ("ticker", "symbol", "name_of_issuer", "issuer"),
    "shares": ("shares", "sshprnamt", "shares_held", "quantity", "position", "holding", "holdings", "units"),
    "value": ("value", "market_value"),
    "price": ("price", "prc"),
    "put_call": ("put_call", "option", "option_type"),
    "share_type": ("share_type", "sshprnamttype"),
    "filed": ("filed", "filing_date", "date_filed", "filed_at", "fdate"),
    "filing": ("filing", "accession", "accession_number"),
    "amendment": ("amendment_type", "amendment", "is_amendment", "form", "form_type", "submission_type"),
    "buys": ("buys", "buyers", "n_buys"),
    "sells": ("sells", "sellers", "n_sells"),
    "ratio": ("ratio", "split_ratio", "split", "factor"),
}  # fmt: skip


def plain_name(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).casefold()


def find_roles(names: Iterable[Any], chosen: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Role to column, for the roles present. `chosen` overrides the aliases, which ignore case."""
    names = list(names)
    by_plain_name = {plain_name(name): name for name in reversed(names)}
    roles = {}
    for role, wanted in (chosen or {}).items():
        if role not in ALIASES:
            raise InputError(f"{role!r} is not a column role; the roles are {', '.join(ALIASES)}")
        if plain_name(wanted) not in by_plain_name:
            raise InputError(f"no column {wanted!r} for the {role}; the columns are {_listed(names)}")
        roles[role] = wanted if wanted in names else by_plain_name[plain_name(wanted)]
    for role, aliases in ALIASES.items():
        present = (by_plain_name[alias] for alias in map(plain_name, aliases) if alias in by_plain_name)
        if role not in roles and (free := [name for name in present if name not in roles.values()]):
            roles[role] = free[0]
    return roles


def require_roles(roles: Mapping[str, Any], needed: Iterable[str], names: Iterable[Any], table: str) -> None:
    for role in needed:
        if role not in roles:
            raise InputError(
                f"the {table} have no column for the {role} (such as {', '.join(ALIASES[role][:3])}); "
                f"the columns are {_listed(names)}"
            )


def _listed(names: Iterable[Any]) -> str:
    return ", ".join(map(str, names))


def period_column(table: pd.DataFrame, roles: Mapping[str, Any]) -> "pd.Series[Any]":
    """The periods, none missing. A quarter or month that is numbered within its year is joined to that."""
    periods: pd.Series[Any] = table[roles["period"]]
    refuse_rows(periods, periods.isna(), "a period")
    layout = {"quarter": "{}Q{}", "month": "{}-{:02}"}.get(plain_name(periods.name))
    years = [table[name] for name in table.columns if plain_name(name) == "year"]
    if not layout or not years:
        return periods
    codes, pairs = pd.MultiIndex.from_arrays([years[0], periods]).factorize()
    parts = [re.fullmatch(r"(\d{4}) Q?(\d\d?)", f"{year} {part}".upper()) for year, part in pairs]
    labels = [layout.format(found[1], int(found[2])) for found in parts if found]
    if len(labels) < len(parts):
        refuse_rows(years[0], years[0].isna(), "a year")
        return periods
    return pd.Series(pd.Index(labels)[codes], index=table.index, name=periods.name)


def refuse_rows(column: "pd.Series[Any]", wrong: Any, expected: str) -> None:
    """Raise for the first row that is `wrong`. A named index, such as "line", says where it is."""
    if np.any(wrong):
        row = int(np.argmax(wrong))
        cell = column.iloc[row]
        found = "is empty" if pd.isna(cell) else f"is {str(cell)!r}"
        place = f"{column.index.name or 'row'} {column.index[row]}"
        raise InputError(f"{column.name} {found} in {place}: expected {expected}")


def finite_numbers(column: "pd.Series[Any]") -> NDArray[np.float64]:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(column, ~np.isfinite(numbers), "a number")
    return numbers
