"""Identifiers that stand for "none". Taken as they come, they pool unrelated holdings as one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.columns import plain_name
from bubblewatch.engine.numerics.rows import Flags

# Matched whole, against an identifier in lower case without its punctuation.
_ANYWHERE = "|none|null|unknown|missing|notavailable|notapplicable|nocusip|noisin|noticker|0{6,}|9{8,}|x{6,}"
# NA and CASH are tickers, and 0 may number a stock, so these hold in columns of codes alone.
_IN_CODES = r"0+|0*na0*|nan|tb[ad]|cash|other|private|123456789|([09x])\1{7}\d|[a-z]{2}([09x])\2{8}\d"
_CODE_COLUMNS = ("cusip", "isin", "sedol", "permno", "cik")
_MANY_ISSUERS = 4


def is_placeholder(identifiers: "pd.Index[Any]", column: object) -> Flags:
    """By their spelling, given the name of their column."""
    pattern = re.compile(f"{_ANYWHERE}|{_IN_CODES}" if plain_name(column) in _CODE_COLUMNS else _ANYWHERE)
    texts = (str(identifier).strip().upper() for identifier in identifiers)
    found = (
        text in ("N/A", "N.A.") or text.startswith("#N/A") or pattern.fullmatch(plain_name(text))
        for text in texts
    )
    return np.fromiter(map(bool, found), bool, len(identifiers))


def is_shared_cusip(cusips: "pd.Index[Any]", stock: np.ndarray, names: "pd.Series[Any]") -> Flags:
    """By their use: not a valid CUSIP, and given to many issuers alike. `stock` codes each row's CUSIP.

    Filers spell one issuer in many ways, so the names alone prove nothing against a valid CUSIP.
    """
    invalid = np.array([*(not _checks_out(str(cusip)) for cusip in cusips), False])
    rows = np.flatnonzero(invalid[stock])
    uses = pd.DataFrame({"stock": stock[rows], "name": names.iloc[rows].to_numpy()}).value_counts()
    by_stock = uses.groupby(level="stock")
    shared = by_stock.max() * _MANY_ISSUERS <= by_stock.sum()
    return np.isin(np.arange(len(cusips)), shared.index[shared])


def _checks_out(cusip: str) -> bool:
    """The ninth character is Luhn's check digit of the first eight. Some vendors leave it off."""
    if not re.fullmatch(r"[0-9A-Z]{8}[0-9]?", cusip):
        return False
    weighted = (int(letter, 36) * (1 + place % 2) for place, letter in enumerate(cusip[:8]))
    return cusip[8:] in ("", str(-sum(sum(divmod(value, 10)) for value in weighted) % 10))
