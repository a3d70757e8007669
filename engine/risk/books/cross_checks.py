"""What a file of positions says, beside the watched prices: units, spellings, and symbols that nobody watches."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.holdings import Position, kind_of
from bubblewatch.engine.risk.books.market import DOLLAR, HUNDREDTHS, History, Market, find_rate
from bubblewatch.engine.risk.books.symbols import SUBUNITS, nearest, watched_as

Held = TypeVar("Held", bound=Position)
CODE_HINT = "map an ISIN or a name to its symbol with --map NAME=SYMBOL, or under [books.symbols]"
_CODE = re.compile(r"[A-Z]{2}[A-Z0-9]{9}[0-9]|[0-9]{3}[A-Z0-9]{5}[0-9]|A[0-3][A-Z0-9]{4}")
_IN_HUNDREDTHS = re.compile(r".*\.(L|JO|TA)")
_AMERICAN = re.compile(r"[A-Z]{1,5}(-[A-Z]|\.[AB])?")
_FAR = 1.5  # a file's price within this factor of the last close may simply be older
_SLACK = 1.1  # around the range of the closes
_SAME_PRICE = 0.03  # in logarithms, as is the next
_MOST_DRIFT = 0.2
_BEFORE_A_SPLIT = 1.8  # a cost this many times the highest close
_NEWER = 7 * DAY
_MOST_NAMED = 10
_RESPELT = "Found under another spelling: {}."
_SUBUNIT = "The watched price is a hundred times the file's, so it is taken to be in hundredths: {}."
_WHOLE = "The watched price is a hundredth of the file's, so it is taken to be in whole units: {}."
_MAY_BE_SUBUNIT = (
    "Its exchange quotes in hundredths, such as pence. If the watched price does, give GBX, ZAC or ILA: {}."
)
_USUAL_SUBUNIT = (
    "Taken to be watched in hundredths, as its exchange quotes. If it is not, give the symbol in full: {}."
)
_APART = (
    "The watched price is far from the file's, so the value may be wrong. Check the symbol, the currency, the "
    "multiplier and any split: {}."
)
_TOTAL_COST = "The cost looks like that of the whole position, but was taken for one unit: {}."
_HIGH_COST = (
    "The cost is far above all recent closes. After a split, the quantity and cost must be those of the new "
    "shares: {}."
)
_DOLLARS = "The watched price is the file's at the dollar's rate, so it is taken to be in dollars: {}."
_MAY_BE_DOLLARS = (
    "Taken to be watched in the file's currency, but its price looks like one in dollars. If it is, give "
    "--map NAME=SYMBOL@USD: {}."
)
_NO_CURRENCY = "Valued at the file's price, taken as {base} since the file shows no currency: {}."
_UNKNOWN = "Not watched, but something like it is (--map NAME=SYMBOL takes it): {}."
_UNMAPPED = f"Not watched: {{}}. You can {CODE_HINT}."


def is_security_code(symbol: str) -> bool:
    """An ISIN, a CUSIP or a WKN, under which prices are seldom watched."""
    return bool(_CODE.fullmatch(symbol))


def cross_check(
    positions: Sequence[Held], market: Market, base: str, loaded_at: int | None
) -> tuple[Sequence[Held], list[str]]:
    """The positions in the units of their watched prices, and what to caution their book of."""
    histories, changed, unknown = market.histories, {}, []
    said: dict[str, list[str]] = defaultdict(list)
    for place, position in enumerate(positions):
        symbol = watched_as(position.symbol, histories, position.currency)
        if symbol == position.symbol and not (
            position.file_price or position.cost or position.currency in SUBUNITS
        ):
            continue
        if (kind := kind_of(position, base)) == "cash":
            continue
        if symbol is None:
            unknown += [position.symbol] * (kind != "option")
            if position.file_price and position.currency is None and kind != "option":
                said[_NO_CURRENCY.replace("{base}", base)].append(position.symbol)
            continue
        if symbol.upper() != position.symbol.upper():
            said[_RESPELT].append(f"{position.symbol} as {symbol}")
        if histories[symbol].levels:
            continue
        in_dollars = _in_dollars(position, symbol, market, loaded_at, said)
        if change := in_dollars or _compare(position, symbol, histories[symbol], said):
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


def _in_dollars(
    position: Position, symbol: str, market: Market, loaded_at: int | None, said: dict[str, list[str]]
) -> dict[str, Any]:
    """A broker may give an American share's price in the account's currency. The rate of that day shows it.

    Without a date, a price that merely is older may look the same, so it is changed only if it cannot be that.
    """
    currency, theirs, history = position.currency, position.file_price, market.histories[symbol]
    if not (currency and theirs and currency != DOLLAR and _AMERICAN.fullmatch(symbol)):
        return {}
    when = position.held_at or loaded_at or history.ts
    place = min(history.place_of(when, market.bar), len(history.closes) - 1)
    ours, period = float(history.closes[place]), history.periods[place : place + 1]
    is_dated = position.held_at is not None and history.periods[0] <= when <= history.ts + _NEWER
    unit = 0.01 if currency in HUNDREDTHS else 1.0
    if ours <= 0 or theirs <= 0 or abs(math.log(theirs / ours)) < _SAME_PRICE:
        return {}
    rate = find_rate(currency, DOLLAR, {}, market.histories)
    if rate is None:
        if is_dated and _SLACK < max(theirs * unit / ours, ours / theirs / unit) < _FAR:
            said[_MAY_BE_DOLLARS].append(f"{symbol} in {currency}")
        return {}
    known = all(source.periods[0] <= period[0] for _, source in rate.sources)
    dollars = float(rate.at(period)[0]) if known else rate.now
    if abs(math.log(theirs * dollars / ours)) > min(abs(math.log(dollars / unit)) / 3, _MOST_DRIFT):
        return {}
    if not is_dated and _is_near(theirs, history):
        said[_MAY_BE_DOLLARS].append(f"{symbol} in {currency}")
        return {}
    said[_DOLLARS].append(f"{symbol} from {currency}")
    return {
        "currency": DOLLAR,
        "file_price": theirs * dollars,
        "cost": position.cost and position.cost * dollars,
    }


def _compare(position: Position, symbol: str, history: History, said: dict[str, list[str]]) -> dict[str, Any]:
    currency, theirs, cost = position.currency, position.file_price, position.cost
    ours = float(history.closes[-1])
    if not theirs:
        if currency in SUBUNITS and _IN_HUNDREDTHS.fullmatch(symbol):
            if cost and 10 < ours / cost < 1000:
                said[_SUBUNIT].append(f"{symbol} in {SUBUNITS[currency]}")
                return {"currency": SUBUNITS[currency], "cost": cost * 100}
            if not (cost or _IN_HUNDREDTHS.fullmatch(position.symbol.upper())):
                said[_USUAL_SUBUNIT].append(f"{symbol} in {SUBUNITS[currency]}")
                return {"currency": SUBUNITS[currency]}
            said[_MAY_BE_SUBUNIT].append(f"{symbol} in {currency}")
        elif cost and cost > _BEFORE_A_SPLIT * history.closes.max():
            is_total = 1 / 3 < cost / abs(position.quantity or 1) / ours < 3 and cost > 5 * ours
            said[_TOTAL_COST if is_total else _HIGH_COST].append(symbol)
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
