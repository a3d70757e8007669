"""The index of a known law: normal, a discrete gamble, or any moment generating function."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from bubblewatch.batch.performance.index import NO_GAIN, Riskiness, as_sample
from bubblewatch.engine.errors import InputError

_NO_LOSS = "no loss is possible (condition i)"
_TOO_LOW = "the moment generating function ends below 1 (condition iii)"
_UNDERFLOW = "no loss is possible (condition i), or it is too rare to see without log=True"
_HEAVY_TAIL = "the moment generating function is infinite for every negative argument"


def normal_riskiness(mean: float, deviation: float) -> Riskiness:
    """σ²/2μ, so that the EPM is twice the squared Sharpe ratio (Homm 2012, section 3.2.2).

    Args:
        mean: μ, of the excess returns.
        deviation: σ, their standard deviation.

    >>> from bubblewatch.batch import normal_riskiness
    >>> round(normal_riskiness(mean=0.01, deviation=0.04).as_index, 6)
    0.08
    """
    if not (math.isfinite(mean) and 0 < deviation < math.inf):
        raise InputError(
            f"a normal law needs a finite mean and a positive deviation, not {mean}, {deviation}"
        )
    return Riskiness(mean, deviation**2 / (2 * mean)) if mean > 0 else Riskiness(mean, None, NO_GAIN)


def gamble_riskiness(outcomes: ArrayLike, probabilities: ArrayLike) -> Riskiness:
    """The root of Aumann and Serrano's equation (Homm 2012, 2.1) for finitely many outcomes.

    Args:
        outcomes: Gains, and losses as negative numbers.
        probabilities: One for each outcome.

    >>> from bubblewatch.batch import gamble_riskiness
    >>> round(gamble_riskiness([-1, 1, 5], [0.1, 0.45, 0.45]).as_index, 6)
    0.443617
    """
    values, weights = as_sample(outcomes, "outcomes", 1), as_sample(probabilities, "probabilities", 1)
    if len(values) != len(weights):
        raise InputError(f"there are {len(values)} outcomes but {len(weights)} probabilities")
    if weights.min() < 0 or abs(weights.sum() - 1) > 1e-9:
        raise InputError(f"probabilities must not be negative and must sum to 1, not {weights.sum():.10g}")
    values, weights = values[weights > 0], weights[weights > 0] / weights.sum()
    mean = math.fsum(values * weights)
    if mean <= 1e-15 * float(np.abs(values) @ weights):  # zero but for rounding
        return Riskiness(mean, None, NO_GAIN)
    if values.min() >= 0:
        return Riskiness(mean, None, _NO_LOSS)

    def log_mgf(t: float) -> float:
        if np.abs(t * values).max() < 1:  # keeps the digits that a sum near 1 would lose
            return math.log1p(float(np.expm1(t * values) @ weights))
        return float(special.logsumexp(t * values + np.log(weights)))

    return _solve(log_mgf, mean, -math.inf)


def mgf_riskiness(
    mgf: Callable[[float], float], *, mean: float | None = None, lower: float = -math.inf, log: bool = False
) -> Riskiness:
    """The index of the law with this moment generating function, after conditions (i)-(iii) of section 2.5.

    `lower` is where the function's domain ends on the left. It is found by itself if the function raises or
    gives infinity or NaN beyond that point; give it if the formula goes on to return numbers there.
    Without `mean` the function is differentiated at 0. With `log`, `mgf` returns the logarithm, which keeps
    more digits.

    >>> import math
    >>> from bubblewatch.batch import mgf_riskiness
    >>> round(mgf_riskiness(lambda t: math.exp(2 * t) / (1 + t), lower=-1).as_index, 6)
    1.255001
    """

    def log_mgf(t: float) -> float:
        try:
            with np.errstate(all="ignore"):
                value = mgf(t)
                if isinstance(value, complex):  # how Python takes the root of a negative number
                    return math.nan
                return float(value if log else np.log(value))
        except (ZeroDivisionError, OverflowError):
            return math.inf
        except ValueError:
            return math.nan

    if not abs(log_mgf(0.0)) < 1e-9:
        raise InputError("a moment generating function is 1 at 0" + (", so its log is 0" if log else ""))
    if not lower <= 0 or (mean is not None and not math.isfinite(mean)):
        raise InputError(f"the mean must be finite and the domain must reach 0, not {mean} and {lower}")
    scale = _scale(log_mgf, lower)
    if mean is None:
        mean = _slope_at_zero(log_mgf, scale)
    if scale is None:
        return Riskiness(mean, None, _HEAVY_TAIL)
    return _solve(log_mgf, mean, lower) if mean > 0 else Riskiness(mean, None, NO_GAIN)


def _scale(log_mgf: Callable[[float], float], lower: float) -> float | None:
    """A step to the left, well inside the domain, over which the function moves a little."""
    for power in range(100, -330, -1):
        step = 2.0**power
        if -64 * step > lower and all(abs(log_mgf(-n * step)) < 0.1 for n in (64, 40)):
            return step
    return None


def _slope_at_zero(log_mgf: Callable[[float], float], step: float | None) -> float:
    """From the left alone, since the gains may have no moment generating function."""
    if step is None:
        raise InputError(f"{_HEAVY_TAIL}, so it has no mean to read off and no index")
    points = -np.arange(1.0, 7.0) / 4  # close in, since the domain may end just right of 0
    slope = np.polynomial.polynomial.polyfit(points, [log_mgf(t * step) / t for t in points], 5)[0]
    return 0.0 if abs(slope) < 1e-12 else float(slope) / step


def _solve(log_mgf: Callable[[float], float], mean: float, lower: float) -> Riskiness:
    """The root a > 0 of K(−a)/a, which rises from −mean, since the cumulant function K is convex."""

    def excess(a: float) -> float:
        return log_mgf(-a) / a if a else -mean

    below, a = 0.0, min(2.0**-10 / mean, -lower)
    while (value := excess(a)) < 0:
        if a == -lower:
            return Riskiness(mean, None, _TOO_LOW)
        if value == -math.inf:
            return Riskiness(mean, None, _UNDERFLOW)
        if a * mean > 1e15:
            return Riskiness(mean, None, _NO_LOSS)
        below, a = a, min(2 * a, -lower)
    while not math.isfinite(value):  # beyond the domain: close in on its end
        middle = (below + a) / 2
        if not below < middle < a:
            return Riskiness(mean, None, _TOO_LOW)
        if (found := excess(middle)) < 0:
            below = middle
        else:
            a, value = middle, found
    return Riskiness(mean, 1 / optimize.brentq(excess, below, a, xtol=1e-300, rtol=1e-15, maxiter=2000))
