import numpy as np
import pytest

from bubblewatch.batch.performance.units import judge_units


@pytest.mark.parametrize("periods", [1, 12, 52, 252, None])
@pytest.mark.parametrize("volatility", [0.04, 0.2, 0.6])
def test_both_units_are_told_apart_at_every_frequency(volatility, periods):
    returns = np.expm1(np.random.default_rng(0).normal(0, volatility / (periods or 12) ** 0.5, 500))
    assert judge_units(returns, periods).units == "decimal"
    assert judge_units(100 * returns, periods) == ("percent", False)


def test_days_without_a_trade_and_missing_values_do_not_count():
    returns = np.array([0, 0, 0, 0, np.nan, 0.9, -0.8, 0.7])
    assert judge_units(returns, 12).units == "percent"
    assert judge_units(np.zeros(3), 12) == ("decimal", False)
