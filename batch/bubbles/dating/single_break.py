"""When a random walk turned explosive: the three estimators of Homm (2012, section 1.4)."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.sample import Observed, as_sample
from bubblewatch.batch.bubbles.simulators import whole_part
from bubblewatch.batch.bubbles.specification import Specification
from bubblewatch.batch.bubbles.statistics import TRIM, SingleBreak
from bubblewatch.batch.presentation import Result, each_column
from bubblewatch.engine.numerics.rows import Floats

# Upper 5% points of the limiting Dickey-Fuller distribution: without a constant, and after detrending.
_DF_THRESHOLD = 1.28
_DETRENDED_DF_THRESHOLD = -0.94


@dataclass(frozen=True)
class BreakDate(Result):
    """An index label, its position, and τ, that position over T. All are None if there is a `reason`."""

    date: Hashable | None
    position: int | None
    fraction: float | None
    reason: str | None = None


@dataclass(frozen=True)
class BreakDates(Result):
    """`chow` is the most accurate; `phillips` tends to be early and `busetti_taylor` late (Table 1.4)."""

    phillips: BreakDate
    busetti_taylor: BreakDate
    chow: BreakDate
    _observed: Observed | None = field(default=None, repr=False, compare=False)

    def to_frame(self) -> pd.DataFrame:
        """One row per estimator."""
        rows = {name: getattr(self, name)._figures() for name in ("chow", "phillips", "busetti_taylor")}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")


def _argmax(paths: Floats) -> Floats:
    undefined = np.isnan(paths)
    return np.where(undefined.all(axis=1), np.nan, np.where(undefined, -np.inf, paths).argmax(axis=1))


def phillips_positions(z: Floats, trim: float = TRIM, threshold: float = _DF_THRESHOLD) -> Floats:
    """(1.25) for each standardised row: the first [τT] with DF_τ above the threshold, or NaN."""
    above = SingleBreak("sup_df", trim).paths(z) > threshold
    return np.where(above.any(axis=1), above.argmax(axis=1), np.nan)


def busetti_taylor_positions(z: Floats, trim: float = TRIM) -> Floats:
    """(1.26): where the squared changes after [τT] most outweigh those before it."""
    steps = z.shape[1] - 1
    k = np.arange(max(whole_part(trim, steps), 1), min(whole_part(1 - trim, steps), steps - 1) + 1)
    squares = np.diff(z) ** 2
    before = np.cumsum(squares, axis=1)[:, k - 1] / k**2
    after = np.cumsum(squares[:, ::-1], axis=1)[:, steps - k - 1] / (steps - k) ** 2
    positions: Floats = k[0] + _argmax(after / np.where(before > 0, before, np.nan))
    return positions


def chow_positions(z: Floats, trim: float = TRIM) -> Floats:
    """(1.27): where DFC_τ is largest, which is the maximum-likelihood date."""
    return _argmax(SingleBreak("sup_dfc", trim).paths(z))


@each_column
def break_dates(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BreakDates:
    """When a random walk turned explosive, by the three estimators of Homm (2012, section 1.4).

    They assume one break and a series that is still explosive at its end. They test nothing.

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import break_dates, simulators
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> break_dates(y).chow.position  # the truth is 140
    146
    """
    sample, trim = as_sample(y, detrend), Specification(trim=trim).trim
    z, skipped = sample.values[np.newaxis], sample.observed.skipped if sample.observed else 0
    threshold = _DETRENDED_DF_THRESHOLD if detrend else _DF_THRESHOLD

    def dated(positions: Floats, reason: str) -> BreakDate:
        if np.isnan(positions[0]):
            return BreakDate(None, None, None, reason)
        position = int(positions[0])
        return BreakDate(sample.index[position], skipped + position, position / (len(sample) - 1))

    return BreakDates(
        dated(
            phillips_positions(z, trim, threshold), f"the recursive DF statistic never exceeds {threshold}"
        ),
        dated(busetti_taylor_positions(z, trim), "the series is flat before every candidate date"),
        dated(chow_positions(z, trim), "the series is flat or fitted exactly after every candidate date"),
        sample.observed,
    )
