"""A series as the tests need it: checked, started at zero or detrended, and on the kernels' scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.kernels.window_sums import ROUNDING, SCALE
from bubblewatch.batch.missing_values import known_stretch
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

MIN_OBSERVATIONS = 20
MAX_OBSERVATIONS = 2_000_000
_LABELLED = (pd.Series, pd.DataFrame)
_DATED = (pd.DatetimeIndex, pd.PeriodIndex)


@dataclass(frozen=True, eq=False)
class Observed:
    """A series as it was given, but for missing values at its ends, of which `skipped` came first.

    `scaled` is `values` times a power of two: exact, and small enough for no square to overflow.
    """

    values: Floats
    scaled: Floats
    index: "pd.Index[Any] | range"
    skipped: int = 0

    @property
    def series(self) -> "pd.Series[float]":
        return pd.Series(self.values, self.index)

    def between(self, part: slice) -> "Observed":
        return Observed(self.values[part], self.scaled[part], self.index[part])


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` runs over time on its last axis (a panel has a series a row), and `index` labels the times."""

    values: Floats
    index: "pd.Index[Any]"
    detrended: bool
    observed: Observed | None = None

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


def check_length(observations: int, fewest: int = MIN_OBSERVATIONS) -> None:
    if observations < fewest:
        raise InputError(f"the tests need at least {fewest} observations, and there are {observations}")
    if observations > MAX_OBSERVATIONS:
        raise InputError(
            f"{observations:,} observations are over the limit of {MAX_OBSERVATIONS:,}: "
            "use --resample, --start or --end"
        )


def as_observed(y: ArrayLike, fewest: int = MIN_OBSERVATIONS) -> Observed:
    """One series, oldest first. A pandas index is kept; other input is labelled by position."""
    try:
        given = y.to_numpy() if isinstance(y, pd.Series) else np.asarray(y)
        if given.dtype.kind in "cmM":
            raise TypeError("they are complex" if given.dtype.kind == "c" else "they are times")
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the series must hold real numbers: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"expected one series, not an array of shape {values.shape}")
    index = y.index if isinstance(y, _LABELLED) else range(values.size)
    known = known_stretch(values)
    if known != slice(0, values.size):
        values, index = values[known], index[known]
    check_length(values.size, fewest)
    if isinstance(index, _DATED) and not index.is_monotonic_increasing:
        raise InputError("the dates must run from oldest to newest: sort the series first")
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(
            f"the value at {index[int(np.isfinite(values).argmin())]} is missing or infinite; "
            "dropna() closes a gap"
        )
    if low == high:
        raise InputError("the series is constant")
    scale = 2.0 ** -max(math.frexp(max(high, -low))[1], -1000)
    return Observed(values, values * scale, index, known.start)


def as_sample(y: ArrayLike, detrend: bool = False) -> Sample:
    observed = as_observed(y)
    changes = observed.scaled[1:] - observed.scaled[:-1]
    if changes.max() - changes.min() <= ROUNDING / SCALE:
        raise InputError("the series is a straight line, so there is no variation to test")
    index = pd.RangeIndex.from_range(observed.index) if isinstance(observed.index, range) else observed.index
    return Sample(standardise(observed.scaled, detrend), index, detrend, observed)


def as_panel(panel: "ArrayLike | pd.DataFrame", detrend: bool = False) -> Sample:
    """A panel with one series per column, over the stretch in which all of them have begun and none ended."""
    if np.ndim(panel) != 2 or np.shape(panel)[1] < 2:
        raise InputError("a panel needs at least two series, one a column")
    frame = panel if isinstance(panel, pd.DataFrame) else pd.DataFrame(np.asarray(panel))
    frame = frame.iloc[known_stretch(np.where(frame.isna().any(axis=1), np.nan, 0.0))]
    members = []
    for name, column in frame.items():
        try:
            members.append(as_sample(column, detrend).values)
        except InputError as error:
            raise InputError(f"series {name}: {error}") from None
    return Sample(np.stack(members), frame.index, detrend)
