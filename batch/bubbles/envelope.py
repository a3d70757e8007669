"""The point-optimal test, which knows the break and the root, and the power that no real test can exceed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.sample import as_observed, as_sample
from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.batch.bubbles.simulators import regime_switch, whole_part
from bubblewatch.batch.presentation import Block, Result, Section, Summary, Table, each_column
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

_DRAWS = 9999
_VALUES_PER_BLOCK = 2**20


def likelihood_ratios(y: Floats, break_fraction: float, rho: float) -> Floats:
    """PO(τ*, ρ*) of Homm (2012), (1.24), along the last axis, for y₀ = 0 and σ = 1."""
    start = whole_part(break_fraction, y.shape[-1] - 1)
    lagged, changes = y[..., start:-1], np.diff(y[..., start:])
    # (Δy)² − (Δy − (ρ − 1)·y)², multiplied out so that nothing cancels.
    ratios: Floats = ((rho - 1) * lagged * (2 * changes - (rho - 1) * lagged)).sum(axis=-1)
    return ratios


def simulate_ratios(
    steps: int, break_fraction: float, rho: float, true_rho: float, draws: int, rng: np.random.Generator
) -> Floats:
    """The statistic for `rho` on paths whose root after the break is really `true_rho`."""
    size = max(1, _VALUES_PER_BLOCK // steps)
    true_break = 1.0 if true_rho == 1 else break_fraction
    blocks = (
        regime_switch(steps, true_break, true_rho, paths=min(size, draws - done), rng=rng)
        for done in range(0, draws, size)
    )
    return np.concatenate([likelihood_ratios(block, break_fraction, rho) for block in blocks])


def _check(break_fraction: float, rho: float) -> None:
    if not (0 <= break_fraction < 1 and 1 < rho < math.inf):
        raise InputError(
            f"need a break fraction in [0, 1) and a root above 1, not {break_fraction} and {rho}"
        )


def _null(
    steps: int, break_fraction: float, rho: float, draws: int, rng: np.random.Generator
) -> NullDistribution:
    return NullDistribution(
        np.sort(simulate_ratios(steps, break_fraction, rho, 1.0, draws, rng)), np.empty(0)
    )


@dataclass(frozen=True)
class PointOptimalTest(Result):
    """Rejects a random walk for large values. `pvalue` and `critical_values` are simulated on first use."""

    statistic: float
    steps: int
    break_fraction: float
    rho: float
    seed: int

    @cached_property
    def _distribution(self) -> NullDistribution:
        return _null(self.steps, self.break_fraction, self.rho, _DRAWS, np.random.default_rng(self.seed))

    @property
    def pvalue(self) -> float:
        return self._distribution.pvalue(self.statistic)

    @property
    def critical_values(self) -> dict[float, float | None]:
        return self._distribution.critical_values

    def _figures(self) -> dict[str, object]:
        return {"statistic": self.statistic, "pvalue": self.pvalue} | super()._figures()

    def summary(self) -> Summary:
        blocks: list[Block] = [Table.of(self.to_frame()), self._distribution.chart(self.statistic)]
        return Summary("Point-optimal test of a random walk", [Section("", blocks)])


@each_column
def point_optimal(
    y: ArrayLike, break_fraction: float, rho: float, *, sigma: float = 1.0, seed: int = 0
) -> PointOptimalTest:
    """The most powerful test against one break fraction and root, for Gaussian steps of known `sigma`.

    Args:
        y: The series.
        break_fraction: The share of the steps before the root changes.
        rho: The root after the break.
        sigma: The standard deviation of a step.
        seed: Of the simulation that gives the p-value.

    >>> from bubblewatch.batch import point_optimal, simulators
    >>> y = simulators.regime_switch(100, break_fraction=0.5, rho=1.05, rng=1)
    >>> point_optimal(y, break_fraction=0.5, rho=1.05).pvalue < 0.05
    True
    """
    _check(break_fraction, rho)
    if not 0 < sigma < math.inf:
        raise InputError(f"sigma must be positive, not {sigma}")
    steps = len(as_sample(y)) - 1
    values = as_observed(y).values
    statistic = float(likelihood_ratios((values - values[0]) / sigma, break_fraction, rho))
    return PointOptimalTest(statistic, steps, break_fraction, rho, seed)


def power_envelope(
    steps: int, break_fraction: float, rho: float, *, alpha: float = 0.05, draws: int = _DRAWS, seed: int = 0
) -> float:
    """How often the point-optimal test rejects at `alpha` when its own alternative is true.

    Args:
        steps: The number of steps; a series has one value more.
        break_fraction: The share of the steps before the root changes.
        rho: The root after the break.
        alpha: The test's level.
        draws: The number of simulated series.
        seed: Of the simulation.

    >>> from bubblewatch.batch import power_envelope
    >>> round(power_envelope(100, break_fraction=0.7, rho=1.05), 1)
    0.8
    """
    _check(break_fraction, rho)
    rng = np.random.default_rng(Simulation(draws=draws, seed=seed, alpha=alpha).seed)
    critical = _null(steps, break_fraction, rho, draws, rng).critical_value(alpha)
    assert critical is not None  # `Simulation` has checked that the draws suffice for alpha
    return float(np.mean(simulate_ratios(steps, break_fraction, rho, rho, draws, rng) > critical))
