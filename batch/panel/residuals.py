"""One regression a unit, whose residuals are independent across units under the null (Homm 2012, 4.2)."""

from dataclasses import dataclass

import numpy as np

from bubblewatch.batch.panel.grid import ROUNDING, Grid, norms
from bubblewatch.engine.numerics.rows import Floats, Integers

# A regressor is redundant in a unit if the others leave less than this share of its length.
REDUNDANT = 1e-8


@dataclass(frozen=True)
class UnitResiduals:
    """`directions` is (unit, period): the residuals scaled to length one, and zero where not observed.

    `bases` is (unit, regressor, period): Q_i, an orthonormal basis of the demeaned regressors, with a row of
    zeros for each that is redundant in the unit. `df` is T_i − 1 − rank, the paper's T − k once the intercept
    is counted, and `variances` is σ̂_ii, zero for a unit that the regressors fit exactly.
    """

    grid: Grid
    directions: Floats
    bases: Floats
    df: Integers
    variances: Floats


def regress_units(grid: Grid) -> UnitResiduals:
    y, x = grid.within[:, 0], grid.within[:, 1:]
    bases = np.zeros_like(x)
    for column in range(x.shape[1]):
        bases[:, column], _ = _orthogonal_part(
            x[:, column], bases[:, :column], REDUNDANT * norms(x[:, column])
        )
    directions, lengths = _orthogonal_part(y, bases, 100 * ROUNDING * norms(y))
    df = grid.lengths - 1 - bases.any(axis=2).sum(axis=1)
    return UnitResiduals(grid, directions, bases, df, lengths**2 / np.maximum(df, 1))


def _orthogonal_part(series: Floats, bases: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Direction and length of what `bases` leave of each unit's series; zero if that is within `floor`."""
    for _ in range(2):  # a second pass of Gram-Schmidt removes the rounding error of the first
        series = series - np.einsum("ik,ikt->it", np.einsum("ikt,it->ik", bases, series), bases)
    lengths = norms(series)
    lengths[lengths <= floor] = 0.0
    return series / np.where(lengths > 0, lengths, np.inf)[:, None], lengths
