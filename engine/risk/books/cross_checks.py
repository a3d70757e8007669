"""What a file of positions says, beside the watched prices: units, spellings, and symbols that nobody watches."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.holdings import Position, kind_of
from bubblewatch.engine.risk.books.market import HUNDREDTHS, History, Market
from bubblewatch.engine.risk.books.symbols import nearest, spellings

Held = TypeVar("Held", bound=Position)
SUBUNITS = {currency: subunit for subunit, currency in HUNDREDTHS.items()}
CODE_HINT = "map an ISIN or a name to its symbol with --map NAME=SYMBOL, or under [books.symbols]"
_CODE = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]|[0-9]{3}[A-Z0-9]{5}[0-9]|A[0-3][A-Z0-9]{4}")
_IN_HUNDREDTHS = re.compile(r".*\.(L|JO|TA)")
_FAR = 1.5  # a file's price within this factor of the last close may simply be older
_SLACK = 1.1  # around the range of the closes
_NEWER = 7 * DAY
_MOST_NAMED = 10
_RESPELT = "Found under another spelling: {}."
_SUBUNIT = "The watched price is a hundred times the file's, so it is taken to be in hundredths: {}."
_WHOLE = "The watched price is a hundredth of the file's, so it is taken to be in whole units: {}."
_MAY_BE_SUBUNIT = (
    "Its exchange quotes in hundredths, such as pence. If the watched price does, give GBX, ZAC or ILA: {}."
)
_APART = (
    "The watched price is far from the file's, so the value may be wrong. Check the symbol, the currency, the "
    "multiplier and any split: {}."
)
_TOTAL_COST = "The cost looks like that of the whole position, but was taken for one unit: {}."
_UNKNOWN = "Not watched, but something like it is (--map NAME=SYMBOL takes it): {}."
_UNMAPPED = f"Not watched: {{}}. You can {CODE_HINT}."


def is_security_code(symbol: str) -> bool:
    """An ISIN, a CUSIP or a WKN, under which prices are seldom watched."""
    return bool(_CODE.fullmatch(symbol))


def watched_as(symbol: str, watched: Collection[str]) -> str | None:
    return symbol if symbol in watched else next((it for it in spellings(symbol) if it in watched), None)


def cross_check(positions: Sequence[Held], market: Market, base: str) -> tuple[Sequence[Held], list[str]]:
    """The positions in the units of their watched prices, and what to caution their book of."""
    histories, changed, unknown = market.histories, {}, []
    said: dict[str, list[str]] = defaultdict(list)
    for place, position in enumerate(positions):
        symbol = watched_as(position.symbol, histories)
        if symbol == position.symbol and not (
            position.file_price or position.cost or position.currency in SUBUNITS
        ):
            continue
        if (kind := kind_of(position, base)) == "cash":
            continue
        if symbol is None:
            unknown += [position.symbol] * (kind != "option")
            continue
        if symbol.upper() != position.symbol.upper():
            said[_RESPELT].append(f"{position.symbol} as {symbol}")
        if not histories[symbol].levels and (change := _compare(position, histories[symbol], said)):
            changed[place] = position.amended(**change)
    cautions = [sentence.format(_named(names)) for sentence, names in said.items()]
    if unknown:
        cautions += suggestions(unknown, market.watched() if market.watched else frozenset(histories))
    return [changed.get(place, it) for place, it in enumerate(positions)] if changed else positions, cautions


def suggestions(unknown: Sequence[str], watched: frozenset[str]) -> list[str]:
    """What to do about symbols that have no prices."""
    unknown = [symbol for symbol in unknown if watched_as(symbol, watched) is None]
    names = dict.fromkeys(it for it in unknown if is_security_code(it) or (" " in it and len(it) > 8))
    tickers = islice((symbol for symbol in unknown if symbol not in names), _MOST_NAMED)
    near = [f"{symbol} (did you mean {like}?)" for symbol in tickers if (like := nearest(symbol, watched))]
    return [sentence.format(_named(it)) for sentence, it in ((_UNKNOWN, near), (_UNMAPPED, names)) if it]


def _compare(position: Position, history: History, said: dict[str, list[str]]) -> dict[str, Any]:
    symbol, currency, theirs, cost = position.symbol, position.currency, position.file_price, position.cost
    ours = float(history.closes[-1])
    if not theirs:
        if currency in SUBUNITS and _IN_HUNDREDTHS.fullmatch(symbol):
            said[_MAY_BE_SUBUNIT].append(f"{symbol} in {currency}")
        elif cost and cost > 10 * ours and 1 / 3 < cost / abs(position.quantity or 1) / ours < 3:
            said[_TOTAL_COST].append(symbol)
        return {}
    if _is_near(theirs, history):
        return {}
    scale = next((scale for scale in (100, 0.01) if _is_near(theirs * scale, history)), None)
    if scale == 100 and (currency in SUBUNITS or currency in HUNDREDTHS):
        quoted_in = SUBUNITS.get(currency, currency)
        said[_SUBUNIT].append(f"{symbol} in {quoted_in}")
        return {"currency": quoted_in, "file_price": theirs * scale, "cost": cost and cost * scale}
    if scale == 0.01 and currency in HUNDREDTHS:
        said[_WHOLE].append(f"{symbol} in {HUNDREDTHS[currency]}")
        return {"currency": HUNDREDTHS[currency], "file_price": theirs * scale, "cost": cost and cost * scale}
    if (position.held_at or 0) <= history.ts + _NEWER:  # a look back in time has other prices, rightly
        said[_APART].append(f"{symbol} at {ours:,.6g}, where the file has {theirs:,.6g}")
    return {}


def _is_near(price: float, history: History) -> bool:
    last = history.closes[-1]
    return bool(
        last / _FAR <= price <= last * _FAR
        or history.closes.min() / _SLACK <= price <= history.closes.max() * _SLACK
    )


def _named(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    return "; ".join(names[:_MOST_NAMED]) + f"; and {len(names) - _MOST_NAMED:,} more" * (
        len(names) > _MOST_NAMED
    )
