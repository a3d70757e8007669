"""The ways in which brokers and feeds spell one symbol."""

import difflib
import re
from functools import lru_cache

# A class of share, as in BRK.B, or a currency pair. After a point, most letters name an exchange instead.
_TWO_PARTS = re.compile(r"([A-Z0-9]+)(?:[-/ _]([A-Z]|[A-Z]{3,4})|\.([A-CU]|UN))(\.[A-Z]{1,2})?")
# Bloomberg's AAPL US Equity, Saxo's AAPL:xnas, TradingView's NASDAQ:AAPL and the like.
_AMERICAN = re.compile(
    r"(?:(?:NASDAQ|NYSE|NYSEARCA|AMEX|US)[:.])?(.+?)"
    r"(?:[ .](?:US|UN|UW|UQ)(?: EQUITY)|[ .]US|_US_EQ|:(?:XNAS|XNYS|XASE|ARCX|BATS|US))?"
)


@lru_cache(maxsize=65_536)
def spellings(symbol: str) -> tuple[str, ...]:
    """The symbols under which a position may be watched, the likeliest first.

    >>> spellings("brk.b")[:4]
    ('brk.b', 'BRK.B', 'BRK-B', 'BRK/B')
    """
    found = [symbol, symbol.upper(), _plain(symbol)]
    if parts := _TWO_PARTS.fullmatch(found[-1]):
        found += [f"{parts[1]}{mark}{parts[2] or parts[3]}{parts[4] or ''}" for mark in "-./ _"]
    return tuple(dict.fromkeys([*found, symbol.lower()]))


def identity(symbol: str) -> str:
    """The same for all spellings of one symbol."""
    plain = _plain(symbol)
    parts = _TWO_PARTS.fullmatch(plain)
    return f"{parts[1]}-{parts[2] or parts[3]}{parts[4] or ''}" if parts else plain


def _plain(symbol: str) -> str:
    found = _AMERICAN.fullmatch(symbol.upper())
    return found[1] if found else symbol.upper()


@lru_cache(maxsize=64)
def nearest(symbol: str, watched: frozenset[str]) -> str | None:
    """The watched symbol that was most likely meant: another listing of it, or one that is spelt nearly alike."""
    names = {name.upper(): name for name in sorted(watched)}
    wanted = _plain(symbol)
    root = re.split(r"\W", wanted)[0]
    listings = sorted(name for name in names if name.startswith(root) and re.split(r"\W", name)[0] == root)
    close = difflib.get_close_matches(wanted, listings, 1, 0) or difflib.get_close_matches(
        wanted, names, 1, 0.74
    )
    return names[close[0]] if close else None
