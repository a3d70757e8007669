import math

import numpy as np
import pytest

from bubblewatch.batch.reproduction import Cell, Estimate


@pytest.mark.parametrize(
    "estimate",
    [
        Estimate.mean,
        Estimate.deviation,
        lambda x: Estimate.quantile(x, 0.95),
        lambda x: Estimate.proportion(x > 2),
    ],
)
def test_reported_errors_match_the_true_spread(estimate):
    results = [estimate(sample) for sample in np.random.default_rng(1).exponential(size=(600, 1500))]
    spread = np.std([result.value for result in results])
    assert np.mean([result.error for result in results]) == pytest.approx(spread, rel=4 / math.sqrt(2 * 600))


def test_the_papers_own_error_counts():
    simulated = Estimate(0.55, 0.005, 10_000)
    assert Cell("", "", 0.5, simulated).agrees is False
    assert Cell("", "", 0.5, simulated, paper_draws=10_000).agrees is False
    assert Cell("", "", 0.5, simulated, paper_draws=500).agrees is True


def test_rounding_and_truncation_count():
    assert Cell("", "", 29.9, Estimate.exact(29.94), decimals=1).agrees
    assert not Cell("", "", 29.9, Estimate.exact(29.97), decimals=1).agrees
    assert Cell("", "", 29.9, Estimate.exact(29.97), decimals=1, truncated=True).agrees


def test_no_miss_in_few_draws_does_not_contradict_a_rare_one():
    assert Cell("", "", 0.99, Estimate.proportion([True] * 100)).agrees


def test_undefined_figures_are_not_compared():
    assert Cell("", "", 1.0, Estimate.mean([np.nan, 1.0])).agrees is None
    assert Cell("", "", None, Estimate.exact(1.0)).agrees is None
