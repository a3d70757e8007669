"""Splits and a book's quantities. A settled one adjusts them; a suspected one gives the book a second reading."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.books.cross_checks import Held
from bubblewatch.engine.risk.books.days import days_of
from bubblewatch.engine.risk.books.holdings import Position, kind_of
from bubblewatch.engine.risk.books.market import History, Market, Split
from bubblewatch.engine.risk.books.symbols import watched_as

_NEAR = 1.15  # a file's price within this factor of some closes may be one of them
_BARS_BEFORE = 20
_HOW_TO_SETTLE = (
    "The figures take the move as real, the other reading as a split, and limits go by the worse. Settle it with "
    "`bubblewatch state split` or `not-a-split`, or for a file with --repair or --adjusted."
)


class AsSplit(NamedTuple):
    """A book and its market if each suspected split is one."""

    positions: Sequence[Position]
    market: Market
    cautions: list[str]


def describe(split: Split) -> str:
    return (
        f"{max(split.ratio, 1):g}-for-{max(1 / split.ratio, 1):g} split on {to_datetime(split.ts):%Y-%m-%d}"
    )


def rescaled(history: History, place: int, factor: float) -> History:
    """With the adjusted closes before this place times `factor`."""
    adjusted = history.adjusted.copy()
    adjusted[:place] *= factor
    return replace(history, adjusted=adjusted)


def after_splits(
    positions: Sequence[Held], market: Market, base: str, loaded_at: int | None
) -> Sequence[Held]:
    """With the settled splits that came after the quantities were given. The same object if there are none."""
    histories = {name: it for name, it in market.histories.items() if it.splits}
    changed = {}
    for place, position, history in _concerned(positions, histories, market, base):
        for split in (split for split in history.splits if split.is_settled):
            if _is_older(position, split, history, market.bar, loaded_at):
                before = position.quantity
                position = _split(position, split)
                what = (
                    "its terms"
                    if position.option
                    else f"its quantity, from {before:,.12g} to {position.quantity:,.12g}"
                )
                symbol = watched_as(position.symbol, histories, position.currency) or position.symbol
                note = f"{symbol}: a {describe(split)} has changed {what}."
                changed[place] = position = position.amended(cautions=(*position.cautions, note))
            elif _is_dated_before(
                position, split, loaded_at
            ):  # its price shows that it has the split already
                changed[place] = position = position.amended(held_at=split.ts)
    return [changed.get(place, it) for place, it in enumerate(positions)] if changed else positions


def as_split(
    positions: Sequence[Position], market: Market, base: str, loaded_at: int | None
) -> AsSplit | None:
    """None if no suspected split bears on these positions."""
    doubted = {name: it for name, it in market.histories.items() if any(not s.is_settled for s in it.splits)}
    others, cautions = list(positions) if doubted else [], dict[str, None]()
    for place, position, history in _concerned(positions, doubted, market, base):
        symbol = position.option.underlying if position.option else position.symbol
        symbol = watched_as(symbol, doubted, position.currency) or symbol
        for split in (split for split in history.splits if not split.is_settled):
            is_older = _is_older(position, split, history, market.bar, loaded_at)
            others[place] = _split(others[place], split) if is_older else others[place]
            if (
                is_older
                or history.place_of(split.ts, market.bar)
                or _days_before(market, symbol, history, split)
            ):
                cautions[f"{symbol} may have had a {describe(split)}."] = None
    if not cautions:
        return None
    histories, closes = dict(market.histories), dict(market.day_closes)
    for name, history in doubted.items():
        for split in (split for split in history.splits if not split.is_settled):
            histories[name] = rescaled(
                histories[name], history.place_of(split.ts, market.bar), 1 / split.ratio
            )
            earlier = {
                day: closes[name][day] / split.ratio for day in _days_before(market, name, history, split)
            }
            closes |= {name: {**closes[name], **earlier}} if earlier else {}
    caution = " ".join([*cautions, _HOW_TO_SETTLE])
    return AsSplit(others, replace(market, histories=histories, day_closes=closes), [caution])


def _days_before(market: Market, symbol: str, history: History, split: Split) -> list[int]:
    [day] = days_of(np.array([split.ts]), market.bar, history.timezone)
    return [earlier for earlier in market.day_closes.get(symbol, ()) if earlier < day]


def _concerned(
    positions: Sequence[Held], histories: Mapping[str, History], market: Market, base: str
) -> Iterable[tuple[int, Held, History]]:
    """An option that is watched under its own symbol has its own prices, whatever its underlying does."""
    for place, position in enumerate(positions if histories else ()):
        symbol = watched_as(position.symbol, market.histories, position.currency)
        if symbol is None and position.option:
            symbol = watched_as(position.option.underlying, market.histories)
        if symbol and symbol in histories and kind_of(position, base) != "cash":
            yield place, position, histories[symbol]


def _split(position: Held, split: Split) -> Held:
    """An option's contracts stay, and each is for more shares at a lower strike."""
    ratio, option = split.ratio, position.option
    if option:
        sizes = {
            "multiplier": position.multiplier * ratio,
            "option": option.amended(strike=option.strike / ratio),
        }
    else:
        sizes = {"quantity": float(f"{position.quantity * ratio:.15g}")}
    price, cost = (None if it is None else it / ratio for it in (position.file_price, position.cost))
    return position.amended(**sizes, file_price=price, cost=cost, held_at=split.ts)


def _is_dated_before(position: Position, split: Split, loaded_at: int | None) -> bool:
    since = loaded_at if position.held_at is None else position.held_at
    return since is not None and since < split.ts


def _is_older(position: Position, split: Split, history: History, bar: str, loaded_at: int | None) -> bool:
    """Whether the quantity is from before the split. A file's price that fits only one side of it tells best."""
    if any(position.held_at == it.ts >= split.ts for it in history.splits):  # it has been adjusted
        return False
    place = min(history.place_of(split.ts, bar), len(history.periods) - 1)
    if position.file_price and not position.option and place > 0:
        later = np.prod([it.ratio for it in history.splits if it.is_settled and it.ts > split.ts])
        closes = history.adjusted * later
        before = closes[max(place - _BARS_BEFORE, 0) : place] * (split.ratio if split.is_settled else 1.0)
        if (is_before := _is_among(position.file_price, before)) != _is_among(
            position.file_price, closes[place:]
        ):
            return is_before
    return _is_dated_before(position, split, loaded_at)


def _is_among(price: float, closes: Floats) -> bool:
    return bool(closes.min() / _NEAR <= price <= closes.max() * _NEAR)
