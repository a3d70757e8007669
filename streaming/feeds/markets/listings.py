"""Which exchange's calendar a live source's symbol follows, where its name makes that clear."""

import re

from bubblewatch.streaming.feeds.markets.calendars import ALWAYS_OPEN

_YAHOO_SUFFIXES = {
    "AS": "XAMS", "AT": "ASEX", "AX": "XASX", "BA": "XBUE", "BD": "XBUD", "BK": "XBKK", "BO": "XBOM",
    "BR": "XBRU", "CO": "XCSE", "DE": "XETR", "HE": "XHEL", "HK": "XHKG", "IC": "XICE", "IR": "XDUB",
    "IS": "XIST", "JK": "XIDX", "JO": "XJSE", "KL": "XKLS", "KQ": "XKRX", "KS": "XKRX", "L": "XLON",
    "LS": "XLIS", "MC": "XMAD", "MI": "XMIL", "MX": "XMEX", "NS": "XBOM", "NZ": "XNZE", "OL": "XOSL",
    "PA": "XPAR", "PR": "XPRA", "SA": "BVMF", "SI": "XSES", "SN": "XSGO", "SR": "XSAU", "SS": "XSHG",
    "ST": "XSTO", "SW": "XSWX", "SZ": "XSHG", "T": "XTKS", "TA": "XTAE", "TO": "XTSE", "TW": "XTAI",
    "TWO": "XTAI", "V": "XTSE", "VI": "XWBO", "WA": "XWAR",
}  # fmt: skip
_YAHOO_INDICES = dict.fromkeys(("^DJI", "^GSPC", "^IXIC", "^NDX", "^NYA", "^RUT", "^SPX"), "XNYS") | {
    "^AXJO": "XASX", "^FCHI": "XPAR", "^FTSE": "XLON", "^GDAXI": "XETR", "^GSPTSE": "XTSE", "^HSI": "XHKG",
    "^N225": "XTKS",
}  # fmt: skip
# Five letters that end in X are a mutual fund, which is priced hours after the close.
_US_SHARE = re.compile(r"(?![A-Z]{4}X$)[A-Z]{1,5}([.-](P?[A-C]|WS|WT|UN))?")
_YAHOO_COIN = re.compile(r"[A-Z0-9]+-(USD|EUR|GBP|JPY|CAD|AUD|BTC|ETH)")


def listed_calendar(venue: str, symbol: str) -> str:
    """The calendar's code. Empty for futures, currencies, funds and whatever else is in doubt."""
    if venue == "yahoo":
        if _YAHOO_COIN.fullmatch(symbol):
            return ALWAYS_OPEN
        if "." in symbol:
            return "" if symbol.startswith("0P") else _YAHOO_SUFFIXES.get(symbol.rpartition(".")[2], "")
        return "XNYS" if _US_SHARE.fullmatch(symbol) else _YAHOO_INDICES.get(symbol, "")
    if venue == "finnhub":  # BINANCE:BTCUSDT is a coin, and OANDA:EUR_USD a currency
        is_coin = ":" in symbol and symbol.partition(":")[0] in ("BINANCE", "COINBASE", "KRAKEN")
        return "XNYS" if _US_SHARE.fullmatch(symbol) else ALWAYS_OPEN if is_coin else ""
    if venue in ("alpaca", "polygon") and not re.search("[/-]", symbol):
        return "XNYS"
    return ALWAYS_OPEN
