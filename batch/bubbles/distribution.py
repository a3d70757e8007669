"""The simulated null distribution of a statistic, and what it says about an observed value."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import Chart, Result, Section, Summary, Table
from bubblewatch.batch.presentation.charts import histograms_figure
from bubblewatch.batch.presentation.result import short_repr
from bubblewatch.engine.numerics.rows import Floats

USUAL_LEVELS = (0.10, 0.05, 0.01)
# Draws in single precision can miss a true tie by this much, and a tie counts against rejecting.
_TIE = 1e-5


def tail_size(alpha: float, draws: int) -> int:
    """A p-value is at most `alpha` when fewer than this many draws reach the statistic."""
    return math.floor(alpha * (draws + 1) + 1e-9)


@dataclass(frozen=True, eq=False)
class NullDistribution(Result):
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
        """(hits + 1)/(draws + 1), where a hit reaches `statistic`. It is valid for any number of draws."""
        below = int(np.searchsorted(self.suprema, statistic - _TIE * max(1.0, abs(statistic))))
        return (self.draws - below + 1) / (self.draws + 1)

    def critical_value(self, alpha: float) -> float | None:
        """The value that a share `alpha` of the draws exceed. None if they are too few for this level."""
        rank = tail_size(alpha, self.draws)
        return float(self.suprema[-rank]) if rank and math.isfinite(self.suprema[-rank]) else None

    @property
    def critical_values(self) -> dict[float, float | None]:
        return {alpha: self.critical_value(alpha) for alpha in USUAL_LEVELS}

    def to_frame(self) -> pd.DataFrame:
        """The critical values by level."""
        return pd.DataFrame({"critical_value": self.critical_values}, dtype=float).rename_axis("alpha")

    def _by_level(self) -> dict[str, float | None]:
        return {f"{alpha:.0%}": value for alpha, value in self.critical_values.items()}

    def chart(self, statistic: float | None = None) -> Chart:
        """The draws' histogram, with the critical values and an observed `statistic` marked."""
        marks = self._by_level() | {"observed": statistic}
        return Chart(
            partial(histograms_figure, {"draws": self.suprema}, marks), "The statistic under the null"
        )

    def summary(self) -> Summary:
        table = Table(["Level", "Critical value"], list(self._by_level().items()), f"{self.draws:,} draws")
        return Summary("Simulated null distribution", [Section("", [table, self.chart()])])

    def __repr__(self) -> str:
        return short_repr(self, {"draws": self.draws, **self._by_level()})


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
