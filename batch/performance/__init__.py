"""Riskiness and performance: the Aumann-Serrano index and the measures built on it (Homm 2012, ch. 2-3)."""

from bubblewatch.batch.performance import (
    report,  # noqa: F401 (gives the results their summaries)
    views,  # noqa: F401 (gives the results their summaries)
)
from bubblewatch.batch.performance.bootstrap import RiskinessIntervals, bootstrap_riskiness
from bubblewatch.batch.performance.estimators import riskiness
from bubblewatch.batch.performance.experiment import RankingExperiment, ranking_experiment
from bubblewatch.batch.performance.index import Riskiness
from bubblewatch.batch.performance.laws import gamble_riskiness, mgf_riskiness, normal_riskiness
from bubblewatch.batch.performance.nig import Nig, fit_nig
from bubblewatch.batch.performance.ranking import Ranking, rank

__all__ = [
    "Nig",
    "Ranking",
    "RankingExperiment",
    "Riskiness",
    "RiskinessIntervals",
    "bootstrap_riskiness",
    "fit_nig",
    "gamble_riskiness",
    "mgf_riskiness",
    "normal_riskiness",
    "rank",
    "ranking_experiment",
    "riskiness",
]
