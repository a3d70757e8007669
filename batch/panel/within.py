"""The fixed-effects (within) estimator, with errors that do and do not allow for dependence."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.coefficients import EXACT_FIT, Coefficients, side_by_side
from bubblewatch.batch.panel.covariance import (
    CANCELLED,
    choose_lags,
    clustered,
    concentration_warnings,
    driscoll_kraay,
    invert,
    period_warnings,
    without_rounding,
)
from bubblewatch.batch.panel.grid import ROUNDING, Grid
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

MEAN_REMOVED = (
    "The residuals sum to zero in every period, as when a regressor is the mean of y or period means were "
    "subtracted. That alone makes units correlate negatively, so CD and the directed tests can reject for it."
)


@dataclass(frozen=True)
class FixedEffects(Result):
    """The same slopes under three covariance estimates. `r_squared` is within units, None if y is flat."""

    ordinary: Coefficients
    arellano: Coefficients
    driscoll_kraay: Coefficients
    lags: int
    observations: int
    units: int
    periods: int
    r_squared: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The slopes with Driscoll-Kraay errors, and the other two standard errors beside them."""
        return side_by_side(self.driscoll_kraay, ordinary=self.ordinary, arellano=self.arellano)


def within_fit(grid: Grid) -> tuple[Floats, Floats, Floats]:
    """The slopes, (X̄′X̄)⁻¹, and the residuals by unit and period."""
    y, x = grid.within[:, 0], grid.within[:, 1:]
    gram = (x @ x.mT).sum(axis=0)
    if absorbed := [name for name, size in zip(grid.regressors, np.diag(gram), strict=True) if not size]:
        raise InputError(
            f"{listing(absorbed)}: constant within every unit, so collinear with the fixed effects; "
            "leave it out"
        )
    bread = invert(gram, grid.regressors)
    slopes = bread @ np.einsum("ikt,it->k", x, y)
    return slopes, bread, y - slopes @ x


def estimate_fixed_effects(grid: Grid, lags: int | None) -> FixedEffects:
    slopes, bread, residuals = within_fit(grid)
    y, x = grid.within[:, 0], grid.within[:, 1:]
    (units, periods), observations = y.shape, int(grid.lengths.sum())
    lags = choose_lags(lags, periods)
    residual_df = observations - units - len(slopes)
    unexplained, total = float(np.vdot(residuals, residuals)), float(np.vdot(y, y))
    exact = residual_df < 1 or unexplained <= ROUNDING**2 * total

    ordinary = unexplained / max(residual_df, 1) * bread

    def under(covariance: Floats, shortage: str | None = None) -> Coefficients:
        reason = EXACT_FIT if exact else shortage
        return Coefficients(
            grid.regressors, slopes, None if reason else without_rounding(covariance, ordinary), reason
        )

    cancelling = not exact and float(np.sum(residuals.sum(axis=0) ** 2)) <= CANCELLED * unexplained
    by_period, by_unit = np.einsum("ikt,it->tk", x, residuals), np.einsum("ikt,it->ik", x, residuals)
    weights = (bread @ x) ** 2  # of each observation in each slope
    warnings = [
        *period_warnings(periods, lags),
        *concentration_warnings(grid.regressors, weights.sum(axis=0).T, "Driscoll-Kraay", "periods"),
        *concentration_warnings(grid.regressors, weights.sum(axis=2), "Arellano", "units"),
        *([MEAN_REMOVED] if cancelling else []),
    ]
    return FixedEffects(
        ordinary=under(ordinary),
        arellano=under(clustered(bread, by_unit), "a single unit" if units < 2 else None),
        driscoll_kraay=under(
            driscoll_kraay(bread, by_period, grid.calendar.positions, lags),
            # With two periods the within transformation makes both scores zero.
            "Driscoll-Kraay errors need at least 3 periods" if periods < 3 else None,
        ),
        lags=lags,
        observations=observations,
        units=units,
        periods=periods,
        r_squared=1 - unexplained / total if total else None,
        notes=grid.notes,
        warnings=tuple(warnings),
    )
