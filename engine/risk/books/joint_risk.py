"""A book's risk from its positions' joint returns, and each position's share of it."""

import heapq
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bubblewatch.engine.numerics.compilation import kernel
from bubblewatch.engine.numerics.periods import YEAR
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.engine.risk.aumann_serrano import sample_risk
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS, Holding
from bubblewatch.engine.risk.books.market import History
from bubblewatch.engine.risk.books.scenarios import Scenarios
from bubblewatch.engine.risk.tail_risk import (
    TAIL,
    TAIL_STATE,
    WINDOW,
    measure_tail,
    tail_multiples,
    update_tail,
    variance_weights,
)

_LARGEST = 100


class Monitoring(Protocol):
    """What a book takes from the monitor's `Settings`."""

    @property
    def var_level(self) -> float: ...
    @property
    def risk_window(self) -> int: ...
    @property
    def risk_free_rate(self) -> float: ...
    @property
    def ruin_probability(self) -> float: ...
    @property
    def limit_hysteresis(self) -> float: ...


class JointRisk(NamedTuple):
    figures: dict[str, Any]  # fields of `schemas.books.Book`
    contributions: dict[str, Floats]  # by figure, then by position


def joint_risk(
    columns: Columns, periods: Integers, monitor: Monitoring, benchmark: History | None = None
) -> JointRisk:
    """A symbol's estimators, applied to what today's positions would have gained in each aligned return.

    Each figure doubles when all positions do, so by Euler's theorem it is the sum over positions of size times
    derivative. Those terms are the contributions. With a `benchmark`, each position's `beta` is beside them.
    """
    scenarios, values = Scenarios(columns, periods), columns.values
    gains = scenarios.gains
    totals = gains.sum(axis=0)
    recent = gains[:, -WINDOW:]
    total = totals[-WINDOW:]
    weighted = variance_weights(total) * total
    volatility = math.sqrt(weighted @ total)
    shares = recent @ weighted / volatility if volatility else np.zeros(len(values))
    multiples = dict(
        zip(("value_at_risk", "expected_shortfall"), tail_multiples(monitor.var_level), strict=True)
    )
    contributions = {name: multiple * shares for name, multiple in multiples.items()}
    if benchmark and (slopes := _slopes(recent, periods[-WINDOW - 1 :], benchmark)) is not None:
        contributions["beta"] = np.divide(slopes, values, out=np.zeros(len(values)), where=values != 0)

    interest = np.expm1(math.log1p(monitor.risk_free_rate) * np.diff(periods) / YEAR)
    gains, interest = gains[:, -monitor.risk_window :], interest[-monitor.risk_window :]
    excess = totals[-monitor.risk_window :] - values.sum() * interest
    risk = sample_risk(excess, monitor.ruin_probability)
    if risk.as_index is not None:
        tilt = np.exp(-excess / risk.as_index)
        tilted = gains @ tilt - values * (interest @ tilt)
        contributions["as_index"] = risk.as_index * tilted / tilted.sum()

    worth = scenarios.worth[-WINDOW - 1 :]
    figures = {name: multiple * volatility for name, multiple in multiples.items()}
    figures |= {name: getattr(risk, name) for name in ("as_index", "epm", "required_capital", "reason")}
    figures |= {"volatility": volatility, "drawdown": max(float(worth.max() - values.sum()), 0.0)}
    return JointRisk(figures | {"observations": len(total)}, contributions)


def _slopes(gains: Floats, periods: Integers, benchmark: History) -> Floats | None:
    """Of each position's gains on the benchmark's returns, by least squares over the returns that both have."""
    has_close = np.isin(periods, benchmark.closed_periods)
    shared = has_close[1:] & has_close[:-1]
    closes = benchmark.adjusted[benchmark.places(periods)]
    if np.count_nonzero(shared) < FEWEST_RETURNS or not closes[has_close].min() > 0:
        return None
    returns, centred = closes[1:][shared] / closes[:-1][shared] - 1.0, np.zeros(len(shared))
    centred[shared] = returns - returns.mean()
    return np.asarray(gains @ centred / (centred @ centred)) if centred.any() else None


def _own_value_at_risk(holding: Holding, level: float) -> float | None:
    """Of a position held alone, on its own calendar. None with too few returns."""
    if holding.value is None or holding.periods is None or len(holding.periods) <= FEWEST_RETURNS:
        return None
    [gains] = Scenarios(Columns([holding]), holding.periods[-WINDOW - 1 :]).gains
    return tail_multiples(level)[0] * math.sqrt(variance_weights(gains) @ gains**2)


def allowances(unmeasured: Sequence[Holding], book: Sequence[Holding], level: float) -> list[float | None]:
    """A cautious stand-in for each position's value at risk, with no credit for hedging or diversification.

    It is the position's own. Without the history for that, the position is taken to be as risky for its size
    as the riskiest of the book's largest.
    """
    own = [_own_value_at_risk(holding, level) for holding in unmeasured]
    lacking = [i for i, holding in enumerate(unmeasured) if not own[i] and holding.value is not None]
    priced = [holding for holding in book if lacking and holding.history and not holding.history.levels]
    largest = heapq.nlargest(_LARGEST, priced, key=lambda holding: abs(holding.value or 0.0))
    shares = [(_own_value_at_risk(it, level) or 0.0) / abs(it.value) for it in largest if it.value]
    for i in lacking:
        own[i] = max(shares, default=0.0) * abs(unmeasured[i].value or 0.0) or None
    return own


@kernel
def _follow(steps: Floats, multiples: Floats, state: Rows, figures: Rows) -> None:
    for t in range(1, steps.size):
        update_tail(state[0], steps, t)  # type: ignore[arg-type]
        measure_tail(figures[t - 1], state[0], multiples, True, FEWEST_RETURNS)


def past_forecasts(gains: Floats, level: float) -> Rows:
    """The `TAIL` figures, in money, after each of a book's gains."""
    figures = np.zeros(len(gains), TAIL)
    _follow(np.append(0.0, gains), np.array(tail_multiples(level)), np.zeros(1, TAIL_STATE), figures)
    return figures
