"""The sums that FLUC and CUSUM share over a monitoring horizon (Homm 2012, section 1.5), in O(1) a bar.

A horizon sees only the steps Δy, so it works on y − y₀ whatever the price level, and every sum is updated
in centred form and starts again with the horizon: nothing cancels and nothing accumulates.
"""

import math

from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Row, row_type

HORIZONS = 4
HORIZON = row_type(
    steps=INT,
    level=FLOAT,  # y_t − y₀
    step_spread=FLOAT,  # Σ(Δy − mean Δy)²
    squares=FLOAT,  # Σ(y − y₀)² up to t, or, detrended, the residual sum of squares
    intercept=FLOAT,
    slope=FLOAT,
    cusum=FLOAT,
)


@inner_kernel
def restart(horizon: Row) -> None:
    horizon.steps = 0
    horizon.level = horizon.step_spread = horizon.squares = 0.0
    horizon.intercept = horizon.slope = horizon.cusum = 0.0


@inner_kernel
def extend(horizon: Row, step: float, training: int, detrend: bool) -> None:
    """Add one Δy. With `detrend`, CUSUM sums recursive residuals about the mean step (Chu et al. 1996)."""
    t = horizon.steps + 1
    surprise = step - horizon.level / (t - 1) if t > 1 else 0.0
    weight = (t - 1) / t
    horizon.steps = t
    horizon.level += step
    horizon.step_spread += weight * surprise * surprise
    if t > training:
        horizon.cusum += math.sqrt(weight) * surprise if detrend else step
    if detrend:
        # Recursive least squares on a constant and a trend, over the t + 1 points y₀..y_t.
        error = horizon.level - horizon.intercept - horizon.slope * t
        gain = error / ((t + 1.0) * (t + 2.0))
        horizon.squares += gain * error * t * (t - 1.0)
        horizon.intercept -= 2.0 * (t - 1.0) * gain
        horizon.slope += 6.0 * gain
    else:
        horizon.squares += horizon.level * horizon.level


@inner_kernel
def varies(horizon: Row) -> bool:
    return bool(horizon.step_spread * horizon.steps > (ROUNDING * horizon.level) ** 2)


@inner_kernel
def extend_horizons(detectors: Row, design: Row, step: float, detrend: bool) -> None:
    """Classic horizons overlap by the training sample alone; robust ones start four to a horizon."""
    spacing = -(-design.horizon // HORIZONS) if design.robust else design.horizon - design.training
    starting, offset = divmod(detectors.steps - 1, spacing)
    for i in range(HORIZONS):
        horizon = detectors.horizons[i]
        if horizon.steps == design.horizon:
            restart(horizon)
        if horizon.steps > 0 or (offset == 0 and starting % HORIZONS == i):
            extend(horizon, step, design.training, detrend)
