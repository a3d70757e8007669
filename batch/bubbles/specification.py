"""From a test's name and the user's options to the statistic that is computed."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bubblewatch.batch.bubbles.lag_order import DEFAULT_MAX_LAGS, RULES, Lags, check_lags, choose_lags
from bubblewatch.batch.bubbles.simulators import whole_part
from bubblewatch.batch.bubbles.statistics import (
    SIGN_NAMES,
    SINGLE_BREAK_NAMES,
    TITLES,
    TRIM,
    BackwardAdf,
    ForwardAdf,
    PanelAdf,
    SignAdf,
    SingleBreak,
    Statistic,
    default_window,
)
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

TEST_NAMES = ("sup_df", "sup_adf", "sup_dfc", "sup_bt", "sup_b", "sup_k", "gsadf")
# The sign-based tests run when they are named: drift alone makes the plain one reject.
KNOWN_NAMES = (*TEST_NAMES, *SIGN_NAMES)
MAX_GSADF_OBSERVATIONS = 200_000
_MAX_GSADF_SECONDS = 60.0
_ROWS_PER_CHOSEN_LAG = 4


def check_name(name: str) -> None:
    if name not in KNOWN_NAMES:
        raise InputError(f"there is no test {name!r}: choose from {', '.join(KNOWN_NAMES)}")


@dataclass(frozen=True)
class Specification:
    """`lags`, `max_lags` and `min_window` concern supADF and GSADF; `trim` is τ₀ of all but GSADF."""

    lags: Lags = 0
    max_lags: int | None = None
    min_window: int | None = None
    trim: float = TRIM

    def __post_init__(self) -> None:
        if self.lags not in RULES:
            check_lags(self.lags)
        if self.max_lags is not None:
            check_lags(self.max_lags)
        if self.min_window is not None and not (
            isinstance(self.min_window, Integral) and self.min_window >= 3
        ):
            raise InputError(
                f"the smallest window must be a whole number of 3 or more, not {self.min_window}"
            )
        if not 0 < self.trim < 0.5:
            raise InputError(f"trim must be above 0 and below 0.5, not {self.trim}")

    def statistic(self, name: str, z: Floats) -> Statistic:
        """`z` is the series, or the panel, from which a rule chooses the lags."""
        if name in SINGLE_BREAK_NAMES:
            return SingleBreak(name, float(self.trim))
        observations = z.shape[-1]
        window = int(self.min_window or default_window(observations))
        lags = 0 if name in SIGN_NAMES else self._order(z, window)
        if name == "sup_adf" and self.min_window is None:
            window = max(whole_part(self.trim, observations - 1), lags + 5)
        if window < lags + 3:
            raise InputError(
                f"a window of {window} rows is too small for {lags} lags: lower --lags or raise --min-window"
            )
        if window > observations - 1 - lags:
            raise InputError(
                f"{observations} observations are too few for a window of {window} rows with {lags} lags: "
                "lower --min-window or --lags"
            )
        if name == "panel_gsadf":
            return PanelAdf(name, lags, window, len(z))
        if name in SIGN_NAMES:
            return SignAdf(name, lags, window)
        return (ForwardAdf if name == "sup_adf" else BackwardAdf)(name, lags, window)

    def _order(self, z: Floats, window: int) -> int:
        """A panel takes the largest order that the rule gives any of its series."""
        if not isinstance(self.lags, str):
            return int(self.lags)
        most = (
            min(DEFAULT_MAX_LAGS, window // _ROWS_PER_CHOSEN_LAG) if self.max_lags is None else self.max_lags
        )
        if 2 * most + 4 > z.shape[-1]:
            raise InputError(f"{z.shape[-1]} observations are too few to try {most} lags: lower --max-lags")
        return max(choose_lags(series, self.lags, most) for series in np.atleast_2d(z))


def over_limit(statistic: Statistic, observations: int) -> str | None:
    """Why a quadratic statistic will not be computed at this length, if so."""
    if not isinstance(statistic, BackwardAdf):
        return None
    if observations > MAX_GSADF_OBSERVATIONS:
        size = f"is limited to {MAX_GSADF_OBSERVATIONS:,} observations, and there are {observations:,}"
    elif statistic.seconds(observations) > _MAX_GSADF_SECONDS:
        size = f"would be too slow for {observations:,} observations with {statistic.lags} lags"
    else:
        return None
    return f"{TITLES[statistic.name]} takes quadratic time and {size}: use --resample, --start or --end"
