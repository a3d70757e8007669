"""A simulated figure with its Monte Carlo error, and its comparison with a published one."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

STANDARD_ERRORS = 3.0


@dataclass(frozen=True)
class Estimate:
    """A figure from `draws` replications. `value` and `error` are NaN when too few draws define them."""

    value: float
    error: float
    draws: int

    @classmethod
    def exact(cls, value: float) -> Self:
        """A `value` that is computed, not simulated."""
        return cls(value, 0.0, 0)

    @classmethod
    def proportion(cls, outcomes: ArrayLike) -> Self:
        """The share of true `outcomes`, with Agresti and Coull's (1998) error, which is not 0 at 0 or 1."""
        hits = np.asarray(outcomes, dtype=bool)
        if not hits.size:
            return cls(math.nan, math.nan, 0)
        shrunk = (int(hits.sum()) + 2) / (hits.size + 4)
        return cls(float(hits.mean()), math.sqrt(shrunk * (1 - shrunk) / hits.size), hits.size)

    @classmethod
    def mean(cls, sample: ArrayLike) -> Self:
        """The mean of `sample`. Like `deviation` and `quantile`, this leaves out draws that are NaN."""
        values = _defined(sample)
        if values.size < 2:
            return cls(math.nan, math.nan, values.size)
        return cls(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size), values.size)

    @classmethod
    def deviation(cls, sample: ArrayLike) -> Self:
        """The standard deviation of `sample`, with the delta-method error, which assumes no normality."""
        values = _defined(sample)
        if values.size < 2:
            return cls(math.nan, math.nan, values.size)
        deviation = float(values.std(ddof=1))
        variance_error = float(np.std((values - values.mean()) ** 2)) / math.sqrt(values.size)
        return cls(deviation, variance_error / (2 * deviation) if deviation else 0.0, values.size)

    @classmethod
    def quantile(cls, sample: ArrayLike, probability: float) -> Self:
        """The value below which a share `probability` of `sample` lies.

        The error is read off the order statistics two binomial standard errors to either side.
        """
        values = _defined(sample)
        if values.size < 2:
            return cls(math.nan, math.nan, values.size)
        step = math.sqrt(probability * (1 - probability) / values.size)
        below, above = max(probability - 2 * step, 0.0), min(probability + 2 * step, 1.0)
        low, middle, high = np.quantile(values, [below, probability, above])
        return cls(float(middle), float(high - low) / (above - below) * step, values.size)

    def scaled(self, factor: float) -> Self:
        """The figure and its error, times `factor`."""
        return replace(self, value=self.value * factor, error=self.error * abs(factor))


def _defined(sample: ArrayLike) -> np.ndarray:
    values = np.asarray(sample, dtype=float).ravel()
    return np.extract(~np.isnan(values), values)


@dataclass(frozen=True)
class Cell:
    """One figure of a table.

    `paper_draws` is the number of replications behind `published` (None: it is exact), and `decimals` the
    places it was printed with. Set `truncated` if the paper cut its figures off instead of rounding them.
    """

    row: str
    column: str
    published: float | None
    simulated: Estimate
    paper_draws: int | None = None
    decimals: int = 3
    panel: str = ""
    truncated: bool = False

    @property
    def published_error(self) -> float:
        """The paper's own Monte Carlo error: ours, rescaled to its number of replications."""
        if not self.paper_draws:
            return 0.0
        return self.simulated.error * math.sqrt(self.simulated.draws / self.paper_draws)

    @property
    def rounding(self) -> float:
        return (1.0 if self.truncated else 0.5) * 10.0**-self.decimals

    @property
    def tolerance(self) -> float:
        return STANDARD_ERRORS * math.hypot(self.simulated.error, self.published_error) + self.rounding

    @property
    def agrees(self) -> bool | None:
        """None when there is no published or no simulated figure to compare."""
        if self.published is None or math.isnan(self.simulated.value):
            return None
        return bool(abs(self.simulated.value - self.published) <= self.tolerance)


def cell_document(cell: Cell) -> dict[str, object]:
    return {
        "panel": cell.panel,
        "row": cell.row,
        "column": cell.column,
        "published": cell.published,
        "published_error": None if cell.published is None else cell.published_error,
        "simulated": cell.simulated.value,
        "simulated_error": cell.simulated.error,
        "agrees": cell.agrees,
        "reason": "too few draws define this figure" if math.isnan(cell.simulated.value) else None,
    }
