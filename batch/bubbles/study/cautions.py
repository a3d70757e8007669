"""Signs that a series is too unlike a Gaussian random walk for its p-values to be taken at face value."""

import math
from collections.abc import Mapping

import numpy as np

from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.sample import as_sample
from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.engine.numerics.rows import Floats

_UNCHANGED_SHARE = 0.25
_DRIFT_ERRORS = 1.96
# These two signs must be large enough to matter, and significant at 1%.
_VARIANCE_PROFILE_GAP = 0.15
_AUTOCORRELATION = 0.2
_KOLMOGOROV_1_PERCENT = 1.63
_NORMAL_1_PERCENT = 2.58


def unchanged_share(y: Floats) -> float | None:
    """The share of observations that repeat the one before, if it is too large for a Gaussian walk."""
    share = float(np.mean(y[1:] == y[:-1]))
    return share if share > _UNCHANGED_SHARE else None


def drift_may_explain(y: Floats, tests: Mapping[str, Inference]) -> bool:
    """Whether the series trends, and of the tests only those without a constant, which a trend fools, reject."""
    rejecting = {name for name, each in tests.items() if each.rejects}
    changes = np.diff(as_sample(y).values)
    trends = abs(changes.mean()) > _DRIFT_ERRORS * changes.std() / math.sqrt(changes.size)
    return bool(trends and rejecting and rejecting.isdisjoint(("sup_adf", "gsadf", "demeaned_sign_gsadf")))


def sign_note(tests: Mapping[str, Inference]) -> str | None:
    """What the sign-based tests add to the verdict. The demeaned one is there if the plain one rejects."""
    if (demeaned := tests.get("demeaned_sign_gsadf")) is None or demeaned.rejects is None:
        return None
    if demeaned.rejects:
        return "Both sign tests reject, which neither shifting volatility nor steady drift explains."
    return "The sign test rejects, but not once it is demeaned: steady drift can explain that."


def cautions(y: Floats, lags: int, plan: Simulation) -> list[str]:
    changes = np.diff(as_sample(y).values)
    found = []
    if plan.method != "wild" and (unchanged := unchanged_share(y)):
        found.append(
            f"{unchanged:.0%} of the observations repeat the one before. The first moves after a flat "
            "stretch look explosive: leave it out with --start, or use --method wild."
        )
    centred = changes - changes.mean()
    squares = centred**2
    # The variance profile of Cavaliere and Taylor (2007) is the diagonal when volatility is constant.
    gap = np.abs(np.cumsum(squares) / squares.sum() - np.arange(1, squares.size + 1) / squares.size).max()
    chance = _KOLMOGOROV_1_PERCENT * math.sqrt(2 / squares.size)
    if plan.method != "wild" and gap > max(_VARIANCE_PROFILE_GAP, chance):
        found.append(
            "Volatility shifts over the sample, which by itself can make these tests reject. "
            "Check with --method wild, which allows for it."
        )
    correlation = float((centred[1:] * centred[:-1]).sum() / squares.sum())
    if plan.method != "sieve" and correlation > max(
        _AUTOCORRELATION, _NORMAL_1_PERCENT / math.sqrt(squares.size)
    ):
        remedy = "Only supADF and GSADF allow for it, by their lags" if lags else "Check with --lags bic"
        found.append(
            f"Successive changes are correlated ({correlation:.2f}), which by itself can make these tests "
            f"reject. {remedy}; --method sieve allows for it in all of them."
        )
    return found
