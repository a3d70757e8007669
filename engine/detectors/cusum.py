"""CUSUM, the cumulative sum monitor of Homm (2012, section 1.5): the move since training, standardised."""

import math

from bubblewatch.engine.detectors.horizon import HORIZONS, varies
from bubblewatch.engine.detectors.readings import Detector, is_fresh, offer
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, UP, Row, Rows


@inner_kernel
def cusum(horizon: Row, detrend: bool) -> float:
    """S of (1.28), with the variance estimators of section 1.6.5. NaN while the steps do not vary."""
    t = horizon.steps
    if not varies(horizon):
        return math.nan
    variance = horizon.step_spread / (t - 1) if detrend else (horizon.step_spread + horizon.level**2 / t) / t
    return float(horizon.cusum / math.sqrt(variance))


@inner_kernel
def watch(detectors: Row, design: Row, ring: Rows, cleaned: float, scale: float, reading: Row) -> None:
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if scale and horizon.steps > design.training:
            penalty = math.log(horizon.steps / design.training)
            direction, spread = UP if horizon.cusum > 0.0 else DOWN, scale * math.sqrt(horizon.steps)
            if not design.robust:
                offer(reading, UP, cusum(horizon, design.detrend != 0), spread, penalty)
            elif is_fresh(detectors, direction, horizon.steps - design.training):
                offer(reading, direction, abs(cusum(horizon, False)), spread, penalty)


DETECTOR = Detector("cusum", watch, share=0.15, classic=True)
