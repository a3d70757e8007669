"""The number of lagged changes in an autoregression: given, or chosen from the whole sample."""

from numbers import Integral
from typing import Literal

import numpy as np

from bubblewatch.batch.bubbles.statistics import design
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Lags = int | Literal["aic", "bic", "gts"]

RULES = ("aic", "bic", "gts")
MAX_LAGS = 24
DEFAULT_MAX_LAGS = 12
_TWO_SIDED_5_PERCENT = 1.959964


def check_lags(lags: object) -> int:
    if isinstance(lags, bool) or not isinstance(lags, Integral) or not 0 <= int(lags) <= MAX_LAGS:
        raise InputError(f"lags must be a whole number from 0 to {MAX_LAGS}, aic, bic or gts, not {lags!r}")
    return int(lags)


def choose_lags(y: Floats, rule: str, most: int, *, with_level: bool = True) -> int:
    """Every order from 0 to `most` is fitted to the same rows of (1.34).

    "aic" minimises Akaike's criterion and "bic" Schwarz's. "gts", general to specific, drops the last lag
    until it is significant at 5%. Without the level, the model is an autoregression of the changes.
    """
    rows = design(y, most)
    always = [0, -2] if with_level else [0]
    # In the QR factor of [regressors, Δy], each entry of the last column is what one more regressor explains.
    explained = np.asarray(np.linalg.qr(rows[:, [*always, *range(1, most + 1), -1]], mode="r"))[:, -1] ** 2
    residual = np.cumsum(explained[::-1])[::-1][len(always) :]
    residual = np.maximum(residual, np.finfo(float).eps * explained.sum() + np.finfo(float).tiny)
    orders = np.arange(most + 1)
    if rule != "gts":
        penalty = 2 if rule == "aic" else np.log(len(rows))
        return int(np.argmin(len(rows) * np.log(residual) + orders * penalty))
    variance = residual / (len(rows) - len(always) - orders)
    significant = explained[len(always) : -1] > _TWO_SIDED_5_PERCENT**2 * variance[1:]
    return int(orders[1:][significant].max(initial=0))
