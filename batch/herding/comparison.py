"""What the gap between H2 and H1 depends on: Table 9 of Frey, Herbst and Walter (2012)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from bubblewatch.batch.herding.estimates import ROUNDING
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

REGRESSORS = ("mean_trades", "h2", "stock_periods")
TERMS = ("intercept", *REGRESSORS)


@dataclass(frozen=True)
class HerdingComparison(Result):
    """Panel A regresses H2 − H1 on `TERMS` by OLS. Panel B is Spearman's correlation of H1 and H2."""

    groups: int
    mean_gap: float
    coefficients: dict[str, float] | None
    std_errors: dict[str, float] | None
    r_squared: float | None
    rank_correlation: float | None
    rank_pvalue: float | None
    reason: str | None

    def to_frame(self) -> pd.DataFrame:
        """The regression's terms, with NaN if it is undefined."""
        columns = {"estimate": self.coefficients, "std_error": self.std_errors}
        return pd.DataFrame(columns, index=pd.Index(TERMS, name="term"), dtype=float)


def compare_herding_measures(groups: pd.DataFrame) -> HerdingComparison:
    """Table 9 for `groups` from `herding_by_group` or `herding_by_intensity`, each one observation.

    >>> from bubblewatch.batch import compare_herding_measures, herding_by_group
    >>> from bubblewatch.batch import measure_herding, simulate_trade_counts
    >>> result = measure_herding(simulate_trade_counts(delta=0.15, rng=1))
    >>> compare_herding_measures(herding_by_group(result, "period")).mean_gap > 0
    True
    """
    if groups.empty or not {"h1", *REGRESSORS} <= set(groups.columns):
        raise InputError(f"the comparison needs at least one group, with h1, {', '.join(REGRESSORS)}")
    gap = (groups["h2"] - groups["h1"]).to_numpy()
    design = np.column_stack([np.ones(len(groups)), groups[list(REGRESSORS)].to_numpy(dtype=float)])
    reasons = []

    coefficients = std_errors = r_squared = None
    if len(groups) <= len(TERMS):
        reasons.append(f"the regression needs {len(TERMS) + 1} groups")
    elif np.linalg.matrix_rank(design) < len(TERMS) or np.ptp(gap) <= ROUNDING:
        reasons.append("the groups vary too little in trades, size or herding for the regression")
    else:
        projection = np.linalg.pinv(design)
        estimates = projection @ gap
        squared_residuals = float(np.sum((gap - design @ estimates) ** 2))
        variances = squared_residuals / (len(gap) - len(TERMS)) * np.sum(projection**2, axis=1)
        coefficients = dict(zip(TERMS, estimates.tolist(), strict=True))
        std_errors = dict(zip(TERMS, np.sqrt(variances).tolist(), strict=True))
        r_squared = 1 - squared_residuals / float(np.sum((gap - gap.mean()) ** 2))

    correlation = pvalue = None
    if len(groups) < 3 or groups[["h1", "h2"]].nunique().min() < 2:
        reasons.append("the rank correlation needs 3 groups, not all equal")
    else:
        ranks = spearmanr(groups["h1"], groups["h2"])
        # The t approximation gives 0 for equal rankings, which chance produces once in n! either way round.
        chance = 2 * math.exp(-math.lgamma(len(groups) + 1))
        correlation, pvalue = float(ranks.statistic), max(float(ranks.pvalue), chance)

    return HerdingComparison(
        groups=len(groups),
        mean_gap=float(gap.mean()),
        coefficients=coefficients,
        std_errors=std_errors,
        r_squared=r_squared,
        rank_correlation=correlation,
        rank_pvalue=pvalue,
        reason="; ".join(reasons) or None,
    )
