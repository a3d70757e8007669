"""Covariances of least-squares estimates, for the fixed-effects and the GCT regressions alike.

`bread` is (X′WX)⁻¹, and a score is the sum of w·e·x over the rows of one period or one entity.
"""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from bubblewatch.batch.panel.layout import listing
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats, Integers

# Below this many periods, Driscoll-Kraay t-tests reject a true null far more often than they should.
FEW_PERIODS = 30
FEW_EFFECTIVE = 10
# A column is collinear if the ones before it leave less than this share of its sum of squares unexplained.
COLLINEAR = 1e-11
CANCELLED = 1e-12


def driscoll_kraay(bread: Floats, scores: Floats, positions: Integers, lags: int) -> Floats:
    """Driscoll and Kraay (1998), as (A-10) of Hoechle and Zimmermann (2007), from one score a period.

    Periods j steps apart in `positions` (ascending) get Bartlett's weight 1 − j/(lags + 1), so a gap in the
    calendar counts. There is no degrees-of-freedom correction. On a single series this is Newey-West.
    """
    influence = scores @ bread.T
    covariance = influence.T @ influence
    for offset in range(1, min(lags, len(scores) - 1) + 1):
        weights = np.maximum(1 - (positions[offset:] - positions[:-offset]) / (lags + 1), 0.0)
        lagged = (influence[offset:].T * weights) @ influence[:-offset]
        covariance += lagged + lagged.T
    return covariance


def clustered(bread: Floats, scores: Floats) -> Floats:
    """Arellano (1987) from one score an entity; White (1980) when each entity is a single row."""
    return bread @ (scores.T @ scores) @ bread.T


def without_rounding(covariance: Floats, ordinary: Floats) -> Floats:
    """Zero for the variances that are mere rounding error beside the `ordinary` ones.

    Scores cancel in every period when a regressor is the mean of y, as an equally weighted market is.
    """
    real = np.diag(covariance) > CANCELLED * np.diag(ordinary)
    return np.asarray(covariance * np.outer(real, real))


def choose_lags(lags: int | None, periods: int) -> int:
    """`lags`, or by default Newey and West's (1994) floor(4·(T/100)^(2/9))."""
    if lags is None:
        return int(4 * (periods / 100) ** (2 / 9))
    if not isinstance(lags, Integral) or not 0 <= lags <= 10**9:
        raise InputError(f"lags must be a whole number from 0 to 10⁹, not {lags}")
    return int(lags)


def period_warnings(periods: int, lags: int) -> list[str]:
    """Why Driscoll-Kraay errors, whose only sample size is the number of periods, should be doubted."""
    warnings = []
    if periods < FEW_PERIODS:
        warnings.append(
            f"Only {periods} periods: that is too few for Driscoll-Kraay errors, which tend to be too small "
            f"below about {FEW_PERIODS} periods, however many entities there are."
        )
    if 4 * lags > periods:
        warnings.append(
            f"{lags} lags are many for {periods} periods, and make Driscoll-Kraay errors too small; "
            f"the default is {choose_lags(None, periods)}."
        )
    return warnings


def concentration_warnings(names: Sequence[str], variation: Floats, errors: str, groups: str) -> list[str]:
    """For the regressors whose `variation` (period or unit, regressor) lies in very few of the `groups`.

    Least squares fits those few almost exactly, so their scores, all that robust errors see, are near zero.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        effective = variation.sum(axis=0) ** 2 / (variation**2).sum(axis=0)
    limit = min(FEW_EFFECTIVE, len(variation) / 4)
    few = [f"{name!r} ({count:.0f})" for name, count in zip(names, effective, strict=True) if count < limit]
    warning = (
        f"{errors} errors are far too small for a regressor that varies in one or a few {groups}, as these "
        f"do (with their effective number of {groups}): {listing(few)}. Do not rely on those p-values."
    )
    return [warning] if few else []


def invert(gram: Floats, names: Sequence[str], basis: Floats | None = None) -> Floats:
    """The inverse of X′X, or an error that names the collinear columns.

    If the columns were centred first, they are the named ones times `basis`.
    """
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 0, size, 1.0)
    correlation = gram / np.outer(size, size)
    if np.linalg.eigvalsh(correlation).min(initial=1.0) > COLLINEAR:
        return np.asarray(np.linalg.inv(correlation) / np.outer(size, size), dtype=np.float64)
    basis = np.eye(len(gram)) if basis is None else basis
    faults = []
    for column, null in _dependencies(correlation):
        shares = np.abs(basis @ (null / size)) * size
        others = [names[i] for i in np.flatnonzero(shares[:column] > 1e-5 * shares[column]).tolist()]
        fault = f"is a linear combination of {listing(others)}" if others else "is zero throughout"
        faults.append(f"{names[column]} {fault}")
    more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
    raise InputError(f"collinear columns: {'; '.join(faults[:3])}{more}. Leave one of each set out")


def _dependencies(correlation: Floats) -> list[tuple[int, Floats]]:
    """Each column that the earlier ones explain, with the weights that cancel it, by Gram-Schmidt."""
    remainders = np.eye(len(correlation))
    found = []
    for column in range(len(correlation)):
        remainder = remainders[:, column]
        products = remainder @ correlation
        left = products @ remainder
        if left <= 10 * COLLINEAR * len(correlation) * (remainder @ remainder):
            found.append((column, remainder))
        else:
            later = remainders[:, column + 1 :]
            later -= np.outer(remainder, products @ later / left)
    return found
