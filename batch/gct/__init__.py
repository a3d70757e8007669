"""Performance by characteristic: the generalised calendar-time regression (Hoechle and Zimmermann 2007)."""

from bubblewatch.batch.gct import report  # noqa: F401 (gives the results their summaries)
from bubblewatch.batch.gct.caltime import CalTime, CalTimePortfolio
from bubblewatch.batch.gct.crossreg import CrossReg
from bubblewatch.batch.gct.methods import (
    GctComparison,
    caltime_regression,
    crossreg_regression,
    gct_comparison,
    gct_regression,
)
from bubblewatch.batch.gct.portfolios import portfolio_returns, stock_returns
from bubblewatch.batch.gct.regression import GctRegression
from bubblewatch.batch.gct.sample import GctModel
from bubblewatch.batch.gct.simulation import simulate_investors

__all__ = [
    "CalTime",
    "CalTimePortfolio",
    "CrossReg",
    "GctComparison",
    "GctModel",
    "GctRegression",
    "caltime_regression",
    "crossreg_regression",
    "gct_comparison",
    "gct_regression",
    "portfolio_returns",
    "simulate_investors",
    "stock_returns",
]
