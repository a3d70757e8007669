"""The two passes over the rows. All of a period's rows share x, so the design z ⊗ x is never built.

`columns` is (variable, row) with y last, and is read less `centre`. Empty `weights` stand for ones.
"""

import numpy as np

from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.rows import Floats, Integers

UNWEIGHTED = np.empty(0)


def group_moments(columns: Floats, centre: Floats, weights: Floats, group: Integers, groups: int) -> Floats:
    """Σ w·a·a′ in each group, for a = (1, the row's centred columns)."""
    lower = np.zeros((groups, len(columns) + 1, len(columns) + 1))
    _add_moments(columns, centre, weights, group, np.ones(len(columns) + 1), lower)
    return lower + np.tril(lower, -1).mT


@kernel
def _add_moments(
    columns: Floats, centre: Floats, weights: Floats, group: Integers, row: Floats, lower: Floats
) -> None:
    for index in range(len(group)):
        weight = weights[index] if len(weights) else 1.0
        for variable in range(len(columns)):
            row[variable + 1] = columns[variable, index] - centre[variable]
        own = group[index]
        for a in range(len(row)):
            weighted = weight * row[a]
            for b in range(a + 1):
                lower[own, a, b] += weighted * row[b]


@kernel
def add_scores(
    columns: Floats,
    centre: Floats,
    weights: Floats,
    entity: Integers,
    period: Integers,
    x: Floats,
    premia: Floats,
    by_entity: Floats,
    by_period: Floats,
) -> float:
    """Add Σ w·e·(z ⊗ x) to `by_entity` and Σ w·e·z to `by_period`, and return Σ w·e².

    `premia` is (period, term): the fitted return of one unit of each term of z, the constant first.
    """
    terms = len(columns) - 1
    squares = 0.0
    for index in range(len(period)):
        h, t = entity[index], period[index]
        residual = columns[terms, index] - centre[terms] - premia[t, 0]
        for q in range(terms):
            residual -= premia[t, q + 1] * (columns[q, index] - centre[q])
        weighted = residual * weights[index] if len(weights) else residual
        squares += weighted * residual
        for q in range(terms + 1):
            score = weighted * (columns[q - 1, index] - centre[q - 1]) if q else weighted
            by_period[t, q] += score
            for s in range(x.shape[1]):
                by_entity[h, q, s] += score * x[t, s]
    return squares
