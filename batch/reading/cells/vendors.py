"""Vendors' conventions that a column's name alone does not tell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from string import ascii_uppercase

from bubblewatch.batch.reading.names import Role, fold, role


@dataclass(frozen=True)
class Vendor:
    """A file is the vendor's if it has the column `price` and all of `marks`. Names are folded."""

    name: str
    price: str
    marks: tuple[str, ...] = ()
    divisor: str | None = None  # the cumulative split factor, where the file has that column
    adjusted: bool = False


VENDORS = (
    Vendor("CRSP", "prc", divisor="cfacpr"),
    Vendor("CRSP", "dlyprc", divisor="dlycumfacpr"),
    Vendor("CRSP", "mthprc", divisor="mthcumfacpr"),
    Vendor("Compustat", "prccd", divisor="ajexdi"),
    Vendor("Compustat", "prccm", divisor="ajexm"),
    Vendor("Compustat", "prccq", divisor="ajexq"),
    Vendor("Compustat", "prccf", divisor="adjexf"),
    Vendor("Shiller", "p", ("d", "cpi", "fraction"), adjusted=True),
    Vendor("yfinance", "close", ("dividends", "stocksplits"), adjusted=True),
)
# A cell above the header that names a security, as Bloomberg writes it.
SECURITY = re.compile(r"[A-Z\d/.]+( [A-Z\d]{1,2})? (Equity|Index|Curncy|Comdty|Govt)")

# CRSP marks the mean of a bid and an ask by a minus, and no price at all by zero.
CRSP_MARKS = frozenset(("permno", "permco", "lpermno", "comnam", "shrout", "cfacpr"))
CRSP_PRICES = frozenset(("prc", "altprc", "dlprc", "dlyprc", "mthprc", "price", "close", "bidlo", "askhi"))
CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
MISSING_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_CRSP_RETURN = re.compile(r"(dl|dly|mth)?retx?")
_LETTER_CODES = (*ascii_uppercase, *(f".{letter}" for letter in ascii_uppercase))


def find_vendor(titles: Iterable[str]) -> Vendor | None:
    folded = set(map(fold, titles))
    return next((vendor for vendor in VENDORS if {vendor.price, *vendor.marks} <= folded), None)


def missing_words(title: str) -> tuple[str, ...]:
    """Through SAS and Stata, CRSP's reasons for a missing return become letters."""
    return _LETTER_CODES if role(title) is Role.RETURN or _CRSP_RETURN.fullmatch(title.lower()) else ()
