"""Price levels that users set. Each waits for one tick beyond it, and is then gone."""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, Row, Rows, row_type

MOST_LEVELS = 8
LEVEL = row_type(
    price=FLOAT,
    id="<i4",  # 0: no level
    direction="<i2",
    suspected="<i2",  # it has followed the latest suspected split, which may yet be overruled
)


@inner_kernel
def is_crossed(level: Row, price: float) -> bool:
    return bool(level.id != 0 and level.direction * (price - level.price) > 0.0)


@inner_kernel
def nearest_level(levels: Rows, direction: int) -> float:
    """The first that a move this way would cross, or an infinity."""
    nearest = math.inf
    for i in range(MOST_LEVELS):
        if levels[i].id != 0 and levels[i].direction == direction:
            nearest = min(nearest, direction * levels[i].price)
    return direction * nearest


@inner_kernel
def split_levels(levels: Rows, split: float, is_suspected: bool) -> None:
    for i in range(MOST_LEVELS):
        levels[i].price /= split
        if is_suspected:
            levels[i].suspected = 1
