"""The ways in which brokers and feeds spell one symbol."""

import difflib
import re
from collections.abc import Collection
from functools import lru_cache

from bubblewatch.engine.risk.books.market import DOLLAR, HUNDREDTHS

SUBUNITS = {currency: subunit for subunit, currency in HUNDREDTHS.items()}
# A class of share, as in BRK.B, or a currency pair. After a point, most letters name an exchange instead.
_TWO_PARTS = re.compile(r"([A-Z0-9]+)(?:[-/ _]([A-Z]|[A-Z]{3,4})|\.([A-CU]|UN))(\.[A-Z]{1,2})?")
# Bloomberg's AAPL US Equity, Saxo's AAPL:xnas, TradingView's NASDAQ:AAPL and the like.
_AMERICAN = re.compile(
    r"(?:(?:NASDAQ|NYSE|NYSEARCA|AMEX|US)[:.])?(.+?)"
    r"(?:[ .](?:US|UN|UW|UQ)(?: EQUITY)|[ .]US|_US_EQ|:(?:XNAS|XNYS|XASE|ARCX|BATS|US))?"
)
# What each exchange quotes in, by Yahoo's suffixes, Bloomberg's two letters, and names beside a colon.
_EXCHANGES = {
    "EUR": ".DE .F .SG .MU .DU .BE .HM .PA .AS .BR .MI .MC .LS .VI .HE .IR .AT GY GR FP NA IM SM"
    " ETR XETR FRA EPA XPAR AMS XAMS BIT XMIL BME XMCE",
    "GBX": ".L LN LON LSE XLON",
    "JPY": ".T JP JT TYO XTKS",
    "CAD": ".TO .V .CN .NE CN CT TSX XTSE",
    "CHF": ".SW SW SWX SIX XSWX",
    "AUD": ".AX AU ASX XASX",
    "HKD": ".HK HK HKG HKEX XHKG",
    "CNY": ".SS .SZ",
    "INR": ".NS .BO NSE BOM",
    "KRW": ".KS .KQ",
    "TWD": ".TW .TWO",
    "SEK": ".ST STO XSTO",
    "NOK": ".OL",
    "DKK": ".CO",
    "NZD": ".NZ",
    "SGD": ".SI",
    "PLN": ".WA",
    "BRL": ".SA BVMF",
    "MXN": ".MX",
    "ZAC": ".JO",
    "ILA": ".TA",
    "TRY": ".IS",
    "THB": ".BK",
    "IDR": ".JK",
    "MYR": ".KL",
    "USD": ".US US",
}
_QUOTED_IN = {exchange: code for code, exchanges in _EXCHANGES.items() for exchange in exchanges.split()}
_WITH_EXCHANGE = (
    re.compile(r"(?P<ticker>\S+?)(?P<exchange>\.[A-Z]{1,3})"),
    re.compile(r"(?P<ticker>\S+) (?P<exchange>[A-Z]{2})(?: EQUITY)?"),
    re.compile(r"(?P<exchange>[A-Z]{3,4}):(?P<ticker>\S+)"),
    re.compile(r"(?P<ticker>\S+):(?P<exchange>X[A-Z]{3})"),
)
_NAMESAKE = re.compile(r" \(.*\)$")  # as in MRK (MERCK KGAA EUR)


def _ticker_and_exchange(symbol: str) -> tuple[str, str]:
    for pattern in _WITH_EXCHANGE:
        if (found := pattern.fullmatch(symbol.upper())) and found["exchange"] in _QUOTED_IN:
            return found["ticker"], found["exchange"]
    return symbol.upper(), ""


def exchange_currency(symbol: str) -> str:
    """What the exchange quotes in, if the symbol names one, as VOD.L, `7203 JP Equity` and LON:VOD do."""
    return _QUOTED_IN.get(_ticker_and_exchange(symbol)[1], "")


def _home_listings(symbol: str, currency: str) -> list[str]:
    """Brokers leave out the suffix, and BP in pence is not New York's BP."""
    ticker, exchange = _ticker_and_exchange(_NAMESAKE.sub("", symbol))
    exchanges = _EXCHANGES.get(SUBUNITS.get(currency, currency), "").split()
    if currency == DOLLAR or exchange.startswith("."):
        return []
    ticker = identity(ticker.rstrip("./")).zfill(4 * (currency == "HKD"))
    return [ticker + suffix for suffix in exchanges if suffix.startswith(".")]


@lru_cache(maxsize=65_536)
def spellings(symbol: str, currency: str | None = None) -> tuple[str, ...]:
    """The symbols under which a position in this currency may be watched, the likeliest first.

    >>> spellings("brk.b")[:4]
    ('brk.b', 'BRK.B', 'BRK-B', 'BRK/B')
    >>> spellings("BP", "GBX")[:2]
    ('BP.L', 'BP')
    """
    found = [*_home_listings(symbol, currency or ""), symbol, symbol.upper(), _plain(symbol)]
    if parts := _TWO_PARTS.fullmatch(found[-1]):
        found += [f"{parts[1]}{mark}{parts[2] or parts[3]}{parts[4] or ''}" for mark in "-./ _"]
    return tuple(dict.fromkeys([*found, symbol.lower()]))


def watched_as(symbol: str, watched: Collection[str], currency: str | None = None) -> str | None:
    if currency in (None, DOLLAR) and symbol in watched:
        return symbol
    return next((it for it in spellings(symbol, currency) if it in watched), None)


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
