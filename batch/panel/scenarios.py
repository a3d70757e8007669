"""The simulated panels of Homm (2012, section 4.4.1): two regressors with slopes of one."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from bubblewatch.batch.panel.grid import Grid
from bubblewatch.batch.panel.periods import Calendar
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Scenario = Literal["S0", "S0-chi2", "S1", "S2", "S3", "S4"]
REGRESSORS = ("x1", "x2")
PERSISTENCE = 0.6
REGRESSOR_NOISE = 0.1**0.5

Rng = np.random.Generator
Draw = Callable[[Rng, int, int], Floats]


def _positive_factor(rng: Rng, units: int, periods: int) -> Floats:
    return np.outer(rng.uniform(0.1, 0.3, units), rng.standard_normal(periods))


def _cancelling_factor(rng: Rng, units: int, periods: int) -> Floats:
    signs = np.where(np.arange(units) < units // 2, -1.0, 1.0)
    return np.outer(signs * rng.uniform(0.2, 0.4, units), rng.standard_normal(periods))


def _normal(rng: Rng, units: int, periods: int) -> Floats:
    return rng.standard_normal((units, periods))


def _weakly_dependent(rng: Rng, units: int, periods: int) -> Floats:
    return (np.eye(units) + 0.5 * _normal(rng, units, units)) @ _normal(rng, units, periods)


def _scales(rng: Rng, units: int, df: int) -> Floats:
    return np.sqrt(rng.chisquare(df, (units, 1)) / df)


def _unequal(rng: Rng, units: int, periods: int) -> Floats:
    return _scales(rng, units, 2) * _normal(rng, units, periods)


def _skewed(rng: Rng, units: int, periods: int) -> Floats:
    return np.asarray(_scales(rng, units, 2) * (_normal(rng, units, periods) ** 2 - 1) / np.sqrt(2))


def _noise(rng: Rng, units: int, periods: int) -> Floats:
    return REGRESSOR_NOISE * _normal(rng, units, periods)


def _autoregressive(rng: Rng, units: int, periods: int) -> Floats:
    """Started in its stationary distribution, which the paper reaches by discarding 50 periods."""
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    responses = np.tril(PERSISTENCE ** np.abs(lags))
    responses[:, 1:] *= np.sqrt(1 - PERSISTENCE**2)
    return np.asarray(_scales(rng, units, 6) * (_normal(rng, units, periods) @ responses.T))


# The terms that add up to each regressor, and those that add up to the error.
_TERMS: dict[str, tuple[list[Draw], list[Draw]]] = {
    "S0": ([_positive_factor, _noise], [_unequal]),
    "S0-chi2": ([_positive_factor, _noise], [_skewed]),
    "S1": ([_positive_factor, _noise], [_positive_factor, _unequal]),
    "S2": ([_cancelling_factor, _autoregressive], [_cancelling_factor, _unequal]),
    "S3": ([_weakly_dependent, _autoregressive], [_weakly_dependent]),
    "S4": ([_positive_factor, _noise], [_positive_factor, _normal]),
}


def draw_grid(scenario: Scenario, units: int, periods: int, rng: Rng) -> Grid:
    """One panel from (4.6), with its own loadings and variances."""
    regressor, error = _TERMS[scenario]
    values = np.zeros((units, 1 + len(REGRESSORS), periods))
    for variable, terms in enumerate([error, *[regressor] * len(REGRESSORS)]):
        for term in terms:
            values[:, variable] += term(rng, units, periods)
    values[:, 0] = values.sum(axis=1) + rng.normal(1.0, 1.0, (units, 1))
    calendar = Calendar("period", np.arange(periods), np.arange(periods))
    return Grid(values, np.ones((units, periods), dtype=bool), REGRESSORS, pd.RangeIndex(units), calendar)


def simulate_dependent_panel(
    units: int, periods: int, scenario: Scenario = "S1", *, rng: Rng | int | None = None
) -> pd.DataFrame:
    """A long table with the columns unit, period, y, x1 and x2.

    Args:
        units: The number of units.
        periods: The number of periods.
        scenario: The errors are independent ("S0"; skewed in "S0-chi2"), positively correlated ("S1"; of one
            variance in "S4"), correlated with signs that cancel ("S2"), or weakly dependent ("S3").
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulate_dependent_panel
    >>> simulate_dependent_panel(units=10, periods=20, rng=1).shape
    (200, 5)
    """
    if scenario not in _TERMS or min(units, periods) < 1:
        raise InputError(f"give at least one unit and period, and a scenario among {', '.join(_TERMS)}")
    values = draw_grid(scenario, units, periods, np.random.default_rng(rng)).values
    index = pd.MultiIndex.from_product([range(units), range(periods)], names=["unit", "period"])
    rows = values.swapaxes(1, 2).reshape(units * periods, -1)
    return pd.DataFrame(rows, index=index, columns=["y", *REGRESSORS]).reset_index()
