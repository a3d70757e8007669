"""Shocks: a move since the last day's close that is far beyond the symbol's usual day.

The usual day is √(π/2) times the mean absolute move of past days, which is a standard deviation that one wild
day does not inflate. Moves are in logarithms, or with `levels` in price. A day runs from close to close, and is
the same at any bar widths. docs/evaluation/scoreboard.md says how the constants were chosen.
"""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import DAY, period_of
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Integers, Row, row_type

USUAL_DAYS = 5.25
FURTHER = 1.6  # times the move that was told, for another shock that day
CRITICAL = 2.0  # times what a first shock needs
_SMALLEST_SHOCK = 0.0025  # or a peg would have one at every flicker
_FORGETTING, _VOLUME_FORGETTING = 1.0 - 0.5 ** (1 / 500), 1.0 - 0.5 ** (1 / 30)
# In usual days. One day must not deafen the rule, least of all while there are few others.
_LARGEST_SURPRISE, _LARGEST_EARLY_SURPRISE = 20.0, 3.0
# Until it has shown otherwise, a new symbol is taken for a wild one. Levels have no such yardstick, and wait.
_WILD_DAY, _WILD_WEIGHT, _YOUTH = 0.07, 2.0, 60
_FEWEST_DAYS, _FEWEST_DAYS_OF_LEVELS = 5, 20
_LONGEST_HOLIDAY, _AFTER_A_GAP = 14 * DAY, 2.0

TRADING_DAY = row_type(
    end=INT,  # the next local midnight
    session_end=INT,  # as announced; FOREVER if it is not
    volume=FLOAT,  # so far
    start=INT,
    shut_until=INT,  # from `start` to this the session is over, though its calendar day is not
    close=FLOAT,  # of the last day, on today's price basis; NaN if there was none
    closed_at=INT,
    told_up=FLOAT,  # the size of the move at today's last shock
    told_down=FLOAT,
    days=INT,
    usual=FLOAT,
    volume_days=INT,
    usual_volume=FLOAT,
    last_move=FLOAT,  # the last day's, whose bars may close after it has ended
    last_usual_days=FLOAT,
)


@inner_kernel
def move_to(day: Row, levels: int, price: float) -> float:
    """From the last day's close; NaN without one."""
    return float(price - day.close if levels else math.log(price / day.close))


@inner_kernel
def _stretch(day: Row) -> float:
    """How many times a day's move counts as usual for the time since the last close."""
    return _AFTER_A_GAP if day.end - day.closed_at > _LONGEST_HOLIDAY else 1.0


@inner_kernel
def in_usual_days(day: Row, move: float) -> float:
    return float(abs(move) / day.usual if day.days >= _FEWEST_DAYS and day.usual > 0.0 else math.nan)


@inner_kernel
def volume_against_usual(day: Row) -> float:
    known = day.volume_days >= _FEWEST_DAYS and day.usual_volume > 0.0 and day.volume > 0.0
    return float(day.volume / day.usual_volume if known else math.nan)


@inner_kernel
def _cautious_day(day: Row) -> float:
    doubt = _WILD_WEIGHT * max(1.0 - day.days / _YOUTH, 0.0)
    return float((day.days * day.usual + doubt * _WILD_DAY) / (day.days + doubt))


@inner_kernel
def shock_size(day: Row, levels: int) -> float:
    """The move that a day's first shock must exceed, at a sensitivity of 1."""
    if math.isnan(day.close):
        return math.inf
    if levels:
        is_known = day.days >= _FEWEST_DAYS_OF_LEVELS and day.usual > 0.0
        return float(USUAL_DAYS * day.usual * _stretch(day) if is_known else math.inf)
    return float(max(USUAL_DAYS * _cautious_day(day), _SMALLEST_SHOCK) * _stretch(day))


@inner_kernel
def shock_price(day: Row, rules: Row, direction: int) -> float:
    """Beyond which the next shock that way lies."""
    told = day.told_up if direction == UP else day.told_down
    size = max(rules.shock_scale * shock_size(day, rules.levels), FURTHER * told)
    if size == math.inf:
        return direction * math.inf
    return float(day.close + direction * size if rules.levels else day.close * math.exp(direction * size))


@inner_kernel
def take_shock(day: Row, rules: Row, price: float) -> int:
    """The direction of the shock that this price is, which then counts as told; or 0."""
    if price > shock_price(day, rules, UP):
        day.told_up = move_to(day, rules.levels, price)
        return UP
    if price < shock_price(day, rules, DOWN):
        day.told_down = -move_to(day, rules.levels, price)
        return DOWN
    return 0


@inner_kernel
def _learn(day: Row, levels: int, move: float) -> None:
    size = math.sqrt(math.pi / 2) * abs(move) / _stretch(day)
    if day.days >= _YOUTH and day.usual > 0.0:
        size = min(size, max(_LARGEST_SURPRISE * day.usual, _SMALLEST_SHOCK))
    elif day.days < _YOUTH and not levels:
        size = min(size, _LARGEST_EARLY_SURPRISE * _cautious_day(day))
    day.days += 1
    day.usual += _FORGETTING / (1.0 - (1.0 - _FORGETTING) ** float(day.days)) * (size - day.usual)


@inner_kernel
def close_day(day: Row, rules: Row, ts: int, price: float) -> None:
    """The tick of that time and price was the day's last."""
    if ts <= day.closed_at or not rules.has_days:
        return
    day.last_move = move_to(day, rules.levels, price)
    day.last_usual_days = in_usual_days(day, day.last_move)
    if not math.isnan(day.last_move):
        _learn(day, rules.levels, day.last_move)
    if day.volume > 0.0:
        day.volume_days += 1
        day.usual_volume += max(_VOLUME_FORGETTING, 1.0 / day.volume_days) * (day.volume - day.usual_volume)
    day.close = price
    day.closed_at = ts
    day.volume = day.told_up = day.told_down = 0.0


@inner_kernel
def turn_day(day: Row, rules: Row, offsets: Integers, ts: int, last_ts: int, last_price: float) -> None:
    """For the first tick past midnight. If the session had closed, its evening and this day are one."""
    start, end = period_of(ts, DAY, offsets)
    if day.end > day.shut_until:
        close_day(day, rules, last_ts, last_price)
        day.start = start
    elif day.end == day.start:  # NEVER: the symbol's first day
        day.start = start
    day.end = end


@inner_kernel
def rescale_day(day: Row, levels: int, factor: float, split: float) -> None:
    """Move to another basis: prices times `factor`, and amounts times `split`."""
    day.close *= factor
    if levels:
        day.usual *= factor
        day.told_up *= factor
        day.told_down *= factor
    day.volume *= split
    day.usual_volume *= split
