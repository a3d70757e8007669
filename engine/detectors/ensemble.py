"""All detectors of one series: one update a bar, and a reading of each."""

import math
from collections.abc import Callable

from bubblewatch.engine.detectors import backward_cusum, cusum, fluc
from bubblewatch.engine.detectors.horizon import HORIZON, HORIZONS, extend_horizons
from bubblewatch.engine.detectors.readings import READING, SPENT, spent_evidence
from bubblewatch.engine.detectors.standardised_returns import CLEANER, MEMORY, clean
from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Row, Rows, row_type

ENSEMBLE = (fluc.DETECTOR, cusum.DETECTOR, backward_cusum.DETECTOR)
NAMES = tuple(detector.name for detector in ENSEMBLE)
# An autocorrelation estimated from t returns adds a variance of order 1/t to every sum.
ESTIMATION_ALLOWANCE = 2.5

READINGS = (READING, len(NAMES))
DETECTORS = row_type(
    steps=INT,
    first_step=FLOAT,
    varied=INT,
    spent=(SPENT, 2),
    cleaner=CLEANER,
    **{name: kind for detector in ENSEMBLE for name, kind in detector.state.items()},
    horizons=(HORIZON, HORIZONS),
)


def _chain(i: int) -> Callable[..., None]:
    """A kernel that runs the detectors from number `i` on, since numba cannot loop over functions."""
    watch, last = ENSEMBLE[i].watch, i == len(ENSEMBLE) - 1
    rest = watch if last else _chain(i + 1)

    def link(detectors: Row, design: Row, ring: Rows, cleaned: float, scale: float, readings: Row) -> None:
        watch(detectors, design, ring, cleaned, scale, readings[i])
        if not last:
            rest(detectors, design, ring, cleaned, scale, readings)

    link.__qualname__ += NAMES[i]  # cached machine code is linked by name
    return inner_kernel(link)


_watch_all = _chain(0)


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
def update(detectors: Row, design: Row, ring: Rows, step: float, learn: bool, readings: Row) -> float:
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
    cleaned, scale = 0.0, 1.0
    if design.robust:
        _follow_setbacks(detectors, step)
        cleaned = step = clean(detectors.cleaner, step, design.detrend != 0, learn)
        ready = detectors.steps > design.training and detectors.varied
        scale = math.sqrt(1.0 + ESTIMATION_ALLOWANCE / min(detectors.steps, MEMORY)) if ready else 0.0
    extend_horizons(detectors, design, step, design.detrend != 0 and not design.robust)
    _watch_all(detectors, design, ring, cleaned, scale, readings)
    return cleaned
