"""Value at risk and expected shortfall over several bars. docs/evaluation/stress.md has the evidence.

Each later bar's variance is the next bar's, drawn towards the mean square of the last `WINDOW` steps, as in the
forecasts of a GARCH(1, 1) model (Bollerslev 1986). Markets that close at different hours echo each other a bar
later, so a positive autocorrelation adds to the sum, as in the variance ratio of Lo and MacKinlay (1988). The
tails stay those of one bar.
"""

from itertools import compress
from typing import Any

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.columns import Columns
from bubblewatch.engine.risk.books.scenarios import Scenarios
from bubblewatch.engine.risk.books.valuation import Fields, Valuation
from bubblewatch.engine.risk.tail_risk import WINDOW

LONGEST_HORIZON = 60
PERSISTENCE = 0.97
_SCALED = ("volatility", "value_at_risk", "expected_shortfall", "allowance")
_OPTIONS = (
    "Over a horizon, options count as they do in one bar. Their curvature and the passing of time are left out: "
    "a scenario reprices them in full."
)


def check_horizon(bars: int) -> None:
    if not (isinstance(bars, int | np.integer) and 1 <= bars <= LONGEST_HORIZON):
        raise InputError(
            f"the horizon must be from 1 to {LONGEST_HORIZON} bars, which is as far as it was tested, not {bars}"
        )


def horizon_scales(steps: Floats, volatility: Floats, bars: int) -> Floats:
    """The volatility over `bars` as a multiple of the next bar's, which `volatility` has after each step."""
    squares, products = _recent_sums(steps**2), _recent_sums(steps * np.append(0.0, steps[:-1]))
    usual = squares / np.minimum(np.arange(1, len(steps) + 1), WINDOW)
    ratio = np.divide(usual, volatility**2, out=np.ones(len(steps)), where=volatility > 0)
    echo = np.divide(products, squares, out=np.zeros(len(steps)), where=squares > 0).clip(0.0, 1.0)
    lasting = float(np.sum(PERSISTENCE ** np.arange(bars)))
    return np.asarray(np.sqrt((lasting + (bars - lasting) * ratio) * (1.0 + 2.0 * echo * (1.0 - 1.0 / bars))))


def _recent_sums(terms: Floats) -> Floats:
    return np.convolve(terms, np.ones(WINDOW))[: len(terms)] if len(terms) else terms


def over_horizon(fields: Fields, valuation: Valuation, bars: int) -> Fields:
    """The valuation's `book` or `summary`, with its risk over `bars`. Its limits stay on one bar."""
    check_horizon(bars)
    if bars == 1:
        return fields
    measured, scale = list(compress(valuation.holdings, valuation.measured)), float(np.sqrt(bars))
    if fields.get("volatility"):
        gains = Scenarios(Columns(measured), align(measured).periods[-WINDOW - 1 :]).gains.sum(axis=0)
        scale = float(horizon_scales(gains, np.full(len(gains), fields["volatility"]), bars)[-1])
    notes = [*fields["notes"], *[_OPTIONS] * any(it.option for it in measured)]
    return dict(_scaled(fields, scale), horizon=bars, notes=notes)


def _scaled(value: Any, scale: float) -> Any:
    """Contributions keep their shares, so that they still sum to the book's figure."""
    if isinstance(value, list):
        return [_scaled(it, scale) for it in value]
    if isinstance(value, dict):
        return {
            name: it and it * scale if name in _SCALED else _scaled(it, scale) for name, it in value.items()
        }
    return value
