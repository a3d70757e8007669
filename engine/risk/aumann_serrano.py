"""The Aumann-Serrano index and the figures built on it, for a sample (Homm 2012, chapters 2 and 3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.arithmetic import ROUNDING, accumulated, fused
from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.exponential import expm1
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Row, named, row_type
from bubblewatch.engine.records import Risk
from bubblewatch.engine.risk.tail_risk import (
    TAIL_FIGURES,
    TAIL_STATE,
    WINDOW,
    measure_tail,
    rebuild_tail,
    tail_multiples,
)

# Why a figure does not exist. Rows store these codes, so they never change.
TOO_FEW, DEFINED, NO_VARIANCE, MEAN_NOT_POSITIVE, NO_LOSS, NIG_SHAPE, NIG_MEAN = range(7)
REASONS = {
    TOO_FEW: "too few returns",
    DEFINED: None,
    NO_VARIANCE: "the returns do not vary",
    MEAN_NOT_POSITIVE: "the mean excess return is not positive",
    NO_LOSS: "the sample holds no loss",
    NIG_SHAPE: "no NIG law has this skewness and kurtosis",
    NIG_MEAN: "the mean is too large for the NIG law to have an index",
}
RISK = row_type(
    observations=INT,
    reason=INT,
    nig_reason=INT,
    mean=FLOAT,
    deviation=FLOAT,
    as_index=FLOAT,
    as_std_error=FLOAT,
    nig_as_index=FLOAT,
    **dict.fromkeys(TAIL_FIGURES, FLOAT),
    var_level=FLOAT,  # 0: the row is from before there were such figures
)


@lean_kernel
def _central_moments(returns: Floats) -> tuple[float, float, float, float, float]:
    """The mean, the second to fourth central moments, and the sum of squared losses."""
    n = returns.size
    total = 0.0
    for i in range(n):
        total = accumulated(returns[i], 1.0, total)
    mean = total / n
    m2 = m3 = m4 = losses = 0.0
    for i in range(n):
        d = returns[i] - mean
        loss = min(returns[i], 0.0)
        m2 = accumulated(d, d, m2)
        m3 = accumulated(d * d, d, m3)
        m4 = accumulated(d * d, d * d, m4)
        losses = accumulated(loss, loss, losses)
    return mean, m2 / n, m3 / n, m4 / n, losses


@lean_kernel
def _tilted_means(returns: Floats, a: float) -> tuple[float, float, float, float, float]:
    """With e = exp(−a·r) and f = e − 1, the means of f, r·e, r²·e, f² and r·e·f."""
    plain = first = second = squared = mixed = 0.0
    for i in range(returns.size):
        r = returns[i]
        f = expm1(-a * r)
        tilted = fused(r, f, r)
        plain = accumulated(f, 1.0, plain)
        first = accumulated(tilted, 1.0, first)
        second = accumulated(r, tilted, second)
        squared = accumulated(f, f, squared)
        mixed = accumulated(f, tilted, mixed)
    share = 1.0 / returns.size
    return plain * share, first * share, second * share, squared * share, mixed * share


@inner_kernel
def _first_guess(mean: float, m2: float, m3: float, m4: float) -> float:
    """The root of the cumulant expansion of (3.10) to fourth order, where that improves on the normal one."""
    normal = 2.0 * mean / m2
    third, fourth = m3 / (3.0 * m2), (m4 - 3.0 * m2 * m2) / (12.0 * m2)
    a = normal
    for _ in range(2):
        a -= (a - normal - third * a * a + fourth * a**3) / (1.0 - 2.0 * third * a + 3.0 * fourth * a * a)
    return a if 0.25 * normal < a < 4.0 * normal else normal


@inner_kernel
def _solve(returns: Floats, m2: float, guess: float, losses: float) -> tuple[float, float]:
    """The adjustment coefficient a of (3.10), and the standard error (3.11) of the index 1/a.

    Halley's method on mean(expm1(−a·r))/a, which rises in a and has no root at zero, kept in a bracket.
    """
    n = returns.size
    # The worst loss is at least the root mean square loss, and at the root exp(a·loss) is at most n.
    low, high = 0.0, math.log(n) / math.sqrt(losses / n)
    noise = 1e-14 / math.sqrt(m2)
    a = min(guess, 0.5 * high)
    first = squared = 0.0
    previous_step = math.inf
    for _ in range(200):
        plain, first, second, squared, mixed = _tilted_means(returns, a)
        value = plain / a
        slope = (-first - value) / a
        curvature = (second - 2.0 * slope) / a
        step = value / (slope - 0.5 * value * curvature / slope)
        # What Halley's step leaves is of the order of its cube, so a good guess needs one pass in all.
        if abs(step) <= noise or (abs(step) <= 1e-3 * a and abs(step) ** 3 * second <= 1e-11 * a):
            a, first, squared = a - step, first + step * second, squared + 2.0 * step * mixed
            break
        low, high = (a, high) if value < 0.0 else (low, a)
        converging = low < a - step < high and abs(step) < 0.7 * previous_step
        previous_step = abs(step)
        a = a - step if converging else 0.5 * (low + high)
    return a, math.sqrt(squared / n) / (a * a * abs(first))


@lean_kernel
def nig_index(mean: float, variance: float, skewness: float, excess_kurtosis: float) -> tuple[float, int]:
    """The index of a NIG law with these moments (3.7), or NaN, and the code of the reason."""
    if not mean > 0.0:
        return math.nan, MEAN_NOT_POSITIVE
    if not 5.0 * skewness * skewness < 3.0 * excess_kurtosis:
        return math.nan, NIG_SHAPE
    shape = 3.0 * excess_kurtosis - 4.0 * skewness * skewness
    if mean * mean * shape > 9.0 * variance:
        return math.nan, NIG_MEAN
    return (shape * mean - 6.0 * skewness * math.sqrt(variance) + 9.0 * variance / mean) / 18.0, DEFINED


@lean_kernel
def measure_risk(risk: Row, returns: Floats, fewest: int) -> None:
    """Fill a `RISK` row from excess returns in any order. Moments divide by n."""
    risk.observations = returns.size
    risk.mean = risk.deviation = risk.as_index = risk.as_std_error = risk.nig_as_index = math.nan
    if returns.size < fewest:
        risk.reason = risk.nig_reason = TOO_FEW
        return
    mean, m2, m3, m4, losses = _central_moments(returns)
    deviation = math.sqrt(m2)
    risk.mean, risk.deviation = mean, deviation
    if not deviation > ROUNDING * abs(mean):
        risk.reason = risk.nig_reason = NO_VARIANCE
    elif not mean > ROUNDING * deviation:
        risk.reason = risk.nig_reason = MEAN_NOT_POSITIVE
    else:
        risk.nig_as_index, risk.nig_reason = nig_index(mean, m2, m3 / (m2 * deviation), m4 / (m2 * m2) - 3.0)
        risk.reason = DEFINED if losses > 0.0 else NO_LOSS
        if losses > 0.0:
            a, risk.as_std_error = _solve(returns, m2, _first_guess(mean, m2, m3, m4), losses)
            risk.as_index = 1.0 / a


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def risk_figures(row: Row, ruin_probability: float) -> dict[str, Any]:
    """The fields of `Risk`, from a `RISK` row that is `named`. Required capital is ln(1/p)·AS (section 2.4)."""
    count, reason, mean = row["observations"], row["reason"], row["mean"]
    without_gain = reason == MEAN_NOT_POSITIVE
    varies = reason not in (TOO_FEW, NO_VARIANCE)
    index, nig = (row["as_index"], row["nig_as_index"]) if varies else (math.nan, math.nan)
    return {
        "observations": count,
        "mean": None if reason == TOO_FEW else _finite(mean),
        "sharpe": _finite(mean / row["deviation"] * math.sqrt(1 - 1 / count)) if varies else None,
        "as_index": _finite(index),
        "as_std_error": _finite(row["as_std_error"]) if varies else None,
        "epm": 0.0 if without_gain else _finite(mean / index),
        "adjustment_coefficient": _finite(1.0 / index),
        "required_capital": _finite(-math.log(ruin_probability) * index),
        "reason": REASONS[reason],
        "nig_as_index": _finite(nig),
        "nig_epm": 0.0 if without_gain else _finite(mean / nig),
        "nig_reason": REASONS[row["nig_reason"]],
        **{name: _finite(row[name]) if row["var_level"] else None for name in (*TAIL_FIGURES, "var_level")},
    }


def describe_risk(row: Row, ruin_probability: float) -> Risk:
    return Risk(**risk_figures(named(row), ruin_probability))


def sample_risk(excess_returns: ArrayLike, ruin_probability: float = 0.01, var_level: float = 0.99) -> Risk:
    """All risk figures of one sample. The Sharpe ratio's standard deviation divides by n − 1.

    Volatility, drawdown, value at risk and expected shortfall are those after the last return, from the last
    250. A sample with a loss of 1 or more is taken to be in money, and so are they.

    Args:
        excess_returns: Simple returns less the risk-free rate, oldest first.
        ruin_probability: The chance of ruin that the required capital allows.
        var_level: The level of the value at risk.

    >>> from bubblewatch.engine import sample_risk
    >>> round(sample_risk([0.02, -0.01, 0.03, -0.02]).drawdown, 4)
    0.02
    """
    try:
        returns = np.array(excess_returns, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must be numbers: {error}") from None
    if returns.ndim != 1 or not np.isfinite(returns).all():
        raise InputError("returns must be one series of finite numbers")
    if not 0 < ruin_probability < 1:
        raise InputError(f"ruin_probability must lie between 0 and 1, not {ruin_probability}")
    if not 0.5 < var_level < 1:
        raise InputError(f"var_level must lie between 0.5 and 1, not {var_level}")
    row, tail = np.zeros(1, RISK)[0], np.zeros(1, TAIL_STATE)[0]
    measure_risk(row, returns, 2)
    in_money, last = bool((returns <= -1).any()), returns[-WINDOW:]
    rebuild_tail(tail, np.append(0, last if in_money else np.log1p(last)).astype(np.float32), len(last))
    measure_tail(row, tail, np.array(tail_multiples(var_level)), in_money, 2)
    row["var_level"] = var_level
    return describe_risk(row, ruin_probability)
