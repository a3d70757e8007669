"""Setting, listing and removing the price levels of one symbol."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from bubblewatch.engine.detectors.price_levels import MOST_LEVELS
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import DOWN, UP, Row
from bubblewatch.engine.records import Direction
from bubblewatch.engine.ticks.screening import is_valid_price


@dataclass(frozen=True)
class Level:
    """A price that waits to be crossed: `up` for one set `above`. It is on today's basis, after any split."""

    symbol: str
    id: int
    direction: Direction
    price: float


def levels_of(screen: Row, symbol: str) -> list[Level]:
    """Highest first."""
    waiting = sorted(screen["levels"][screen["levels"]["id"] != 0].tolist(), reverse=True)
    return [Level(symbol, number, "up" if way == UP else "down", price) for price, number, way, _ in waiting]


def set_level(screen: Row, number: int, above: float | None, below: float | None, *, any_sign: bool) -> None:
    """It replaces a level with the id `number`. `any_sign` is for a symbol whose price may be zero or less."""
    price = below if above is None else above
    if (above is None) == (below is None):
        raise InputError("a level needs one of above and below")
    if isinstance(price, bool) or not isinstance(price, Real) or not is_valid_price(price, any_sign):
        raise InputError(
            f"a level must be a {'finite number' if any_sign else 'price above zero'}, not {price!r}"
        )
    ids = screen["levels"]["id"]
    places = [*np.flatnonzero(ids == number), *np.flatnonzero(ids == 0)]
    if not places:
        raise InputError(f"a symbol can have {MOST_LEVELS} levels: remove one first")
    screen["levels"][places[0]] = (price, number, DOWN if above is None else UP, 0)
    screen["floor"] = np.inf


def remove_level(screen: Row, number: int) -> bool:
    """Returns whether it was still waiting."""
    ids = screen["levels"]["id"]
    found = (ids == number) & (ids != 0)
    ids[found] = 0
    return bool(found.any())
