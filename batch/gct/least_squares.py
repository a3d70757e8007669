"""Centred designs, and the small regressions of the two-step methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bubblewatch.batch.panel.covariance import invert
from bubblewatch.batch.panel.grid import ROUNDING
from bubblewatch.engine.numerics.rows import Floats


def uncentring(means: Floats) -> Floats:
    """B with (1, v − means) = (1, v)·B, so that B turns coefficients on centred columns into plain ones."""
    basis = np.eye(len(means) + 1)
    basis[0, 1:] = -means
    return basis


@dataclass(frozen=True)
class Design:
    """A constant and centred regressors. Normal equations in these lose few digits, whatever the means."""

    centred: Floats
    basis: Floats
    inverse: Floats

    @property
    def bread(self) -> Floats:
        """Turns scores on the centred columns into errors of the plain coefficients."""
        return self.basis @ self.inverse

    def fit(self, y: Floats) -> tuple[Floats, Floats]:
        """The plain coefficients and the residuals, for one y or a column each."""
        coefficients = self.inverse @ (self.centred.T @ y)
        return self.basis @ coefficients, y - self.centred @ coefficients


def design(regressors: Floats, names: Sequence[str]) -> Design:
    """From (row, regressor); `names` starts with the constant's. Collinear columns are an `InputError`."""
    means = regressors.mean(axis=0)
    deviations = regressors - means
    deviations[:, np.ptp(regressors, axis=0) <= ROUNDING * np.abs(means)] = 0.0
    centred, basis = np.column_stack([np.ones(len(regressors)), deviations]), uncentring(means)
    return Design(centred, basis, invert(centred.T @ centred, names, basis))
