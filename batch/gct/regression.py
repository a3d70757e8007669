"""The GCT regression of Hoechle and Zimmermann (2007): y_ht = (z_ht ⊗ x_t)·d + v_ht."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bubblewatch.batch.gct.least_squares import design, uncentring
from bubblewatch.batch.gct.sample import ALPHA, Sample
from bubblewatch.batch.gct.sums import UNWEIGHTED, add_scores, group_moments
from bubblewatch.batch.panel.coefficients import EXACT_FIT, Coefficients, WaldTest, side_by_side
from bubblewatch.batch.panel.covariance import (
    FEW_PERIODS,
    choose_lags,
    clustered,
    concentration_warnings,
    driscoll_kraay,
    invert,
    period_warnings,
    without_rounding,
)
from bubblewatch.batch.panel.grid import ROUNDING
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Weighting = Literal["ols", "calendar"]
MOST_COEFFICIENTS = 2000


@dataclass(frozen=True)
class GctRegression(Result):
    """The same estimates under three covariances; only `driscoll_kraay` allows for dependent entities.

    Coefficients are called `alpha` and `SMB`, and for a characteristic `turnover` (its effect on alpha) and
    `turnover:SMB`; a category's are `sex[m]` and `sex[m]:SMB`. `joint_tests` asks of each characteristic
    whether it changes anything at all. `notes` say what was assumed, and `warnings` what should be doubted.
    """

    driscoll_kraay: Coefficients
    arellano: Coefficients
    ols: Coefficients
    joint_tests: Mapping[str, WaldTest]
    terms: tuple[str, ...]
    factors: tuple[str, ...]
    lags: int
    weights: Weighting
    observations: int
    entities: int
    periods: int
    r_squared: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The coefficients with Driscoll-Kraay errors, and the other two standard errors beside them."""
        return side_by_side(self.driscoll_kraay, arellano=self.arellano, ols=self.ols)


def calendar_weights(sample: Sample) -> Floats:
    """Equation (20): one over the number of entities in the row's group and period.

    A group is one combination of the categories and dummies; continuous characteristics play no part.
    """
    cells = sample.period
    for characteristic in sample.characteristics:
        if characteristic.levels:
            cells, _ = pd.factorize(cells * len(characteristic.levels) + characteristic.groups())
    return 1 / np.bincount(cells)[cells]


def small_sample_terms(periods: int, parameters: int, wanted: bool) -> tuple[float, int | None]:
    """The factor T/(T − k − 1) on a covariance, and Student's degrees of freedom; if not wanted, neither."""
    return (
        (periods / (periods - parameters), periods - parameters)
        if wanted and periods > parameters
        else (1, None)
    )


def estimate_gct(sample: Sample, lags: int | None, weights: Weighting, small_sample: bool) -> GctRegression:
    names, periods, per_term = sample.names, len(sample.calendar), len(sample.factor_names) + 1
    _require_estimable(sample, weights)
    lags = choose_lags(lags, periods)
    warnings = (*sample.warnings, *period_warnings(periods, lags), *_rare_groups(sample))
    fit = _fit(sample, calendar_weights(sample) if weights == "calendar" else UNWEIGHTED)
    continuous = [sample.terms.index(c.name) for c in sample.characteristics if not c.levels]
    warnings += tuple(
        concentration_warnings(
            [sample.terms[term] for term in continuous],
            fit.variation[:, continuous],
            "Driscoll-Kraay",
            "periods",
        )
    )
    exact = fit.unexplained <= (100 * ROUNDING) ** 2 * fit.total or not fit.total

    ordinary = fit.unexplained / len(sample.y) * fit.bread @ fit.basis.T

    def under(covariance: Floats, shortage: str | None = None, df: int | None = None) -> Coefficients:
        reason = EXACT_FIT if exact else shortage
        return Coefficients(
            names, fit.estimates, None if reason else without_rounding(covariance, ordinary), reason, df
        )

    inflation, df = small_sample_terms(periods, per_term, small_sample)
    robust = under(
        inflation * driscoll_kraay(fit.bread, fit.by_period, sample.calendar.positions, lags),
        None if periods > per_term else f"Driscoll-Kraay errors need more than {per_term} periods",
        df,
    )
    few_entities = len(sample.entities) <= len(sample.terms) + 1
    return GctRegression(
        driscoll_kraay=robust,
        arellano=under(clustered(fit.bread, fit.by_entity), "too few entities" if few_entities else None),
        ols=under(ordinary),
        joint_tests={
            c.name: robust.wald([{name: 1.0} for term in c.terms for name in sample.names_of(term)])
            for c in sample.characteristics
        },
        terms=sample.terms,
        factors=sample.factor_names,
        lags=lags,
        weights=weights,
        observations=len(sample.y),
        entities=len(sample.entities),
        periods=periods,
        r_squared=1 - fit.unexplained / fit.total if fit.total else None,
        notes=sample.notes,
        warnings=warnings,
    )


def _require_estimable(sample: Sample, weights: str) -> None:
    if weights not in ("ols", "calendar"):
        raise InputError(f"weights are ols or calendar, not {weights!r}")
    if len(sample.calendar) <= len(sample.factor_names):
        raise InputError(
            f"{len(sample.calendar)} periods are too few to estimate alpha and the loadings on "
            f"{listing(sample.factor_names)}"
        )
    if len(sample.names) > MOST_COEFFICIENTS:
        raise InputError(
            f"the model has {len(sample.names):,} coefficients; {MOST_COEFFICIENTS:,} is the most"
        )


@dataclass(frozen=True)
class _Fit:
    """Scores are those of the centred design, which `bread` maps onto the plain coefficients."""

    estimates: Floats
    basis: Floats
    bread: Floats
    by_period: Floats
    by_entity: Floats
    variation: Floats
    """Each term's sum of squares about its mean, by period."""
    unexplained: float
    total: float


def _fit(sample: Sample, weights: Floats) -> _Fit:
    periods, entities, centre = len(sample.calendar), len(sample.entities), sample.columns.mean(axis=1)
    moments = group_moments(sample.columns, centre, weights, sample.period, periods)
    zz, zy = moments[:, :-1, :-1], moments[:, :-1, -1]
    factors, z_basis = design(sample.factors, sample.names_of(ALPHA)), uncentring(centre[:-1])
    x, terms = factors.centred, len(z_basis)
    # Collinear characteristics are named once here, rather than once for each factor below.
    invert(zz.sum(axis=0), (ALPHA, *sample.terms), z_basis)

    gram = np.tensordot(zz, x[:, :, None] * x[:, None, :], axes=(0, 0)).transpose(0, 2, 1, 3)
    basis = np.kron(z_basis, factors.basis).astype(np.float64)
    inverse = invert(gram.reshape(basis.shape), sample.names, basis)
    centred = inverse @ (zy.T @ x).ravel()

    by_entity, by_period = np.zeros((entities, terms, x.shape[1])), np.zeros((periods, terms))
    premia = x @ centred.reshape(terms, -1).T
    unexplained = add_scores(
        sample.columns, centre, weights, sample.entity, sample.period, x, premia, by_entity, by_period
    )
    estimates = basis @ centred
    estimates[0] += centre[-1]
    pooled = moments.sum(axis=0)
    total = pooled[-1, -1] - pooled[0, -1] ** 2 / pooled[0, 0]
    return _Fit(
        estimates,
        basis,
        basis @ inverse,
        (by_period[:, :, None] * x[:, None, :]).reshape(periods, -1),
        by_entity.reshape(entities, -1),
        np.diagonal(zz, axis1=1, axis2=2)[:, 1:],
        unexplained,
        float(total) if total > (ROUNDING * centre[-1]) ** 2 * pooled[0, 0] else 0.0,
    )


def _group_periods(sample: Sample) -> dict[str, int]:
    """The periods in which each group has members. Its errors rest on these, however long the panel is."""
    counts = {}
    for characteristic in sample.characteristics:
        if characteristic.levels:
            present = np.zeros((len(characteristic.levels), len(sample.calendar)), dtype=bool)
            present[characteristic.groups(), sample.period] = True
            for level, periods in zip(characteristic.levels, present.sum(axis=1), strict=True):
                counts[f"{characteristic.name}={level}"] = int(periods)
    return counts


def _rare_groups(sample: Sample) -> list[str]:
    """A warning for groups with few periods, and an error for those with too few to have loadings at all."""
    counts, needed = _group_periods(sample), len(sample.factor_names) + 1
    if unfit := [f"{group} ({periods})" for group, periods in counts.items() if periods < needed]:
        raise InputError(
            f"a group needs members in {needed} periods, or its alpha and loadings are collinear, and these "
            f"have fewer: {listing(unfit)}. Check their spelling, or merge them into another"
        )
    rare = [f"{group} ({periods})" for group, periods in counts.items() if periods < FEW_PERIODS]
    warning = f"Groups present in too few periods for Driscoll-Kraay errors to be trusted: {listing(rare)}."
    return [warning] if rare and len(sample.calendar) >= FEW_PERIODS else []
