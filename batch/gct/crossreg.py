"""The cross-sectional method: a factor regression for each entity, then its coefficients on z."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bubblewatch.batch.gct.least_squares import design
from bubblewatch.batch.gct.sample import ALPHA, Sample
from bubblewatch.batch.gct.sums import UNWEIGHTED, group_moments
from bubblewatch.batch.panel.coefficients import Coefficients
from bubblewatch.batch.panel.covariance import COLLINEAR, clustered
from bubblewatch.batch.panel.grid import ROUNDING
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats


@dataclass(frozen=True)
class CrossReg(Result):
    """`coefficients` are named as in the GCT regression. Their White errors assume independent entities.

    `first_step` holds each entity's alpha and loadings. Those `excluded` have too few periods for them.
    """

    coefficients: Coefficients
    first_step: pd.DataFrame
    excluded: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row per coefficient."""
        return self.coefficients.to_frame()


def estimate_crossreg(sample: Sample) -> CrossReg:
    """Equations (7) and (8) of Hoechle and Zimmermann (2007), with White's (1980) errors."""
    loadings, usable = _first_step(sample)
    if len(loadings) <= len(sample.terms) + 1:
        raise InputError(
            f"CrossReg needs more than {len(sample.terms) + 1} entities with at least "
            f"{len(sample.factor_names) + 2} periods each, and there are {len(loadings)}"
        )
    means, varying = _entity_means(sample)
    characteristics = design(means[usable], (ALPHA, *sample.terms))
    estimates, residuals = characteristics.fit(loadings)
    scores = (characteristics.centred[:, :, None] * residuals[:, None, :]).reshape(len(loadings), -1)
    bread = np.kron(characteristics.bread, np.eye(loadings.shape[1])).astype(np.float64)
    excluded = tuple(map(str, sample.entities[~usable]))
    notes = [f"CrossReg takes each entity's mean of what varies over time: {listing(varying)}."] * bool(
        varying
    )
    notes += [f"CrossReg leaves out entities with too few periods: {listing(excluded)}."] * bool(excluded)
    return CrossReg(
        Coefficients(sample.names, estimates.ravel(), clustered(bread, scores)),
        pd.DataFrame(loadings, index=sample.entities[usable], columns=list(sample.names_of(ALPHA))),
        excluded,
        (*sample.notes, *notes),
        sample.warnings,
    )


def _first_step(sample: Sample) -> tuple[Floats, NDArray[np.bool_]]:
    """Alpha and loadings of the entities that have more periods than those, and factors of full rank."""
    factors = design(sample.factors, sample.names_of(ALPHA))
    columns = np.empty((len(factors.basis), len(sample.y)))
    columns[:-1], columns[-1] = factors.centred.T[1:, sample.period], sample.y
    moments = group_moments(columns, np.zeros(len(columns)), UNWEIGHTED, sample.entity, len(sample.entities))
    xx, xy = moments[:, :-1, :-1], moments[:, :-1, -1:]
    scale = np.sqrt(np.diag(factors.inverse))
    eigenvalues = np.linalg.eigvalsh(xx * np.outer(scale, scale))
    usable = (xx[:, 0, 0] > len(scale)) & (eigenvalues[:, 0] > COLLINEAR * eigenvalues[:, -1])
    return np.linalg.solve(xx[usable], xy[usable])[:, :, 0] @ factors.basis.T, usable


def _entity_means(sample: Sample) -> tuple[Floats, list[str]]:
    """Each term's mean by entity, and the terms that are not constant within entities."""
    periods = np.bincount(sample.entity)
    means, varying = np.empty((len(periods), len(sample.terms))), []
    for index, (term, values) in enumerate(zip(sample.terms, sample.columns[:-1], strict=True)):
        means[:, index] = np.bincount(sample.entity, values) / periods
        if not np.allclose(values, means[sample.entity, index], rtol=ROUNDING, atol=0):
            varying.append(term)
    return means, varying
