"""Where each vendor's messages keep a trade, and which of its trades set no last price."""

from collections.abc import Mapping

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.feeds import Conditions, FeedMapping

# The US tape's sale conditions that never set the consolidated last price, or do so only on a day's first
# trade: the tape's letter, Polygon's number and Finnhub's.
_SETS_NO_LAST_PRICE = {
    "average price (tapes A and B)": ("B", 2, 3),
    "average price (tape C)": ("W", 2, 3),
    "bunched and sold": ("G", 5, 9),
    "cash sale": ("C", 7, 5),
    "contingent": ("V", 52, 26),
    "derivatively priced": ("4", 10, 32),
    "extended hours": ("T", 12, 24),
    "extended hours, out of sequence": ("U", 13, 25),
    "next day": ("N", 20, 17),
    "odd lot": ("I", 37, 12),
    "one exchange's official close": ("M", 15, 16),
    "one exchange's official open": ("Q", 16, 20),
    "price variation": ("H", 21, 10),
    "prior reference price": ("P", 22, 21),
    "qualified contingent": ("7", 53, 37),
    "seller's option": ("R", 29, 22),
    "sold out of sequence": ("Z", 32, 30),
    "sold out of sequence, and stopped stock": ("Z", 33, 30),
}
_LETTERS, _POLYGON, _FINNHUB = zip(*_SETS_NO_LAST_PRICE.values(), strict=True)
# These repeat another print, or are no part of the session's volume. So does a corrected close.
_NO_VOLUME = [
    *(codes for name, codes in _SETS_NO_LAST_PRICE.items() if "official" in name or "extended" in name),
    ("9", 38, 39),
]
_NO_VOLUME_LETTERS, _NO_VOLUME_POLYGON, _NO_VOLUME_FINNHUB = zip(*_NO_VOLUME, strict=True)
_OFF_THE_BOOK: Conditions = {"X": ["INSURANCE_FUND", "ADL", "NA"]}

VENDORS = {
    # Alpaca and Polygon number trades by exchange, so their ids do not identify a trade.
    "alpaca": FeedMapping(
        symbol="S",
        ts="t",
        price="p",
        size="s",
        where={"T": ["t"]},
        errors={"T": ["error"]},
        exclude={"c": list(_LETTERS)},
        no_volume={"c": list(_NO_VOLUME_LETTERS)},
        closing={"c": ["6", "9"]},
        ignore={"T": ["success", "subscription", "c", "x"]},
    ),
    # An aggregate's `l` is the `t` of its last trade. Futures send prints that were not made on the book.
    "binance": FeedMapping(
        symbol="s",
        ts="T",
        price="p",
        size="q",
        trades="data",
        where={"e": ["trade", "aggTrade"]},
        errors={"error": [], "msg": []},
        trade_id=("t", "l"),
        exclude=_OFF_THE_BOOK,
        no_volume=_OFF_THE_BOOK,
        ignore={"id": []},
    ),
    # The Exchange feed, then Advanced Trade. `last_match` is a real trade with its own time: after a
    # reconnection, one that may have been missed.
    "coinbase": FeedMapping(
        symbol="product_id",
        ts="time",
        price="price",
        size=("size", "last_size"),
        trades="events.*.trades",
        newest_first=True,
        where=[{"type": ["match", "last_match", "ticker"]}, {"$.channel": ["market_trades"], "price": []}],
        errors={"type": ["error"]},
        trade_id="trade_id",
        ignore={"type": ["subscriptions", "heartbeat"], "channel": ["subscriptions", "heartbeats"]},
    ),
    "finnhub": FeedMapping(
        symbol="s",
        ts="t",
        price="p",
        size="v",
        trades="data",
        where={"$.type": ["trade"]},
        errors={"type": ["error"]},
        exclude={"c": list(_FINNHUB)},
        no_volume={"c": list(_NO_VOLUME_FINNHUB)},
        closing={"c": [35, 36, 39]},
        ignore={"type": ["ping"]},
    ),
    "polygon": FeedMapping(
        symbol=("sym", "pair"),
        ts="t",
        price="p",
        size="s",
        where={"ev": ["T", "XT"]},
        errors={"status": ["error", "auth_failed", "auth_timeout", "max_connections"]},
        # On a crypto trade, which has a `pair`, the numbers mean the side.
        exclude={"c": list(_POLYGON)},
        no_volume={"c": list(_NO_VOLUME_POLYGON)},
        unless={"pair": []},
        closing={"c": [8, 19, 38]},
        ignore={"ev": ["status"]},
    ),
}


def feed_mapping(name: str, custom: Mapping[str, FeedMapping]) -> FeedMapping:
    """The settings' mapping of that name, or else the vendor's."""
    known = {**VENDORS, **custom}
    if mapping := known.get(name) or known.get(name.lower()):
        return mapping
    raise InputError(
        f"unknown feed {name!r}: choose from {', '.join(sorted(known))}, "
        "or describe it in a [feeds.NAME] table of the settings"
    )
