"""Percentile intervals for the non-parametric index and EPM, by the circular block bootstrap."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.performance.estimators import risk_rows
from bubblewatch.batch.performance.index import as_sample, check_probability, seeded
from bubblewatch.batch.presentation import Result, each_column
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import DEFINED

DRAWS = (100, 100_000)
_VALUES_AT_ONCE = 2**20

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class RiskinessIntervals(Result):
    """Lower and upper bounds. One that is None is infinite, and `reason` says why."""

    as_index: Bounds
    epm: Bounds
    confidence: float
    draws: int
    block_length: int
    reason: str | None

    def to_frame(self) -> pd.DataFrame:
        """The bounds of the index and of the EPM, with infinity for an open one."""
        bounds = pd.DataFrame([self.as_index, self.epm], columns=["lower", "upper"], dtype=float)
        return bounds.fillna(np.inf).set_axis(pd.Index(["as_index", "epm"], name="measure"))


def check_bootstrap(draws: int, confidence: float, block_length: int | None) -> None:
    check_probability(confidence, "the confidence level")
    if not DRAWS[0] <= draws <= DRAWS[1]:
        raise InputError(f"the bootstrap takes {DRAWS[0]} to {DRAWS[1]:,} draws, not {draws}")
    if block_length is not None and block_length < 1:
        raise InputError(f"the block length must be at least 1, not {block_length}")


@each_column
def bootstrap_riskiness(
    excess_returns: ArrayLike,
    *,
    draws: int = 2000,
    confidence: float = 0.95,
    block_length: int | None = None,
    rng: int | np.random.Generator = 0,
) -> RiskinessIntervals:
    """Resample blocks of consecutive returns, so that their dependence survives.

    Draws without an index are not dropped, which would narrow the interval: one with no positive mean counts
    as infinitely risky, and one with no loss as riskless.

    Args:
        excess_returns: Simple returns less the risk-free rate, one a period. A frame gives a result for each
            column.
        draws: The number of resamples.
        confidence: The intervals' level.
        block_length: Of the bootstrap; by default the cube root of the sample size. 1 is for independent
            returns.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import Nig, bootstrap_riskiness, riskiness
    >>> returns = Nig.from_moments(0.01, 0.02**2, -0.5, 2).sample(240, rng=1)
    >>> lower, upper = bootstrap_riskiness(returns, draws=200).epm
    >>> lower < riskiness(returns).epm < upper
    True
    """
    check_bootstrap(draws, confidence, block_length)
    sample = as_sample(excess_returns)
    block = block_length or round(len(sample) ** (1 / 3))
    if 2 * block > len(sample):
        raise InputError(f"a block of {block} is more than half of the {len(sample)} returns")
    generator, batch = seeded(rng), max(_VALUES_AT_ONCE // len(sample), 1)
    sizes = [min(batch, draws - done) for done in range(0, draws, batch)]
    rows = np.concatenate([risk_rows(_resample(sample, size, block, generator)) for size in sizes])
    defined = rows["reason"] == DEFINED
    riskless = ~defined & (rows["mean"] > 1e-6 * rows["deviation"])
    index = np.where(defined, rows["as_index"], np.where(riskless, 0.0, np.inf))
    epm = np.where(defined, rows["mean"] / rows["as_index"], np.where(riskless, np.inf, 0.0))
    index_bounds, epm_bounds = _bounds(index, confidence), _bounds(epm, confidence)
    reasons = [
        *(
            [f"{np.mean(~defined & ~riskless):.1%} of the draws have no positive mean"]
            * (None in index_bounds)
        ),
        *([f"{np.mean(riskless):.1%} of the draws hold no loss"] * (None in epm_bounds)),
    ]
    return RiskinessIntervals(index_bounds, epm_bounds, confidence, draws, block, "; ".join(reasons) or None)


def _resample(sample: Floats, count: int, block: int, generator: np.random.Generator) -> Floats:
    starts = generator.integers(len(sample), size=(count, math.ceil(len(sample) / block), 1))
    positions = (starts + np.arange(block)).reshape(count, -1)[:, : len(sample)]
    return sample.take(positions, mode="wrap")


def _bounds(draws: Floats, confidence: float) -> Bounds:
    ordered, outside = np.sort(draws), int((1 - confidence) / 2 * (len(draws) - 1))
    low, high = float(ordered[outside]), float(ordered[-1 - outside])
    return (low if math.isfinite(low) else None), (high if math.isfinite(high) else None)
