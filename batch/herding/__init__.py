"""Herding among funds: the measures of Frey, Herbst and Walter (2012), from trade counts or holdings."""

from bubblewatch.batch.herding import report  # noqa: F401 (gives the results their summaries)
from bubblewatch.batch.herding.comparison import HerdingComparison, compare_herding_measures
from bubblewatch.batch.herding.estimates import HerdingEstimate, HerdingResult, measure_herding
from bubblewatch.batch.herding.form13f import Filings13F, read_13f
from bubblewatch.batch.herding.groups import (
    HerdingDifference,
    herding_by_group,
    herding_by_intensity,
    herding_difference,
    market_cap_groups,
)
from bubblewatch.batch.herding.measures import expected_h1, h1_bias, lsv_adjustment_factor
from bubblewatch.batch.herding.simulators import simulate_holdings, simulate_trade_counts
from bubblewatch.batch.herding.trades import InferredTrades, infer_trades

__all__ = [
    "Filings13F",
    "HerdingComparison",
    "HerdingDifference",
    "HerdingEstimate",
    "HerdingResult",
    "InferredTrades",
    "compare_herding_measures",
    "expected_h1",
    "h1_bias",
    "herding_by_group",
    "herding_by_intensity",
    "herding_difference",
    "infer_trades",
    "lsv_adjustment_factor",
    "market_cap_groups",
    "measure_herding",
    "read_13f",
    "simulate_holdings",
    "simulate_trade_counts",
]
