"""Does the estimated EPM find the true ranking more often than the Sharpe ratio? (Homm 2012, 3.3.3)"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.performance.agreement import kendall_tau
from bubblewatch.batch.performance.estimators import risk_rows
from bubblewatch.batch.performance.excess import as_named_series
from bubblewatch.batch.performance.index import seeded
from bubblewatch.batch.performance.nig import Nig, fit_nig
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import MEAN_NOT_POSITIVE, NO_LOSS

_VALUES_AT_ONCE = 2**18
_MOST_OBSERVATIONS = 1_000_000
_MOST_DRAWS = 200_000


@dataclass(frozen=True)
class RankingExperiment(Result):
    """For `sharpe`, `epm` and `epm_nig_moments`, each replication's Kendall's tau with the true ranking.

    `without_nig_index` is the share of samples whose moments give no NIG index; the non-parametric EPM stands
    in for those.
    """

    laws: dict[str, Nig]
    true_epm: dict[str, float]
    observations: int
    taus: dict[str, Floats]
    without_nig_index: float

    def margins(self, measure: str = "epm_nig_moments") -> Floats:
        """By how much the tau of `measure`, a key of `taus`, exceeds the Sharpe ratio's in each replication."""
        return np.round(self.taus[measure] - self.taus["sharpe"], 12)

    def share_closer(self, measure: str = "epm_nig_moments") -> float:
        """The share of replications in which `measure` ranks strictly better than the Sharpe ratio."""
        return float(np.mean(self.margins(measure) > 0))

    def to_frame(self) -> pd.DataFrame:
        """For each measure, its mean tau and how often it ranks better than the Sharpe ratio."""
        rows = {name: (taus.mean(), self.share_closer(name)) for name, taus in self.taus.items()}
        columns = ["mean_tau", "share_closer"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("measure")


def true_epm(law: Nig) -> float:
    """Where condition (iii) fails, every agent with risk aversion up to α + β accepts the gamble and none
    beyond, so that bound stands in for 1/AS."""
    epm = law.riskiness().epm
    return law.mean * (law.alpha + law.beta) if epm is None else epm


def fitted_laws(funds: Any) -> dict[str, Nig]:
    if isinstance(funds, Mapping) and all(isinstance(law, Nig) for law in funds.values()):
        return {str(name): law for name, law in funds.items()}
    laws = {}
    for name, returns in as_named_series(funds).items():
        try:
            laws[name] = fit_nig(returns.to_numpy())
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return laws


def ranking_experiment(
    funds: Any,
    *,
    observations: int = 250,
    draws: int = 5000,
    rng: int | np.random.Generator = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> RankingExperiment:
    """Simulate independent funds and rank each replication by the Sharpe ratio and by the EPM.

    Both measures are 0 for a sample whose mean is not positive.

    Args:
        funds: `Nig` laws by name, or excess returns to which laws are fitted by maximum likelihood.
        observations: The returns of a fund in one replication.
        draws: The number of replications.
        rng: A seed, or a numpy generator.
        progress: Called with the work done and its total.

    >>> from bubblewatch.batch import Nig, ranking_experiment
    >>> funds = {"steady": Nig.from_moments(1, 4, 0.5, 1), "crashy": Nig.from_moments(1.1, 4, -2, 9)}
    >>> ranking_experiment(funds, draws=200).share_closer("epm") > 0.1
    True
    """
    if not (10 <= observations <= _MOST_OBSERVATIONS and 1 <= draws <= _MOST_DRAWS):
        raise InputError(f"take 10 to {_MOST_OBSERVATIONS:,} observations and 1 to {_MOST_DRAWS:,} draws")
    laws = fitted_laws(funds)
    truth = {name: true_epm(law) for name, law in laws.items()}
    if len(set(truth.values())) < 2:
        raise InputError("a ranking needs at least two funds that differ in their EPM")
    batch = max(_VALUES_AT_ONCE // observations, 1)
    sizes = [min(batch, draws - done) for done in range(0, draws, batch)]
    by_fund = []
    for law, generator in zip(laws.values(), seeded(rng).spawn(len(laws)), strict=True):
        by_fund.append(
            np.concatenate([risk_rows(law.sample((size, observations), generator)) for size in sizes])
        )
        progress(len(by_fund), len(laws))
    rows = np.stack(by_fund, axis=1)
    gains = rows["reason"] != MEAN_NOT_POSITIVE
    epm = np.where(rows["reason"] == NO_LOSS, np.inf, rows["mean"] / rows["as_index"])
    lacking = gains & np.isnan(rows["nig_as_index"])
    scores = {
        "sharpe": rows["mean"] / rows["deviation"],
        "epm": epm,
        "epm_nig_moments": np.where(lacking, epm, rows["mean"] / rows["nig_as_index"]),
    }
    true = np.array(list(truth.values()))
    # A replication in which no fund gains says nothing about the ranking.
    taus = {name: np.nan_to_num(kendall_tau(np.where(gains, s, 0.0), true)) for name, s in scores.items()}
    return RankingExperiment(laws, truth, observations, taus, float(lacking.mean()))
