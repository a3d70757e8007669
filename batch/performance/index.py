"""The index of one law or sample, and what follows from it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.batch.missing_values import known_stretch
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import MEAN_NOT_POSITIVE, REASONS

NO_GAIN = str(REASONS[MEAN_NOT_POSITIVE])
LARGEST = 1e60  # fourth powers must not overflow


@dataclass(frozen=True)
class Riskiness(Result):
    """The Aumann-Serrano index, in the returns' own unit, and the EPM = mean/index (Homm 2012, 3.1).

    Where the index does not exist it is None and `reason` says why. The EPM is then None too, except that a
    mean at or below zero gives 0 (section 3.4). Only the non-parametric estimate has standard errors.
    """

    mean: float
    as_index: float | None
    reason: str | None = None
    as_std_error: float | None = None
    epm_std_error: float | None = None

    @property
    def epm(self) -> float | None:
        if self.as_index is None:
            return 0.0 if self.reason == NO_GAIN else None
        return self.mean / self.as_index

    @property
    def adjustment_coefficient(self) -> float | None:
        return None if self.as_index is None else 1 / self.as_index

    def required_capital(self, ruin_probability: float = 0.01) -> float | None:
        """ln(1/p)·AS, with which repeating the gamble for ever has a `ruin_probability` below p (2.4)."""
        check_probability(ruin_probability, "the probability of ruin")
        return None if self.as_index is None else -math.log(ruin_probability) * self.as_index

    def _figures(self) -> dict[str, object]:
        return {"epm": self.epm} | super()._figures()


def check_probability(value: float, what: str) -> None:
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value}")


def as_sample(values: ArrayLike, what: str = "returns", fewest: int = 2) -> Floats:
    """A copy of one series of finite numbers. Returns may be missing at its ends."""
    try:
        sample = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the {what} must be numbers") from None
    if sample.ndim != 1:
        raise InputError(f"the {what} must be one series, not an array of shape {sample.shape}")
    known = known_stretch(sample) if what == "returns" else slice(0, None)
    sample = sample[known]
    if len(faulty := np.flatnonzero(~(np.abs(sample) < LARGEST))):
        raise InputError(f"the {what} hold {sample[faulty[0]]} at position {known.start + faulty[0]}")
    if len(sample) < fewest:
        raise InputError(f"at least {fewest} {what} are needed, not {len(sample)}")
    return sample


def seeded(rng: int | np.random.Generator) -> np.random.Generator:
    if isinstance(rng, int) and rng < 0:
        raise InputError(f"the seed must not be negative, and is {rng}")
    return np.random.default_rng(rng)
