"""Risk limits with hysteresis."""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import Row
from bubblewatch.engine.risk.aumann_serrano import DEFINED, MEAN_NOT_POSITIVE, NO_LOSS
from bubblewatch.engine.risk.tail_risk import TAIL_FIGURES

# Rows store a bit for each, so new ones go last.
LIMITS = ("as_index", "required_capital", "epm", *TAIL_FIGURES)
AS_INDEX, REQUIRED_CAPITAL, EPM, VOLATILITY = range(4)
LIMIT_SETTINGS = tuple(f"{'min' if name == 'epm' else 'max'}_{name}" for name in LIMITS)


@inner_kernel
def is_breached(risk: Row, rules: Row, limit: int, was_breached: bool) -> bool:
    """A breach clears only once the figure is back inside the limit by the share `hysteresis` of it.

    The index grows without bound as the mean falls to zero, so a mean at or below zero breaches its three
    limits, unless the mean is within `as_limit_t_ratio` standard errors of zero. A window without a loss clears
    them. A figure that is missing for another reason changes nothing.
    """
    if math.isnan(rules.limits[limit]):
        return False
    margin = rules.hysteresis if was_breached else 0.0
    if limit >= VOLATILITY:
        figure = (risk.volatility, risk.drawdown, risk.value_at_risk, risk.expected_shortfall)[
            limit - VOLATILITY
        ]
        return was_breached if math.isnan(figure) else bool(figure > rules.limits[limit] * (1.0 - margin))
    if risk.reason not in (DEFINED, MEAN_NOT_POSITIVE):
        return bool(was_breached and risk.reason != NO_LOSS)
    if (
        abs(risk.mean) * math.sqrt(risk.observations)
        < rules.as_limit_t_ratio * (1.0 - margin) * risk.deviation
    ):
        return False
    if risk.reason == MEAN_NOT_POSITIVE:
        return True
    if limit == EPM:
        return bool(risk.mean / risk.as_index < rules.limits[limit] * (1.0 + margin))
    figure = risk.as_index * (rules.capital_multiple if limit == REQUIRED_CAPITAL else 1.0)
    return bool(figure > rules.limits[limit] * (1.0 - margin))
