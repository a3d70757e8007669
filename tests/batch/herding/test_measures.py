import math
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bubblewatch.batch.herding import (
    expected_h1,
    h1_bias,
    lsv_adjustment_factor,
    measure_herding,
    simulate_trade_counts,
)
from bubblewatch.engine.errors import InputError


def summed_gap(n, probability, centre):
    """Equation (10), term by term."""
    chances = (math.comb(n, b) * probability**b * (1 - probability) ** (n - b) for b in range(n + 1))
    return sum(chance * abs(b / n - centre) for b, chance in enumerate(chances))


def counts_of(*rows):
    return pd.DataFrame(rows, columns=["period", "stock", "buys", "sells"])


@given(st.integers(1, 120), st.integers(0, 100), st.floats(0, 1))
def test_closed_forms_equal_the_binomial_sums(n, percent, reach):
    p = percent / 100
    delta = reach * min(p, 1 - p)
    assert lsv_adjustment_factor(n, p) == pytest.approx(summed_gap(n, p, p), abs=1e-12)
    summed = (summed_gap(n, p + delta, p) + summed_gap(n, p - delta, p)) / 2 - summed_gap(n, p, p)
    assert expected_h1(n, delta, p) == pytest.approx(summed, abs=1e-12)


def test_footnote_9():
    assert expected_h1(1000, 0.1) == pytest.approx(0.0873875, abs=5e-8)
    assert h1_bias(1000, 0.1) == pytest.approx(-0.0126125, abs=5e-8)


@pytest.mark.parametrize("arguments", [(0, 0.1), (2.5, 0.1), (5, -0.1), (5, 0.3, 0.8), (5, 0.1, math.nan)])
def test_expected_h1_refuses_impossible_models(arguments):
    with pytest.raises(InputError):
        expected_h1(*arguments)


def test_every_figure_equals_a_loop_over_the_formulas():
    rng = np.random.default_rng(1)
    rows = [(q, s, *rng.integers(0, 9 + 3 * q, 2).tolist()) for q in range(3) for s in range(40)]
    kept = [(q, b, b + sells) for q, _, b, sells in rows if b + sells >= 3]
    h1, squared = [], []
    for q, b, n in kept:
        p = sum(row[1] for row in kept if row[0] == q) / sum(row[2] for row in kept if row[0] == q)
        h1.append(abs(b / n - p) - summed_gap(n, p, p))
        squared.append(((b - p * n) ** 2 - n * p * (1 - p)) / (n * (n - 1)))
    h2 = math.sqrt(np.mean(squared))

    assert len(kept) < len(rows)
    assert asdict(measure_herding(counts_of(*rows)).overall) == pytest.approx(
        {
            "stock_periods": len(kept),
            "mean_trades": np.mean([n for *_, n in kept]),
            "h1": np.mean(h1),
            "h1_std_error": stats.sem(h1),
            "h1_pvalue": stats.ttest_1samp(h1, 0).pvalue,
            "h2_squared": h2**2,
            "h2_squared_std_error": stats.sem(squared),
            "h2_squared_pvalue": stats.ttest_1samp(squared, 0).pvalue,
            "h2": h2,
            "h2_std_error": stats.sem(squared) / (2 * h2),
            "relative_bias": 1 - np.mean(h1) / h2,
            "significant": True,
            "reason": None,
        }
    )


@pytest.mark.parametrize("trades", [5, 50])
def test_h2_finds_delta_and_h1_its_biased_expectation(trades):
    counts = simulate_trade_counts(stocks=2000, trades=trades, delta=0.15, buy_probability=0.6, rng=2)
    found = measure_herding(counts).overall
    assert abs(found.h2 - 0.15) < 4 * found.h2_std_error
    assert abs(found.h1 - expected_h1(trades, 0.15, 0.6)) < 4 * found.h1_std_error


def test_the_standard_error_is_centred():
    counts = simulate_trade_counts(periods=1, stocks=10_000, trades=20, delta=0.3, rng=3)
    at_100_stock_periods = 10 * measure_herding(counts).overall.h2_std_error
    assert at_100_stock_periods == pytest.approx(0.0091, abs=0.0004)  # (14) as printed gives 0.0175


def test_too_even_a_split_gives_a_negative_h2_and_no_verdict_of_herding():
    found = measure_herding(counts_of(*[(1, s, 5 + s % 3, 5 + s % 3) for s in range(30)])).overall
    assert found.h2 == pytest.approx(-math.sqrt(-found.h2_squared))
    assert found.h1_pvalue < 0.01
    assert found.significant is False
    assert found.relative_bias is None
    assert "not positive" in found.reason


@pytest.mark.parametrize(
    ("rows", "reason"),
    [([(1, "A", 3, 1)], "one stock-period"), ([(1, "A", 3, 0), (1, "B", 7, 0)], "do not vary")],
)
def test_an_undefined_test_gives_its_reason(rows, reason):
    result = measure_herding(counts_of(*rows))
    assert (result.overall.h1_pvalue, result.overall.significant) == (None, None)
    assert reason in result.overall.reason
    assert "fewer than 10 stocks" in result.notes[-1]


def test_a_known_buy_probability_is_used_and_the_input_left_alone():
    counts = counts_of((1, "A", 4, 0))
    assert measure_herding(counts, buy_probability=0.5).overall.h2 == 0.5
    assert counts.equals(counts_of((1, "A", 4, 0)))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(1, "A", -1, 5)], {}, "buys is '-1' in row 0"),
        ([(1, "A", 1, 2.5)], {}, "sells is '2.5'"),
        ([(1, "A", 1, None)], {}, "sells is empty"),
        ([(None, "A", 1, 4)], {}, "period is empty"),
        ([(1, "A", 1, 4)] * 2, {}, "more than one row for A"),
        ([(1, "A", 1, 1)], {}, "3 trades or more"),
        ([], {}, "3 trades or more"),
        ([(1, "A", 1, 4)], {"min_trades": 1}, "at least 2"),
        ([(1, "A", 1, 4)], {"alpha": 5}, "alpha"),
        ([(1, "A", 1, 4)], {"buy_probability": 50}, "between 0 and 1"),
    ],
)
def test_bad_counts_are_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        measure_herding(counts_of(*rows), **options)
