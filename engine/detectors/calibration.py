"""Boundaries by seeded simulation of Gaussian random walks through the live kernels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.detectors.ensemble import DETECTORS, ENSEMBLE, NAMES, update
from bubblewatch.engine.detectors.readings import DESIGN, READING, counts
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.rows import UP, Floats, Row, Rows
from bubblewatch.engine.numerics.threads import map_in_threads

SEED = 20120101
# Robust paths run for this many blocks, so that the promise covers a symbol's first bars and later ones.
BLOCKS = 4
SHARES = np.array([detector.share for detector in ENSEMBLE])
_CLASSIC = sum(detector.classic for detector in ENSEMBLE)
FEWEST_DRAWS = 40_000
EXCEEDANCES = 100  # simulated false alarms wanted at the critical level: its rate is then right to a tenth
MOST_BARS = 2_000_000_000
_BARS_A_TASK = 500_000


@dataclass(frozen=True)
class Target:
    """All that boundaries depend on. `alpha_bars` matters in robust mode only."""

    mode: str
    detrend: bool
    training_bars: int
    horizon_multiple: int
    alpha_bars: int
    alpha: float
    critical_alpha: float

    @property
    def key(self) -> str:
        return (
            f"{self.mode}{'-detrended' if self.detrend else ''}-n{self.training_bars}-k{self.horizon_multiple}"
            f"-in{self.alpha_bars}-{self.alpha!r}-{self.critical_alpha!r}"
        )

    @property
    def design(self) -> tuple[int, int, int, int]:
        """The fields of a `DESIGN` row."""
        horizon = self.horizon_multiple * self.training_bars
        return self.mode == "robust", self.detrend, self.training_bars, horizon


@dataclass(frozen=True)
class Boundaries:
    """The b of each detector (FLUC, CUSUM and, in robust mode, the backward CUSUM) at the two levels."""

    alert: tuple[float, ...]
    critical: tuple[float, ...]


# What `simulate_boundaries` returns for the default settings, so that a first run need not wait for it.
# A test simulates them again.
PRESIMULATED = {
    Target("robust", False, 100, 5, 400, 0.05, 0.001): Boundaries(
        alert=(10.226706248757267, 6.713011043203112, 12.150942218946211),
        critical=(19.32919953103601, 12.481087268193694, 20.639614207360147),
    ),
    Target("classic", False, 100, 5, 400, 0.05, 0.001): Boundaries(
        alert=(5.750012306054193, 2.6430180486141532),
        critical=(14.521953351245598, 7.951465310861412),
    ),
}


@lean_kernel
def _block_maxima(
    steps: Floats,
    design: Row,
    block: int,
    states: Rows,
    rings: NDArray[np.float32],
    readings: Rows,
    out: Floats,
) -> None:
    for path in range(steps.shape[0]):
        for t in range(steps.shape[1]):
            update(states[path], design, rings[path], steps[path, t], True, readings)
            for i in range(readings.size):
                if counts(design, readings[i], steps[path, t]):
                    at = (path, (t - design.training) // block, 0 if readings[i].direction == UP else 1, i)
                    out[at] = max(out[at], readings[i].score)


def block_maxima(steps: Floats, target: Target, block: int) -> Floats:
    """The highest score in each block of monitored bars, by path, block, direction (up, down) and detector."""
    paths, length = steps.shape
    out = np.full((paths, math.ceil((length - target.training_bars) / block), 2, len(NAMES)), -np.inf)
    design = np.array([target.design], DESIGN)[0]
    rings = np.zeros((paths, LOOKBACK), np.float32)
    _block_maxima(steps, design, block, np.zeros(paths, DETECTORS), rings, np.zeros(len(NAMES), READING), out)
    return out


def null_scores(target: Target, draws: int, seed: int = SEED) -> Floats:
    """Highest scores without a bubble, a draw a row and a detector a column. The same for any thread count."""
    robust = target.mode == "robust"
    block = target.alpha_bars if robust else (target.horizon_multiple - 1) * target.training_bars
    # A short block would otherwise be calibrated on the bars just after training alone.
    blocks = max(BLOCKS, math.ceil(BLOCKS * LOOKBACK / block)) if robust else 1
    length = target.training_bars + blocks * block
    paths = math.ceil(draws / (2 * blocks if robust else 1))
    if paths * length > MOST_BARS:
        raise InputError(
            f"calibrating critical_alpha = {target.critical_alpha:g} over {block:,} bars needs "
            f"{paths * length:,} simulated bars, above the limit of {MOST_BARS:,}: raise it or shorten the span"
        )
    per_task = max(1, _BARS_A_TASK // length)

    def simulate(task: int) -> Floats:
        steps = np.random.default_rng([seed, task]).standard_normal((per_task, length))
        maxima = block_maxima(steps, target, block)
        # The robust null is symmetric, so each direction is a draw. Classic FLUC is blind to direction.
        return maxima.reshape(-1, len(NAMES)) if robust else maxima.max(axis=(1, 2))[:, :_CLASSIC]

    return np.concatenate(list(map_in_threads(simulate, range(math.ceil(paths / per_task)))))


def separate_boundaries(scores: Floats, alpha: float) -> tuple[float, ...]:
    """Each detector at level `alpha` on its own, as in Tables 1.7 and 1.8."""
    return tuple(np.quantile(scores, 1 - alpha, axis=0, method="higher").tolist())


def joint_boundaries(scores: Floats, alpha: float) -> tuple[float, ...]:
    """Boundaries that any of the detectors crosses in a share `alpha` of the draws."""
    descending = -np.sort(-scores, axis=0)
    low, high = 0, len(scores) - 1

    def at(rank: int) -> Floats:
        return np.asarray(descending[(rank * SHARES).astype(int), range(len(SHARES))])

    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if (scores > at(middle)).any(axis=1).mean() <= alpha else (low, middle - 1)
    return tuple(at(low).tolist())


def simulate_boundaries(target: Target) -> Boundaries:
    """At the defaults this takes a few seconds."""
    scores = null_scores(target, max(FEWEST_DRAWS, math.ceil(EXCEEDANCES / target.critical_alpha)))
    solve = joint_boundaries if target.mode == "robust" else separate_boundaries
    # A detector with nothing to read in most blocks gets the boundary it must exceed to say anything.
    scores = np.maximum(scores, -1e3)
    return Boundaries(solve(scores, target.alpha), solve(scores, target.critical_alpha))


@lru_cache(maxsize=64)
def calibrate(target: Target) -> Boundaries:
    return PRESIMULATED.get(target) or simulate_boundaries(target)
