import math

import numpy as np
import pytest
from scipy import signal, stats

from bubblewatch.batch.performance import Nig, bootstrap_riskiness, ranking_experiment, riskiness
from bubblewatch.batch.performance.agreement import kendall_tau
from bubblewatch.batch.reproduction import reproduce
from bubblewatch.engine.errors import InputError

LAW = Nig.from_moments(0.3, 1, -0.4, 1)


def test_standard_errors_match_the_spread_of_the_estimates():
    results = [riskiness(sample) for sample in LAW.sample((600, 4000))]
    tolerance = 3.5 / math.sqrt(2 * len(results))
    for figure, error in (("as_index", "as_std_error"), ("epm", "epm_std_error")):
        spread = np.std([getattr(result, figure) for result in results])
        assert np.mean([getattr(result, error) for result in results]) == pytest.approx(spread, rel=tolerance)


def test_intervals_cover_the_truth():
    samples, truth = LAW.sample((150, 400), rng=1), LAW.riskiness().epm
    bounds = [
        bootstrap_riskiness(s, draws=200, confidence=0.8, block_length=1, rng=n).epm
        for n, s in enumerate(samples)
    ]
    covered = np.mean([low <= truth <= high for low, high in bounds])
    assert covered == pytest.approx(0.8, abs=3 * math.sqrt(0.8 * 0.2 / len(samples)))


def test_blocks_widen_the_interval_for_dependent_returns():
    returns = 0.4 + signal.lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(3000))
    alone, blocks = (np.ptp(bootstrap_riskiness(returns, draws=400, block_length=n).epm) for n in (1, 30))
    assert blocks / alone == pytest.approx(math.sqrt(1.6 / 0.4), rel=0.25)


def test_draws_without_an_index_open_the_interval():
    weak = bootstrap_riskiness(np.tile([-1, 1.05, 0.5, -0.5], 10), block_length=1)
    assert (weak.as_index[1], weak.epm[0]) == (None, 0)
    assert "no positive mean" in weak.reason
    safe = bootstrap_riskiness([-1, *range(1, 30)])
    assert (safe.as_index[0], safe.epm[1]) == (0, None)
    assert "no loss" in safe.reason


def test_kendall_tau_is_scipys():
    first, second = np.random.default_rng(0).integers(0, 6, (2, 20, 12)).astype(float)
    first[:, 3] = np.nan
    expected = [
        stats.kendalltau(a, b, nan_policy="omit").statistic for a, b in zip(first, second, strict=True)
    ]
    np.testing.assert_allclose(kendall_tau(first, second), expected, atol=1e-12)


def test_the_experiment_favours_the_epm_where_sharpe_is_wrong():
    laws = {"smooth": Nig.from_moments(0.45, 1, 1, 2), "crashy": Nig.from_moments(0.5, 1, -2, 8)}
    result = ranking_experiment(laws, observations=20_000, draws=40)
    assert result.true_epm["smooth"] > result.true_epm["crashy"]
    assert result.share_closer() == result.share_closer("epm") == 1
    with pytest.raises(InputError, match="at least two"):
        ranking_experiment({"one": LAW})


def test_reproduce_compares_only_the_papers_funds(data):
    (printed,) = reproduce("3.3.3", draws=40)
    assert [cell.published for cell in printed.compared] == [74.2, 80.3]
    assert reproduce("3.3.3", draws=40)[0].findings.cells == printed.findings.cells
    (fitted,) = reproduce("3.3.3", draws=40, data=data / "panels/edhec.csv")
    assert not fitted.compared
    assert len(fitted.findings.blocks[0].rows) == 13
    with pytest.raises(InputError, match="not prices"):
        reproduce("3.3.3", draws=20, data=data / "prices/BTC-USD.csv")
