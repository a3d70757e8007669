"""A desk's own rules for a large move, such as "10% in 5 bars" or "-3% in 30m"."""

import math
import re

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import FOREVER, parse_duration
from bubblewatch.engine.numerics.rows import FLOAT, INT, UP, Integers, Row, Rows, row_type

MOST_RULES = 8
MOST_BARS = 250
# The least rise and the least fall of y, infinite for a direction that the rule leaves out. 0 bars: no rule.
PLAIN_RULE = row_type(rise=FLOAT, fall=FLOAT, bars=INT, milliseconds=INT)

_RULE = re.compile(r"([-+−]?)\s*([0-9]*\.?[0-9]+)\s*(%?)\s+(?:with)?in\s+(?:([0-9]{1,9})\s*bars?|(\S.*))")
_SINGLE_PRECISION = 1e-6  # of the stored steps: exactly 10% must count as 10%


def parse_rule(text: object, levels: bool) -> tuple[float, float, int, int]:
    """The fields of a `PLAIN_RULE`. A sign keeps it to one direction. With `levels` it is in price units."""
    match = _RULE.fullmatch(text.strip()) if isinstance(text, str) else None
    if match is None:
        raise InputError(f"a move rule must read like '10% in 5 bars' or '-3% in 30m', not {text!r}")
    sign, number, percent, bars, duration = match.groups()
    if bool(percent) == levels:
        wanted = "in price units, as levels have no percentages" if levels else "in per cent"
        raise InputError(f"the move rule {text!r} must be {wanted}")
    rise = fall = float(number)
    if percent:
        rise, fall = math.log1p(rise / 100), -math.log1p(-fall / 100) if fall < 100 else math.inf
    rise, fall = math.inf if sign in ("-", "−") else rise, math.inf if sign == "+" else fall
    span = (
        FOREVER if bars else parse_duration(duration, f"the span of the move rule {text!r}, if not in bars,")
    )
    if not (0 < min(rise, fall) < math.inf and span > 0 and 1 <= int(bars or 1) <= MOST_BARS):
        raise InputError(
            f"the move rule {text!r} needs a size above zero (for a fall, below 100%) "
            f"and a span of 1 to {MOST_BARS} bars"
        )
    return rise, fall, int(bars or MOST_BARS), span


@inner_kernel
def least_move(rule: Row, direction: int) -> float:
    return float(rule.rise if direction == UP else rule.fall)


@inner_kernel
def match_rule(
    rule: Row, direction: int, steps: Rows, times: Integers, t: int, first: int
) -> tuple[int, float]:
    """The bar, no earlier than `first`, from which the move to bar `t` is largest within the rule's span, and
    that move. The bar is −1 if the move is too small."""
    start, moved, largest = -1, 0.0, least_move(rule, direction) * (1.0 - _SINGLE_PRECISION)
    for earlier in range(t - 1, max(t - rule.bars, first) - 1, -1):
        if times[t % times.size] - times[earlier % times.size] > rule.milliseconds:
            break
        moved += direction * steps[(earlier + 1) % steps.size]
        if moved > largest:
            start, largest = earlier, moved
    return start, largest
