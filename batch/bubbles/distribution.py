"""The simulated null distribution of a statistic, and what it says about an observed value."""

import math
from dataclasses import dataclass

import numpy as np

from bubblewatch.engine.numerics.rows import Floats

USUAL_LEVELS = (0.10, 0.05, 0.01)
# Draws in single precision can miss a true tie by this much, and a tie counts against rejecting.
_TIE = 1e-5


def tail_size(alpha: float, draws: int) -> int:
    """A p-value is at most `alpha` when fewer than this many draws reach the statistic."""
    return math.floor(alpha * (draws + 1) + 1e-9)


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """`suprema` holds the draws' statistics in ascending order.

    `boundary` is the path's own critical value at each date, for the level that was asked for. It is empty
    for a statistic that stamps no dates, and NaN where the path is not defined.
    """

    suprema: Floats
    boundary: Floats

    @property
    def draws(self) -> int:
        return self.suprema.size

    def pvalue(self, statistic: float) -> float:
        """(hits + 1)/(draws + 1), which is a valid p-value for any number of draws."""
        below = int(np.searchsorted(self.suprema, statistic - _TIE * max(1.0, abs(statistic))))
        return (self.draws - below + 1) / (self.draws + 1)

    def critical_value(self, alpha: float) -> float | None:
        """None if the draws are too few for this level."""
        rank = tail_size(alpha, self.draws)
        return float(self.suprema[-rank]) if rank and math.isfinite(self.suprema[-rank]) else None

    @property
    def critical_values(self) -> dict[float, float | None]:
        return {alpha: self.critical_value(alpha) for alpha in USUAL_LEVELS}


class UpperTail:
    """The `size` largest values at each date over a stream of paths, in memory that does not grow with it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: list[np.ndarray] = []

    def add(self, paths: Floats) -> None:
        self._held.append(np.fmax(paths.T, -np.inf, dtype=np.float32))  # NaN becomes −∞
        if sum(block.shape[1] for block in self._held) >= 5 * self._size:
            self._prune()

    def _prune(self) -> None:
        values = np.concatenate(self._held, axis=1)
        self._held = [np.partition(values, -self._size, axis=1)[:, -self._size :].copy()]

    def boundary(self) -> Floats:
        self._prune()
        lowest = self._held[0].min(axis=1).astype(float)
        return np.where(np.isfinite(lowest), lowest, np.nan)
