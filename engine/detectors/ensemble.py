"""All detectors of one series: one update a bar, and a reading of each against its boundary.

Every boundary has the form scale·√(b + penalty), so each reading has a score, (statistic/scale)² − penalty,
and the detector fires when its score exceeds its b. Calibration finds the b; nothing here depends on it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.backward_cusum import BACKWARD, WINDOWS, slide, squared_statistic
from bubblewatch.engine.detectors.horizon import HORIZON, cusum, deviation_from_trend, extend, fluc, restart
from bubblewatch.engine.detectors.standardised_returns import CLEANER, MEMORY, clean
from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Row, row_type

NAMES = ("fluc", "cusum", "backward_cusum")
FLUC, CUSUM, BACKWARD_CUSUM = range(len(NAMES))
HORIZONS = 4
# An autocorrelation estimated from t returns adds a variance of order 1/t to every sum.
ESTIMATION_ALLOWANCE = 2.5
# Flat bars dilute FLUC's variance, so that after a halt two moves up would pass for an explosion.
LEAST_VARIANCE = 0.85

DESIGN = row_type(robust=INT, detrend=INT, training=INT, horizon=INT)
READING = row_type(direction=INT, score=FLOAT, statistic=FLOAT, scale=FLOAT, penalty=FLOAT)
READINGS = (READING, len(NAMES))
# Of the last episode in one direction. Evidence up to step `until` was spent on it. If it burst, `setback` is
# how far y still is from its peak.
SPENT = row_type(until=INT, setback=FLOAT)
DETECTORS = row_type(
    steps=INT,
    first_step=FLOAT,
    varied=INT,
    spent=(SPENT, 2),
    cleaner=CLEANER,
    backward=BACKWARD,
    horizons=(HORIZON, HORIZONS),
)


@inner_kernel
def boundary(reading: Row, b: float) -> float:
    squared = b + reading.penalty
    return float(reading.scale * math.copysign(math.sqrt(abs(squared)), squared))


@inner_kernel
def counts(design: Row, reading: Row, step: float) -> bool:
    """A robust reading can raise an alert only on a bar that moved its way: never on a flat one."""
    return bool(reading.direction * step > 0.0 if design.robust else reading.direction != 0)


@inner_kernel
def spent_evidence(detectors: Row, direction: int) -> Row:
    return detectors.spent[0 if direction == UP else 1]


@inner_kernel
def _is_fresh(detectors: Row, direction: int, span: int) -> bool:
    return bool(detectors.steps - span >= spent_evidence(detectors, direction).until)


@inner_kernel
def _follow_setbacks(detectors: Row, step: float) -> None:
    """A price that regains the peak of a burst episode has only paused, so the whole run counts again."""
    for direction in (UP, DOWN):
        spent = spent_evidence(detectors, direction)
        if spent.setback > 0.0:
            spent.setback -= direction * step
            if spent.setback <= 0.0:
                spent.until = 0


@inner_kernel
def _offer(reading: Row, direction: int, statistic: float, scale: float, penalty: float) -> None:
    """Keep this candidate if it is the closest to its boundary so far. NaN never is."""
    score = statistic * abs(statistic) / (scale * scale) - penalty
    if score > reading.score:
        reading.direction, reading.score = direction, score
        reading.statistic, reading.scale, reading.penalty = statistic, scale, penalty


@inner_kernel
def _extend_horizons(detectors: Row, design: Row, step: float, detrend: bool) -> None:
    """Classic horizons overlap by the training sample alone; robust ones start four to a horizon."""
    spacing = -(-design.horizon // HORIZONS) if design.robust else design.horizon - design.training
    starting, offset = divmod(detectors.steps - 1, spacing)
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if horizon.steps == design.horizon:
            restart(horizon)
        if horizon.steps > 0 or (offset == 0 and starting % HORIZONS == i):
            extend(horizon, step, design.training, detrend)


@inner_kernel
def _read_classic(detectors: Row, design: Row, readings: Row) -> None:
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if horizon.steps > design.training:
            penalty = math.log(horizon.steps / design.training)
            direction = UP if deviation_from_trend(horizon) > 0.0 else DOWN
            _offer(readings[FLUC], direction, fluc(horizon, design.detrend != 0, 0.0), 1.0, penalty)
            _offer(
                readings[CUSUM], UP, cusum(horizon, design.detrend != 0), math.sqrt(horizon.steps), penalty
            )


@inner_kernel
def _read_robust(detectors: Row, design: Row, readings: Row) -> None:
    scale = math.sqrt(1.0 + ESTIMATION_ALLOWANCE / min(detectors.steps, MEMORY))
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if horizon.steps > design.training:
            penalty = math.log(horizon.steps / design.training)
            direction = UP if horizon.level > 0.0 else DOWN
            if _is_fresh(detectors, direction, horizon.steps):
                _offer(readings[FLUC], direction, fluc(horizon, False, LEAST_VARIANCE), scale, penalty)
            direction = UP if horizon.cusum > 0.0 else DOWN
            if _is_fresh(detectors, direction, horizon.steps - design.training):
                spread = scale * math.sqrt(horizon.steps)
                _offer(readings[CUSUM], direction, abs(cusum(horizon, False)), spread, penalty)
    largest, way = -1.0, 0
    for i in range(len(WINDOWS)):
        direction = UP if detectors.backward.sums[i] > 0.0 else DOWN
        squared = squared_statistic(detectors.backward, i)
        if squared > largest and _is_fresh(detectors, direction, WINDOWS[i]):
            largest, way = squared, direction
    if way != 0:
        _offer(readings[BACKWARD_CUSUM], way, math.sqrt(largest), scale, 0.0)


@inner_kernel
def update(
    detectors: Row, design: Row, ring: NDArray[np.float32], step: float, learn: bool, readings: Row
) -> float:
    """Take one Δy, fill `readings` (direction 0: nothing to read), and return the cleaned return."""
    detectors.steps += 1
    if detectors.steps == 1:
        detectors.first_step = step
    elif abs(step - detectors.first_step) > ROUNDING * abs(step):
        detectors.varied = 1
    for i in range(len(NAMES)):
        reading = readings[i]
        reading.direction, reading.score = 0, -math.inf
        reading.statistic = reading.scale = reading.penalty = math.nan
    if not design.robust:
        _extend_horizons(detectors, design, step, design.detrend != 0)
        _read_classic(detectors, design, readings)
        return 0.0
    _follow_setbacks(detectors, step)
    cleaned = clean(detectors.cleaner, step, design.detrend != 0, learn)
    slide(detectors.backward, ring, detectors.steps, cleaned)
    _extend_horizons(detectors, design, cleaned, False)
    if detectors.steps > design.training and detectors.varied:
        _read_robust(detectors, design, readings)
    return cleaned
