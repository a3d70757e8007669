"""Episodes that chance gives: a series' changes get random signs, and a rule like the monitor's picks its runs.

Everything here runs upwards. A fall is mirrored first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.numerics.compilation import kernel, lean_kernel
from bubblewatch.engine.numerics.rows import Floats, Integers

_VOLATILITY_WEIGHT = 1.0 - 0.5 ** (1 / 15)


class Rule(NamedTuple):
    """A run opens when, for one of the `windows` w, its last w steps add up to `threshold` · w^`exponent`.

    It ends when it has given back `burst_share` of its gain or else `reversal` thresholds, or after `fade_bars`
    without a new peak. `curvature` makes the gain that of the price: it is 1 for logarithms, −1 for mirrored
    ones, and 0 to take the gain as it is. If it `tightens`, what it may give back shrinks to nothing as it fades.
    """

    windows: Integers
    exponent: float
    threshold: float
    burst_share: float
    reversal: float
    fade_bars: int
    curvature: float
    tightens: bool = False


@kernel
def standardised(changes: Floats) -> Floats:
    """Each change over the recent volatility, itself included. Other signs give the same sizes."""
    steps, variance, moves = np.zeros(changes.size), 0.0, 0
    for t in range(changes.size):
        if changes[t] != 0.0:
            moves += 1
            variance += max(_VOLATILITY_WEIGHT, 1.0 / moves) * (changes[t] ** 2 - variance)
            steps[t] = changes[t] / math.sqrt(variance)
    return steps


@kernel
def cumulate(changes: Floats, signs: NDArray[np.int8]) -> Floats:
    """From zero, with a row of `signs` for each pass through the changes."""
    walk = np.zeros(signs.size + 1)
    total, t = 0.0, 1
    for row in signs:
        for i in range(changes.size):
            total += row[i] * changes[i]
            walk[t] = total
            t += 1
    return walk


@kernel
def scores(summed: Floats, rule: Rule) -> Floats:
    """At each bar, the highest threshold at which a run would open. Windows are cut at the first bar."""
    best = np.zeros(summed.size)
    for window in rule.windows:
        weight, late, early = window**-rule.exponent, best[window:], summed[window:]
        for t in range(min(window, summed.size)):
            best[t] = max(best[t], weight * (summed[t] - summed[0]))
        for t in range(late.size):
            score = weight * (early[t] - summed[t])
            late[t] = score if score > late[t] else late[t]
    return best


@lean_kernel
def _gain(change: float, rule: Rule) -> float:
    return rule.curvature * math.expm1(rule.curvature * change) if rule.curvature else change


@lean_kernel
def _start(walk: Floats, summed: Floats, t: int, floor: int, windows: Integers, heights: Floats) -> int:
    """The low of the shortest window that opens a run at `t` with no bar from before `floor`, or else −1."""
    for i in range(windows.size):
        first = max(t - windows[i], floor)
        if summed[t] - summed[first] >= heights[i]:
            return int(first + walk[first : t + 1].argmin())
    return -1


@kernel
def peaks(walk: Floats, summed: Floats, rule: Rule) -> Integers:
    """Of the runs that open and end. `summed` cumulates the steps that the rule looks at."""
    found, reached = [0], scores(summed, rule)
    heights = rule.threshold * rule.windows**rule.exponent
    start = peak = -1
    for t in range(1, walk.size):
        if start < 0:
            if reached[t] >= rule.threshold:
                start, peak = _start(walk, summed, t, found[-1], rule.windows, heights), t
        elif walk[t] > walk[peak]:
            peak = t
        else:
            left = 1.0 - rule.tightens * (t - peak) / rule.fade_bars
            kept = (1.0 - left * rule.burst_share) * _gain(walk[peak] - walk[start], rule)
            reversed_ = walk[peak] - walk[t] > left * rule.reversal * rule.threshold
            if reversed_ or t - peak >= rule.fade_bars or _gain(walk[t] - walk[start], rule) < kept:
                found.append(peak)
                start = -1
    return np.array(found)[1:]
