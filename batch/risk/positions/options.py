"""An option's terms, from an OCC symbol, a broker's description, or columns of their own."""

import re
from contextlib import suppress
from datetime import date
from typing import Literal

from bubblewatch.batch.reading.cells.days import month_number
from bubblewatch.batch.risk.positions.cells import possible_days
from bubblewatch.schemas.books import Option

_ROOT = r"[A-Z][A-Z0-9]*?(?:[./-][A-Z])?"
_MONTH = r"(?P<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*?"
_NUMBER = r"\d[\d,]*(?:\.\d+)?"
# AAPL  230120P00120000 has the strike in thousandths; -AAPL230120P120 has it as it is.
_COMPACT = re.compile(rf"(?:[-.]|O:|US\.)?({_ROOT}) *(\d\d)(\d\d)(\d\d) ?([CP]) ?(\d+(?:\.\d+)?)")
# AAPL/20F23P120:xcbf has the month as futures have it.
_LETTERED = re.compile(rf"({_ROOT})/(\d\d)([FGHJKMNQUVXZ])(\d\d)([CP])({_NUMBER})(?::\w+)?")
_DAYS = tuple(
    map(
        re.compile,
        (
            r"(?P<year>20\d\d)-(?P<month>\d\d)-(?P<day>\d\d)",
            r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>20\d\d|\d\d)",
            rf"(?<![\d.])(?P<day>\d\d?)[ -]?{_MONTH}[ '-]*(?P<year>20\d\d|\d\d)(?![\d.]| '\d| 20\d\d\b)",
            rf"\b{_MONTH} ?(?P<day>\d\d?),?[ ']+(?P<year>20\d\d|\d\d)\b",
            r"(?<= )(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?= )",
        ),
    )
)
_RIGHT = re.compile(r"(?<![A-Z&])(CALL|PUT|C|P)S?(?![A-Z&])")
_THOUSANDTHS = 1000


def right_of(cell: str) -> Literal["call", "put"] | None:
    found = re.search(r"\b(call|put)s?\b|^([cp])e?$", cell.lower())
    return None if found is None else "call" if (found[1] or found[2])[0] == "c" else "put"


def parse_option(text: str, underlying: str = "") -> Option | None:
    """`underlying` is taken if it is a plain ticker, since the text may leave it out or name the company.

    >>> parse_option("ACME Jan 20 '23 $12.50 Put")
    Option(underlying='ACME', right='put', strike=12.5, expiry=datetime.date(2023, 1, 20))
    """
    text = text.upper()
    if found := _COMPACT.fullmatch(text):
        root, year, month, day, right, strike = found.groups()
        scale = _THOUSANDTHS if strike.isdigit() and len(strike) > 4 and strike.endswith("0") else 1
        return _option(root, right, float(strike) / scale, year, month, day)
    if found := _LETTERED.fullmatch(text):
        root, day, letter, year, right, strike = found.groups()
        return _option(root, right, _number(strike), year, str("FGHJKMNQUVXZ".index(letter) + 1), day)
    dated = next(filter(None, (pattern.search(text) for pattern in _DAYS)), None)
    if dated is None or "%" in text:  # a bond may have a call too
        return None
    before, after = text[: dated.start()], text[dated.end() :]
    named = re.match(rf"(?:CALL|PUT) \(({_ROOT})\)", before) or re.fullmatch(
        rf"(?:(?:CALL|PUT) ({_ROOT}) ?|(?!(?:CALL|PUT) )({_ROOT})(?:[ -].*)?)", before
    )
    root = (
        underlying if re.fullmatch(r"[A-Z./-]{1,6}", underlying) or not named else named[named.lastindex or 1]
    )
    rest = re.sub(rf"(?<![A-Z]){re.escape(root)}(?![A-Z])", " ", before, count=1) + f" {after}"
    rights = _RIGHT.findall(rest)
    rest = re.sub(r"\(.*?\)", "", rest)
    strikes = re.findall(rf"\$({_NUMBER})", rest) or re.findall(_NUMBER, after) or re.findall(_NUMBER, rest)
    if not (root and rights and strikes):
        return None
    return _option(root, max(rights, key=len), _number(strikes[0]), *dated.group("year", "month", "day"))


def option_of_columns(underlying: str, right: str, strike: float, expiry: str) -> Option | None:
    days, which = possible_days(expiry), right_of(right)
    return (
        Option(underlying, which, strike, days[0]) if days and which and strike > 0 and underlying else None
    )


def occ_symbol(option: Option) -> str:
    strike = round(option.strike * _THOUSANDTHS)
    return f"{option.underlying}{option.expiry:%y%m%d}{option.right[0].upper()}{strike:08d}"


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def _option(root: str, right: str, strike: float, year: str, month: str, day: str) -> Option | None:
    with suppress(ValueError):
        expiry = date(2000 + int(year) % 100, month_number(month) or int(month), int(day))
        return Option(root, "call" if right[0] == "C" else "put", strike, expiry) if strike > 0 else None
    return None
