"""A series as the tests need it: checked, started at zero or detrended, and on the kernels' scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.kernels.window_sums import ROUNDING, SCALE
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

MIN_OBSERVATIONS = 20
MAX_OBSERVATIONS = 2_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` runs over time on its last axis (a panel has a series a row), and `index` labels the times."""

    values: Floats
    index: "pd.Index[Any]"
    detrended: bool

    def __len__(self) -> int:
        return len(self.index)


def standardise(y: Floats, detrend: bool) -> Floats:
    """y − y₀, or the residuals on a constant and a trend, rescaled. No statistic depends on the scale.

    The residuals keep their first value: subtracting it does not give Table 1.1(b) of Homm (2012).
    """
    z = y - y[..., :1]
    reach = np.abs(z).max(axis=-1, keepdims=True)
    z *= SCALE / np.where(reach > 0, reach, 1.0)
    if detrend:
        time = np.arange(z.shape[-1]) - (z.shape[-1] - 1) / 2
        slope = (z * time).sum(axis=-1, keepdims=True) / (time * time).sum()
        z -= z.mean(axis=-1, keepdims=True) + slope * time
    return z


def check_length(observations: int) -> None:
    if observations < MIN_OBSERVATIONS:
        raise InputError(
            f"the tests need at least {MIN_OBSERVATIONS} observations, and there are {observations}"
        )
    if observations > MAX_OBSERVATIONS:
        raise InputError(
            f"{observations:,} observations are over the limit of {MAX_OBSERVATIONS:,}: "
            "use --resample, --start or --end"
        )


def as_sample(y: ArrayLike, detrend: bool = False) -> Sample:
    """One series, oldest first. A pandas index is kept; other input is labelled by position."""
    try:
        if np.iscomplexobj(y):
            raise TypeError("they are complex")
        values = np.asarray(y, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the series must hold real numbers: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"expected one series, not an array of shape {values.shape}")
    check_length(values.size)
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else pd.RangeIndex(values.size)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing:
        raise InputError("the dates must run from oldest to newest: sort the series first")
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"the value at {index[int(np.isfinite(values).argmin())]} is missing or infinite")
    if low == high:
        raise InputError("the series is constant")
    values = np.ldexp(values, -math.frexp(max(high, -low))[1])  # exact, and differences cannot overflow
    changes = values[1:] - values[:-1]
    if changes.max() - changes.min() <= ROUNDING / SCALE:
        raise InputError("the series is a straight line, so there is no variation to test")
    return Sample(standardise(values, detrend), index, detrend)


def as_panel(panel: "ArrayLike | pd.DataFrame", detrend: bool = False) -> Sample:
    """A balanced panel with a series a column."""
    if np.ndim(panel) != 2 or np.shape(panel)[1] < 2:
        raise InputError("a panel needs at least two series, one a column")
    frame = panel if isinstance(panel, pd.DataFrame) else pd.DataFrame(np.asarray(panel))
    members = []
    for name, column in frame.items():
        try:
            members.append(as_sample(column, detrend).values)
        except InputError as error:
            raise InputError(f"series {name}: {error}") from None
    return Sample(np.stack(members), frame.index, detrend)
