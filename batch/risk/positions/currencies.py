"""Evidence of a currency: a sign, a code, a column's name, or an exchange's suffix."""

import re

from bubblewatch.engine.risk.books.symbols import exchange_currency

CODES = frozenset(
    """USD EUR GBP GBX JPY CHF CAD AUD NZD HKD SGD CNY CNH TWD KRW INR SEK NOK DKK PLN CZK HUF TRY ILS ILA ZAR
    ZAC BRL MXN THB IDR MYR SAR AED""".split()  # noqa: SIM905
)
ANY_DOLLAR = "$"
DOLLARS = ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN")
_SIGNS = {"$": ANY_DOLLAR, "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD"}
_SIGNS |= {
    "HK$": "HKD",
    "S$": "SGD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "Rs.": "INR",
    "₩": "KRW",
}
_SIGNS |= {"zł": "PLN", "円": "JPY", "GBp": "GBX", "ZAc": "ZAC", "pence": "GBX"}
MARK = "|".join(map(re.escape, sorted([*_SIGNS, *CODES], key=lambda mark: (-len(mark), mark))))
_IN_TITLE = re.compile(rf"(?:\bin )?(?<![^\W_])({MARK}|(?<=\()p(?=\)))(?![^\W_])|([$€£])", re.I)
_PAIR = re.compile(r"\S+[-/]([A-Z]{3})")


def currency_of(mark: str) -> str:
    """The code for a sign or a code, `$` for some dollar, and nothing for anything else."""
    if mark.lower() in ("p", "pence"):
        return "GBX"
    return _SIGNS.get(mark) or (mark.upper() if mark.upper() in CODES else "")


def named_currency(title: str) -> str:
    """As in `Value (£)` or `Wert in EUR`."""
    found = _IN_TITLE.search(title)
    return currency_of(found[1] or found[2]) if found else ""


def without_currency(title: str) -> str:
    return _IN_TITLE.sub("", title)


def listed_currency(symbol: str) -> str:
    """As in VOD.L, `7203 JP Equity` or BTC-EUR."""
    pair = _PAIR.fullmatch(symbol.upper())
    return pair[1] if pair and pair[1] in CODES else exchange_currency(symbol)
