"""How fast a bubble grows: its root and doubling time (Guo, Sun and Wang 2019)."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.kernels.autoregression import fit_root
from bubblewatch.batch.bubbles.sample import Observed, as_observed
from bubblewatch.batch.presentation import Result, each_column
from bubblewatch.engine.errors import InputError

FEWEST_OBSERVATIONS = 4


@dataclass(frozen=True)
class ExplosiveRoot(Result):
    """ρ of y_t = ρ·y_{t−1} + ε_t, and ln 2 / ln ρ, the number of observations in which the series doubles.

    Intervals are (lower, upper). The doubling time's ends at infinity if the root's reaches down to 1.
    With a root of 1 or less there is no doubling time, and `reason` says so.
    """

    root: float
    root_interval: tuple[float, float]
    doubling_time: float | None
    doubling_time_interval: tuple[float, float] | None
    std_error: float
    confidence: float
    observations: int
    reason: str | None
    _observed: Observed = field(repr=False, compare=False)

    def _figures(self) -> dict[str, object]:
        shortest, longest = self.doubling_time_interval or (None, None)
        return {
            "root": self.root,
            "root_lower": self.root_interval[0],
            "root_upper": self.root_interval[1],
            "doubling_time": self.doubling_time,
            "doubling_time_lower": shortest,
            "doubling_time_upper": longest,
        } | super()._figures()


@each_column
def explosive_root(y: ArrayLike, *, confidence: float = 0.95) -> ExplosiveRoot:
    """The root of a run-up and its doubling time, with the normal interval of Guo, Sun and Wang (2019).

    The interval takes the series to be explosive and the stretch to be chosen in advance: it is no test for a
    bubble.

    Args:
        y: Prices, not their logarithms, over the run-up alone.
        confidence: The intervals' level.

    >>> from bubblewatch.batch import explosive_root, simulators
    >>> prices = simulators.regime_switch(100, break_fraction=0, rho=1.02, start=100, rng=1)
    >>> found = explosive_root(prices)
    >>> round(found.root, 3), round(found.doubling_time)
    (1.02, 35)
    """
    if not 0 < confidence < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, not {confidence}")
    return root_of(as_observed(y, FEWEST_OBSERVATIONS), confidence)


def root_of(observed: Observed, confidence: float = 0.95) -> ExplosiveRoot:
    growth, error = fit_root(observed.scaled)
    if math.isnan(growth):
        raise InputError("the series is zero until its last value, so it has no root")
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * error
    grows = growth > 0
    return ExplosiveRoot(
        root=1 + growth,
        root_interval=(1 + growth - reach, 1 + growth + reach),
        doubling_time=_doubling(growth) if grows else None,
        doubling_time_interval=(_doubling(growth + reach), _doubling(growth - reach)) if grows else None,
        std_error=error,
        confidence=confidence,
        observations=len(observed.index),
        reason=None if grows else "the root is not above 1, so the series does not double",
        _observed=observed,
    )


def _doubling(growth: float) -> float:
    return math.log(2) / math.log1p(growth) if growth > 0 else math.inf
