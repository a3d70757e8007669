"""Eight tests of cross-section independence, in the notation of Homm (2012, chapter 4)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bubblewatch.batch.panel.grid import Grid
from bubblewatch.batch.panel.pairs import CorrelationSums, DirectedSums, balanced_sums, unbalanced_sums
from bubblewatch.batch.panel.residuals import UnitResiduals, regress_units
from bubblewatch.batch.panel.within import within_fit
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

TITLES = {
    "cd_x_sigma": "Directed, covariances (CD_X^σ)",
    "cd_x_rho": "Directed, correlations (CD_X^ρ)",
    "cd": "Pesaran's CD",
    "lm": "Breusch-Pagan LM",
    "lm_scaled": "Scaled LM",
    "lm_adj": "Adjusted LM",
    "frees": "Frees",
    "john": "John",
}
_HARMLESS = "any dependence between units leaves the slopes' variance unchanged"
_SPHERICAL = "the errors are independent across units and have one variance"
NULLS = dict.fromkeys(TITLES, "the errors are independent across units") | {
    "cd_x_sigma": _HARMLESS,
    "cd_x_rho": _HARMLESS,
    "john": _SPHERICAL,
}
# Eigenvalues of V below this share of the largest belong to restrictions that the others imply.
SINGULAR = 1e-11
# Residuals of length one that agree to this many decimals share a rank.
TIE_DECIMALS = 12


@dataclass(frozen=True)
class DependenceTest(Result):
    """χ² with `df` degrees of freedom, or if that is None standard normal and two-sided.

    `reason` says why the statistic is None, and `caution` why its p-value should not be taken at its word.
    """

    null: str
    statistic: float | None = None
    pvalue: float | None = None
    df: int | None = None
    reason: str | None = None
    caution: str | None = None


@dataclass(frozen=True)
class DependenceTests(Result):
    """`tests` by name, on the `units` that remain without those `excluded` (name to reason).

    The means are those of the residual correlations of all `pairs`, and None without any.
    """

    tests: Mapping[str, DependenceTest]
    units: int
    periods: int
    balanced: bool
    excluded: Mapping[str, str]
    pairs: int
    mean_correlation: float | None
    mean_absolute_correlation: float | None
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row per test."""
        return pd.DataFrame(list(self.tests.values()), index=pd.Index(list(self.tests), name="test"))


def run_tests(grid: Grid) -> DependenceTests:
    fit = regress_units(grid)
    short = grid.lengths < len(grid.regressors) + 2
    excluded = {
        str(grid.units[i]): f"too few periods: {grid.lengths[i]}, where {len(grid.regressors) + 2} are needed"
        if short[i]
        else "no residuals: y is constant or the regressors fit it exactly"
        for i in np.flatnonzero(short | (fit.variances == 0)).tolist()
    }
    usable = ~short & (fit.variances > 0)
    sums, tests = CorrelationSums(), dict[str, DependenceTest]()
    if usable.sum() < 2:
        reason = f"needs two units with residuals, and there are {usable.sum()}"
    else:
        fit = regress_units(grid := grid.select(usable)) if excluded else fit
        sums, tests, reason = _balanced_tests(fit) if grid.balanced else _unbalanced_tests(fit)
    return DependenceTests(
        tests={name: tests.get(name, DependenceTest(NULLS[name], reason=reason)) for name in TITLES},
        units=int(usable.sum()),
        periods=len(grid.calendar),
        balanced=grid.balanced,
        excluded=excluded,
        pairs=sums.pairs,
        mean_correlation=sums.plain / sums.pairs if sums.pairs else None,
        mean_absolute_correlation=sums.absolute / sums.pairs if sums.pairs else None,
        notes=grid.notes,
    )


def _unbalanced_tests(fit: UnitResiduals) -> tuple[CorrelationSums, dict[str, DependenceTest], str]:
    sums, observed = unbalanced_sums(fit), fit.grid.observed
    if not sums.pairs:
        return sums, {}, "needs two units that share two periods"
    missing = observed.size - np.count_nonzero(observed)
    reason = f"needs a balanced panel, and {missing:,} of {observed.size:,} unit-periods are missing"
    reason += " (--balance tests a balanced part)"
    return sums, _correlation_tests(sums, float(fit.grid.lengths.mean())), reason


def _balanced_tests(fit: UnitResiduals) -> tuple[CorrelationSums, dict[str, DependenceTest], str]:
    units, periods = fit.directions.shape
    try:
        _, _, pooled_residuals = within_fit(fit.grid)
    except InputError as error:
        sums = unbalanced_sums(fit)
        return sums, _correlation_tests(sums, periods), f"among the units with residuals, {error}"
    balanced = balanced_sums(fit)
    short = periods < 20
    tests = _correlation_tests(balanced.correlations, periods) | {
        "cd_x_sigma": _directed("cd_x_sigma", balanced.sigma, None),
        "cd_x_rho": _directed(
            "cd_x_rho", balanced.rho, "rejects too often below 20 periods" if short else None
        ),
        "john": _normal("john", john(pooled_residuals), "also rejects when units differ in variance"),
    }
    if balanced.adjusted is not None:
        crowded = (
            "rejects too often with many units and few periods" if short and units > 3 * periods else None
        )
        tests["lm_adj"] = _normal("lm_adj", balanced.adjusted / math.sqrt(units * (units - 1) / 2), crowded)
        tests["frees"] = _normal("frees", frees(fit.directions), crowded)
    return balanced.correlations, tests, f"needs at least {fit.bases.shape[1] + 3} periods"


def _normal(name: str, statistic: float, caution: str | None = None) -> DependenceTest:
    return DependenceTest(NULLS[name], statistic, math.erfc(abs(statistic) / math.sqrt(2)), caution=caution)


def _chi_squared(name: str, statistic: float, df: int, caution: str | None) -> DependenceTest:
    return DependenceTest(NULLS[name], statistic, float(special.chdtrc(df, statistic)), df, caution=caution)


def _correlation_tests(sums: CorrelationSums, periods: float) -> dict[str, DependenceTest]:
    """Pesaran's (2004) CD, Breusch and Pagan's (1980) LM, and LM scaled to be normal for large N."""
    # T·ρ̂² has a mean near T/(T − 1), not 1, which shifts the scaled statistic by about N/(2T).
    shift = math.sqrt(sums.pairs / 2) / (periods - 1)
    caution = "rejects too often with this many units; prefer CD or the adjusted LM" if shift > 0.25 else None
    return {
        "cd": _normal("cd", sums.scaled / math.sqrt(sums.pairs)),
        "lm": _chi_squared("lm", sums.squared, sums.pairs, caution),
        "lm_scaled": _normal("lm_scaled", (sums.squared - sums.pairs) / math.sqrt(2 * sums.pairs), caution),
    }


def _directed(name: str, sums: DirectedSums, caution: str | None) -> DependenceTest:
    """S′V̂⁻¹S (Homm 2012, propositions 4.5 and 4.7), on as many restrictions as V̂ has rank."""
    if not sums.score.size:
        return DependenceTest(NULLS[name], reason="needs a regressor")
    values, vectors = np.linalg.eigh(sums.variance)
    independent = values > max(SINGULAR * values[-1], SINGULAR**3)
    if not independent.any():
        return DependenceTest(NULLS[name], reason="the regressors are exactly uncorrelated across units")
    statistic = ((sums.score @ vectors[:, independent]) ** 2 / values[independent]).sum()
    return _chi_squared(name, float(statistic), int(independent.sum()), caution)


def _squared_gram_sum(series: Floats) -> float:
    """Σ_ij (a_i′a_j)² over the rows, from whichever of A·A′ and A′·A is smaller."""
    gram = series @ series.T if len(series) < series.shape[1] else series.T @ series
    return float(np.vdot(gram, gram))


def frees(residuals: Floats) -> float:
    """Frees (1995): the mean squared Spearman correlation of (unit, period) residuals, standardised."""
    n, t = residuals.shape
    ranks = _ranks(residuals.round(TIE_DECIMALS)) - (t - 1) / 2
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True)
    mean_square = (_squared_gram_sum(ranks) - n) / (n * (n - 1))
    variance = 4 * (t - 2) * (25 * t**2 - 7 * t - 54) / (25 * t * (t - 1) ** 3 * (t + 1))
    return float(n * (mean_square - 1 / (t - 1)) / math.sqrt(variance))


def _ranks(series: Floats) -> Floats:
    """Ranks from 0 along each row, with ties at their mean. scipy's take longer to import than all tests."""
    order = series.argsort(axis=1)
    ordered = np.take_along_axis(series, order, axis=1)
    starts = np.ones(series.shape, dtype=bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    ties = np.diff(first, append=series.size)
    ranks = np.empty_like(series)
    means = np.repeat(first % series.shape[1] + (ties - 1) / 2, ties)
    np.put_along_axis(ranks, order, means.reshape(series.shape), axis=1)
    return ranks


def john(residuals: Floats) -> float:
    """Baltagi, Feng and Kao (2011), as (4.5) of Homm (2012), on fixed-effects residuals (unit, period)."""
    n, t = residuals.shape
    sphericity = n * _squared_gram_sum(residuals / np.linalg.norm(residuals))
    return float((t * sphericity - t - n) / 2 - 1 / 2 - n / (2 * (t - 1)))
