"""Sums over all pairs of units, a block at a time, so that no N by N or T by T matrix ever exists."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bubblewatch.batch.panel.grid import ROUNDING
from bubblewatch.batch.panel.residuals import UnitResiduals
from bubblewatch.engine.numerics.rows import Floats

# Elements in the largest array of a block: small enough for the cache, large enough for BLAS.
BLOCK_ELEMENTS = 1 << 17
# Residuals have length one, so a sum of squared deviations below this is rounding error.
FLAT = 1e-14


@dataclass
class CorrelationSums:
    """Σ √T_ij·ρ̂_ij, Σ T_ij·ρ̂²_ij, Σ ρ̂_ij and Σ |ρ̂_ij| over the `pairs` that have a correlation."""

    pairs: int = 0
    scaled: float = 0.0
    squared: float = 0.0
    plain: float = 0.0
    absolute: float = 0.0

    def add(self, correlations: Floats, overlaps: Floats | int) -> None:
        self.pairs += correlations.size
        self.scaled += float((np.sqrt(overlaps) * correlations).sum())
        self.squared += float((overlaps * correlations**2).sum())
        self.plain += float(correlations.sum())
        self.absolute += float(np.abs(correlations).sum())


@dataclass
class DirectedSums:
    """A score Σ a_ij·v_ij and its variance Σ b_ij·v_ij·v_ij′: S and V̂, or R and V̂_R, of Homm (2012)."""

    score: Floats
    variance: Floats

    def add(self, v: Floats, a: Floats, b: Floats | float) -> None:
        self.score += v @ a
        self.variance += (v * b) @ v.T


@dataclass
class BalancedSums:
    """`adjusted` sums each ρ̂²_ij standardised by its exact moments, and is None if they have no variance."""

    correlations: CorrelationSums
    sigma: DirectedSums
    rho: DirectedSums
    adjusted: float | None


class _Block:
    """The pairs (i, j), j < i, with i among `rows` and j among `columns`, along one last axis."""

    def __init__(self, rows: slice, columns: slice) -> None:
        self.rows, self.columns = rows, columns
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        self._below = np.flatnonzero(np.tri(*shape, k=-1, dtype=bool)) if rows == columns else None

    def products(self, left: Floats, right: Floats) -> Floats:
        """left_i′·right_j, for arrays of (..., unit, period)."""
        square = left[..., self.rows, :] @ right[..., self.columns, :].mT
        flat = square.reshape(*square.shape[:-2], square.shape[-2] * square.shape[-1])
        return flat if self._below is None else flat.take(self._below, axis=-1)

    def cross(self, series: Floats) -> Floats:
        """A_i′·A_j as (k, k, pair), from an array of (k, unit, period)."""
        return self.products(series[:, None], series[None, :])

    def both(self, values: Floats) -> Floats:
        """values_i·values_j."""
        return self.products(values[:, None], values[:, None])

    def total(self, values: Floats) -> Floats:
        """values_i + values_j."""
        ones = np.ones_like(values)
        return self.products(np.column_stack([values, ones]), np.column_stack([ones, values]))


def _blocks(units: int, elements_a_pair: int) -> Iterator[_Block]:
    side = max(16, int((BLOCK_ELEMENTS / max(elements_a_pair, 2)) ** 0.5))
    spans = [slice(start, min(start + side, units)) for start in range(0, units, side)]
    for index, rows in enumerate(spans):
        for columns in spans[: index + 1]:
            yield _Block(rows, columns)


def balanced_sums(fit: UnitResiduals) -> BalancedSums:
    units, k, periods = fit.bases.shape
    bases, regressors = np.ascontiguousarray(fit.bases.swapaxes(0, 1)), _whitened(fit)
    df = fit.df.astype(float)
    # Only ratios of the variances matter, and their products must not underflow.
    deviations = np.sqrt(fit.variances / fit.variances.max())
    lower, upper = np.tril_indices(k)
    sigma, rho = (DirectedSums(np.zeros(len(lower)), np.zeros((len(lower), len(lower)))) for _ in range(2))
    sums = BalancedSums(CorrelationSums(), sigma, rho, 0.0 if df.min() > 1 else None)
    for block in _blocks(units, k * k):
        correlations = block.products(fit.directions, fit.directions)
        sums.correlations.add(correlations, periods)

        # The eigenvalues of M_i·M_j other than 0 and 1 are the squared singular values of Q_i′Q_j.
        cosines = block.cross(bases)
        squares = np.einsum("abp,acp->bcp", cosines, cosines)
        ones = block.total(df) - (periods - 1)
        trace = ones + np.einsum("aap->p", squares)
        second_moment = trace / block.both(df)

        cross = block.cross(regressors)
        v = cross[lower, upper] + cross[upper, lower]
        scale = block.both(deviations)
        sigma.add(v, scale * correlations, scale**2 * second_moment)
        rho.add(v, correlations, 1 / periods)

        if sums.adjusted is not None:
            trace_of_square = ones + np.einsum("abp,abp->p", squares, squares)
            fourth_moment = 3 * (trace**2 + 2 * trace_of_square) / block.both(df * (df + 2))
            spread = np.sqrt(np.maximum(fourth_moment - second_moment**2, ROUNDING**2))
            sums.adjusted += float(((correlations**2 - second_moment) / spread).sum())
    return sums


def _whitened(fit: UnitResiduals) -> Floats:
    """X̄ as (k, unit, period) with X̄′X̄ = I. The directed tests do not change, and V's rank is scale-free."""
    x = fit.grid.within[:, 1:].swapaxes(0, 1)
    stacked = x.reshape(len(x), x.shape[1] * x.shape[2])
    whitened = np.linalg.inv(np.linalg.cholesky(stacked @ stacked.T)) @ stacked
    return np.asarray(whitened.reshape(x.shape), dtype=np.float64)


def unbalanced_sums(fit: UnitResiduals) -> CorrelationSums:
    """Pesaran (2004, section 9): each pair's correlation over the periods it shares, if two or more."""
    residuals, observed = fit.directions, fit.grid.observed.astype(float)
    squares = residuals**2
    sums = CorrelationSums()
    for block in _blocks(len(residuals), 1):
        overlaps = block.products(observed, observed)
        count = np.maximum(overlaps, 1)
        first, second = block.products(residuals, observed), block.products(observed, residuals)
        covariance = block.products(residuals, residuals) - first * second / count
        first_spread = block.products(squares, observed) - first**2 / count
        second_spread = block.products(observed, squares) - second**2 / count
        defined = (overlaps > 1) & (np.minimum(first_spread, second_spread) > FLAT)
        correlations = covariance[defined] / np.sqrt(first_spread[defined] * second_spread[defined])
        sums.add(correlations, overlaps[defined])
    return sums
