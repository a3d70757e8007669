"""Moves that are very large for their asset, over any span from one bar to about a year.

A move of y over T years is large when it exceeds unit · SIZE · (T/SPAN)^EXPONENT. That curve is concave, so a
move exceeds it just when it exceeds one of its tangents, and for a straight line the best starting point is
found by the recursion of Page (1954). A few tangents thus cover all spans, at a constant cost and whatever
the width of a bar. docs/evaluation/scoreboard.md says how the constants were chosen.
"""

import math

import numpy as np

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import DAY, YEAR
from bubblewatch.engine.numerics.rows import FLOAT, INT, UP, Row, row_type

SPAN = 0.25  # years, at which the first tangent touches; each further one touches at a sixth of the last
TANGENTS = 4
EXPONENT = 1 / 6
# Below a day, where the last tangent touches, the curve falls with the root of the span, as noise does. There a
# move must also be this many standard deviations of the hundred or so steps before it, or a wild hour would be
# news every few minutes.
SUDDEN, _RECENT_WEIGHT = 6.0, 0.015
# Pairs are for rises and for falls.
SIZE = (0.69, 0.47)
# A rise that only makes up lost ground must be larger by this share of what it still lacks to the old high.
RECOVERY_SHARE = (0.5, 0.0)
HIGH_DECAY = 1.0  # units a year, at which an old high is forgotten
# After an episode, the move that it told of counts again once it is this far beyond its peak, in units.
RESUMPTION = (0.0, 0.35)

# Volatilities a year. Below CALM the unit shrinks with the root of the volatility. From CALM to WILD each
# shorter tangent rises by a further LIFT of the growth in volatility. Above WILD time passes faster, in step
# with the variance.
CALM, WILD = 0.3, 0.8
LIFT, SMALLEST_UNIT = 1 / 16, 0.25
TYPICAL = 0.4  # assumed of a new listing, with the weight of `_PRIOR_MOVES`, and always of levels
_PRIOR_MOVES = 10
_MEMORY = 1.0  # years, of the volatility and of the bars' spacing
_LARGEST_SURPRISE = 6.0
_LONGEST_PAUSE = 7 * DAY / YEAR  # a longer one passes as time, and says nothing about the bars' spacing
_SHORTEST_LEVELS_BAR = DAY / 24 / YEAR

_SPANS = SPAN / 6.0 ** np.arange(TANGENTS)
_DAY = DAY / YEAR
_POWERS = np.where(_SPANS < _DAY, 0.5, EXPONENT)
_CURVE = np.outer(SIZE, (_DAY / SPAN) ** EXPONENT * (_SPANS / _DAY) ** _POWERS)
_HEIGHT, _SLOPE = _CURVE * (1 - _POWERS), _CURVE * _POWERS / _SPANS

START = row_type(level=FLOAT, clock=FLOAT, ts=INT)
# One direction. Its levels are y times the direction, so that a move its way is a rise.
SIDE = row_type(
    starts=(START, TANGENTS),
    variance_before=FLOAT,  # the recent one, at the last tangent's start
    high=FLOAT,
    spent=INT,  # a bit a tangent whose start lies before the end of the last episode
    spent_peak=FLOAT,
    spent_until=INT,  # the number of the bar that ended it
)
# The move that opened or escalated an episode, and what it exceeded. Rule 0 is this file's.
TRIGGER = row_type(rule=INT, moved=FLOAT, threshold=FLOAT)
MOVES = row_type(
    bars=INT,  # of the track, when it was last here
    steps=INT,  # since this state began; with levels, those that were not zero
    level=FLOAT,
    clock=FLOAT,  # years, as the asset lives them
    spacing=FLOAT,  # mean years a bar, nights and weekends spread evenly
    pace=FLOAT,  # of the clock, in years a bar
    deviation=FLOAT,  # of a step, from their mean size
    recent_variance=FLOAT,
    unit=FLOAT,
    lift=FLOAT,  # of a tangent's height, for each longer one
    started_clock=FLOAT,  # of the open episode
    peak_clock=FLOAT,
    trigger=TRIGGER,
    sides=(SIDE, 2),
)


@inner_kernel
def side_of(moves: Row, direction: int) -> Row:
    return moves.sides[0 if direction == UP else 1]


@inner_kernel
def restart(moves: Row, t: int, ts: int) -> None:
    """Begin at bar number `t`, knowing nothing."""
    moves.bars, moves.steps = t + 1, 0
    moves.level = moves.clock = moves.spacing = moves.deviation = moves.unit = moves.lift = 0.0
    moves.recent_variance = 0.0
    for i in range(2):
        side = moves.sides[i]
        side.high, side.spent, side.spent_peak, side.spent_until = 0.0, 0, 0.0, t
        side.variance_before = 0.0
        for k in range(TANGENTS):
            side.starts[k].level, side.starts[k].clock, side.starts[k].ts = 0.0, 0.0, ts


@inner_kernel
def take_step(moves: Row, step: float, milliseconds: int, levels: bool) -> None:
    """Set the unit from the steps before this one, then learn from it."""
    years = max(milliseconds, 1) / YEAR
    if moves.spacing == 0.0:
        moves.spacing = years
        moves.deviation = 0.0 if levels else TYPICAL * math.sqrt(years)
    usual = min(years, max(4.0 * moves.spacing, _LONGEST_PAUSE))
    forgetting = min(moves.spacing / _MEMORY, 0.05)
    moves.spacing += max(forgetting, 1.0 / (moves.steps + 1)) * (usual - moves.spacing)
    if levels:  # they have no percentages, so only the usual step can say what is large
        moves.pace = max(moves.spacing, _SHORTEST_LEVELS_BAR)
        moves.unit = moves.deviation / (TYPICAL * math.sqrt(moves.pace))
    else:
        moves.pace = max(moves.spacing, (moves.deviation / WILD) ** 2)
        volatility = moves.deviation / math.sqrt(moves.spacing)
        moves.unit = min(max(math.sqrt(volatility / CALM), SMALLEST_UNIT), 1.0)
        moves.lift = LIFT * (min(max(volatility, CALM), WILD) / CALM - 1.0)
    if step != 0.0 or not levels:
        moves.steps += 1
        size = math.sqrt(math.pi / 2) * abs(step)
        if moves.steps > 2 * _PRIOR_MOVES:
            size = min(size, _LARGEST_SURPRISE * moves.deviation + 1e-4 * size)
        weight = max(forgetting, 1.0 / (moves.steps + (0 if levels else _PRIOR_MOVES)))
        moves.deviation += weight * (size - moves.deviation)
    moves.recent_variance += _RECENT_WEIGHT * (step * step - moves.recent_variance)
    moves.bars += 1
    moves.level += step
    moves.clock += moves.pace + years - usual


@inner_kernel
def measure(moves: Row, direction: int, ts: int, scale: float, levels: bool) -> tuple[int, float]:
    """Move on the starts of one direction. Returns the tangent that a move not yet told of exceeds by the
    largest factor, and that factor, or 0 if none does. `scale` multiplies the curve."""
    side, i = (
        side_of(moves, direction),
        0 if direction == UP or levels else 1,
    )  # a spread has no natural way up
    level, unit = direction * moves.level, scale * moves.unit
    side.high = max(side.high - HIGH_DECAY * unit * moves.pace, level)
    resumed = level - side.spent_peak > RESUMPTION[i] * unit
    furthest, most = 0, 0.0
    for k in range(TANGENTS):
        start = side.starts[k]
        moved, elapsed = level - start.level, moves.clock - start.clock
        drift = unit * _SLOPE[i, k] * elapsed
        threshold = drift + unit * _HEIGHT[i, k] * (1.0 + k * moves.lift)
        if moved <= drift:
            start.level, start.clock, start.ts = level, moves.clock, ts
            side.spent &= ~(1 << k)
            if k == TANGENTS - 1:
                side.variance_before = moves.recent_variance
        elif (
            moved > threshold + RECOVERY_SHARE[i] * (side.high - level)
            and moved > most * threshold
            and (k < TANGENTS - 1 or moved**2 * moves.pace > SUDDEN**2 * side.variance_before * elapsed)
            and (resumed or not side.spent >> k & 1)
        ):
            furthest, most = k, moved / threshold
    return furthest, 0.0 if levels and moves.steps <= _PRIOR_MOVES else most


@inner_kernel
def spend(moves: Row, direction: int, below_peak: float) -> None:
    """An episode has ended: what it told of opens no other, unless the move resumes."""
    side = side_of(moves, direction)
    side.spent, side.spent_until = 2**TANGENTS - 1, moves.bars - 1
    side.spent_peak = direction * moves.level + below_peak
