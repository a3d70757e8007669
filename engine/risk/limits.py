"""Risk limits with hysteresis."""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.risk.aumann_serrano import DEFINED, MEAN_NOT_POSITIVE, NO_LOSS

LIMITS = ("as_index", "required_capital", "epm")
AS_INDEX, REQUIRED_CAPITAL, EPM = range(len(LIMITS))


@inner_kernel
def is_breached(risk: Row, rules: Row, limit: int, was_breached: bool) -> bool:
    """A breach clears only once the figure is back inside the limit by the share `hysteresis` of it.

    The index grows without bound as the mean falls to zero, so a mean at or below zero breaches every
    limit. A window without a loss clears them. Returns that do not vary change nothing.
    """
    if math.isnan(rules.limits[limit]) or risk.reason == NO_LOSS:
        return False
    if risk.reason != DEFINED:
        return bool(risk.reason == MEAN_NOT_POSITIVE or was_breached)
    margin = rules.hysteresis if was_breached else 0.0
    if limit == EPM:
        return bool(risk.mean / risk.as_index < rules.limits[limit] * (1.0 + margin))
    figure = risk.as_index * (rules.capital_multiple if limit == REQUIRED_CAPITAL else 1.0)
    return bool(figure > rules.limits[limit] * (1.0 - margin))
