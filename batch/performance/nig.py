"""The normal inverse Gaussian law (Homm 2012, section 3.3.1)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from bubblewatch.batch.performance.index import Riskiness, as_sample, seeded
from bubblewatch.batch.presentation import Result, each_column
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.arithmetic import ROUNDING
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import NIG_SHAPE, REASONS, nig_index

FEWEST_FOR_LIKELIHOOD = 10
# The search is over the mean, log deviation, log δγ and atanh(β/α) of the standardised sample. Light tails
# send δγ or β/α to their bounds, where the law is as good as its normal or inverse Gaussian limit.
_BOUNDS = ((-5.0, 5.0), (-5.0, 5.0), (-9.0, 9.0), (-4.0, 4.0))


@dataclass(frozen=True)
class Nig(Result):
    """A normal inverse Gaussian law: tail weight `alpha`, asymmetry `beta`, location `nu` and scale `delta`."""

    alpha: float
    beta: float
    nu: float
    delta: float

    def __post_init__(self) -> None:
        if not (
            abs(self.beta) < self.alpha < math.inf and 0 < self.delta < math.inf and math.isfinite(self.nu)
        ):
            raise InputError(f"a NIG law needs |beta| < alpha and delta > 0, all finite, not {self}")

    @classmethod
    def from_moments(cls, mean: float, variance: float, skewness: float, excess_kurtosis: float) -> Self:
        """The law with this `mean`, `variance`, `skewness` and `excess_kurtosis`.

        It exists if 5·skewness² < 3·excess kurtosis.
        """
        if not (variance > 0 and 5 * skewness**2 < 3 * excess_kurtosis):
            raise InputError(str(REASONS[NIG_SHAPE]) if variance > 0 else "the variance must be positive")
        steepness = 9 / (3 * excess_kurtosis - 4 * skewness**2)
        return cls._from_shape(mean, math.sqrt(variance), steepness, skewness * math.sqrt(steepness) / 3)

    @classmethod
    def _from_shape(cls, mean: float, deviation: float, steepness: float, tilt: float) -> Self:
        """From δγ and β/α, which do not depend on location and scale."""
        spread = deviation * math.sqrt(steepness)
        alpha = steepness / (spread * (1 - tilt**2))
        return cls(alpha, alpha * tilt, mean - spread * tilt, spread * math.sqrt(1 - tilt**2))

    @property
    def gamma(self) -> float:
        return math.sqrt((self.alpha - self.beta) * (self.alpha + self.beta))

    @property
    def mean(self) -> float:
        return self.nu + self.delta * self.beta / self.gamma

    @property
    def variance(self) -> float:
        return self.delta * self.alpha**2 / self.gamma**3

    @property
    def skewness(self) -> float:
        return 3 * self.beta / (self.alpha * math.sqrt(self.delta * self.gamma))

    @property
    def excess_kurtosis(self) -> float:
        return 3 * (1 + 4 * (self.beta / self.alpha) ** 2) / (self.delta * self.gamma)

    def log_density(self, values: ArrayLike) -> Floats:
        """The logarithm of (3.3) at each of `values`."""
        centred = np.asarray(values, dtype=np.float64) - self.nu
        radius = np.hypot(self.delta, centred)
        exponent = self.delta * self.gamma + self.beta * centred - self.alpha * radius
        factor = self.alpha * self.delta / math.pi * special.k1e(self.alpha * radius) / radius
        return np.asarray(np.log(factor) + exponent)

    def sample(self, size: int | tuple[int, ...], rng: int | np.random.Generator = 0) -> Floats:
        """Normal draws whose variance is inverse Gaussian.

        Args:
            size: Their number, or the shape of their array.
            rng: A seed, or a numpy generator.
        """
        generator = seeded(rng)
        variance = generator.wald(self.delta / self.gamma, self.delta**2, size)
        return self.nu + self.beta * variance + np.sqrt(variance) * generator.standard_normal(size)

    def riskiness(self) -> Riskiness:
        """(3.5), through its equal (3.7). It exists for a positive mean with ν ≤ δ(α − β)/γ."""
        index, reason = nig_index(self.mean, self.variance, self.skewness, self.excess_kurtosis)
        return Riskiness(self.mean, None if math.isnan(index) else index, REASONS[reason])

    def _figures(self) -> dict[str, object]:
        moments = ("mean", "variance", "skewness", "excess_kurtosis")
        return super()._figures() | {name: getattr(self, name) for name in moments}


@each_column
def fit_nig(returns: ArrayLike) -> Nig:
    """The maximum likelihood estimate. Raises `InputError` if the likelihood has no maximum.

    Args:
        returns: The sample. A frame gives a law for each column.

    >>> from bubblewatch.batch import Nig, fit_nig
    >>> law = fit_nig(Nig(alpha=40, beta=-8, nu=0.02, delta=0.05).sample(5000, rng=1))
    >>> round(law.mean, 2), law.skewness < 0
    (0.01, True)
    """
    sample = as_sample(returns, fewest=FEWEST_FOR_LIKELIHOOD)
    mean, deviation = float(sample.mean()), float(sample.std())
    if not deviation > ROUNDING * abs(mean):
        raise InputError("the returns do not vary")
    if 2 * np.unique(sample, return_counts=True)[1].max() >= len(sample):
        raise InputError("half of the returns are equal, so the NIG likelihood has no maximum")
    standard = (sample - mean) / deviation

    def law(point: Floats, shift: float = 0.0, scale: float = 1.0) -> Nig:
        centre, width, steepness, tilt = point.tolist()
        return Nig._from_shape(
            shift + scale * centre, scale * math.exp(width), math.exp(steepness), math.tanh(tilt)
        )

    def misfit(point: Floats) -> float:
        return -float(law(point).log_density(standard).mean())

    excess_kurtosis = max(float(np.mean(standard**4)) - 3, 0.3)
    start = np.array([0.0, 0.0, max(math.log(3 / excess_kurtosis), -5.0), 0.0])
    found = optimize.minimize(
        misfit, start, method="L-BFGS-B", jac="3-point", bounds=_BOUNDS, options={"ftol": 1e-13, "gtol": 1e-7}
    )
    if found.x[2] <= _BOUNDS[2][0] or abs(found.x[1]) >= _BOUNDS[1][1]:
        raise InputError("the tails are too heavy for the NIG likelihood to have a maximum")
    if not found.success and np.abs(found.jac).max() > 1e-3:
        raise InputError("the search for the NIG likelihood's maximum did not converge")
    return law(found.x, mean, deviation)
