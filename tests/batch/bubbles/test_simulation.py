import math
from dataclasses import replace

import exuber
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import lfilter

from bubblewatch.batch import bubbles
from bubblewatch.batch.bubbles import Simulation, null_cache, simulation
from bubblewatch.batch.bubbles.budget import effort_for
from bubblewatch.batch.bubbles.distribution import UpperTail
from bubblewatch.batch.bubbles.simulators import random_walk, regime_switch
from bubblewatch.batch.bubbles.statistics import BackwardAdf
from bubblewatch.engine.errors import InputError

FEW = Simulation(draws=99, threads=1, cache=False)


def rejection_rates(series, names, method):
    plans = (replace(FEW, method=method, draws=39, seed=seed) for seed in range(len(series)))
    results = [
        bubbles.bubble_tests(y, names=names, simulation=plan) for y, plan in zip(series, plans, strict=True)
    ]
    return np.mean([[result[name].rejects for name in names] for result in results], axis=0)


def nominal(series):
    return pytest.approx(0.05, abs=3.5 * math.sqrt(0.05 * 0.95 / len(series)))


def test_monte_carlo_holds_its_level():
    series = random_walk(49, paths=400, rng=1)
    for rate in rejection_rates(series, bubbles.procedures.TEST_NAMES, "monte-carlo"):
        assert rate == nominal(series)


def test_only_the_wild_bootstrap_holds_its_level_when_volatility_jumps():
    volatility = np.where(np.arange(80) < 55, 1, 5)
    series = np.cumsum(np.random.default_rng(2).standard_normal((300, 80)) * volatility, axis=1)
    assert rejection_rates(series, ["gsadf", "sup_bt"], "monte-carlo").min() > 0.2
    for rate in rejection_rates(series, ["gsadf", "sup_bt"], "wild"):
        assert rate == nominal(series)


def test_the_sieve_allows_for_autocorrelation():
    series = np.cumsum(lfilter([1], [1, -0.5], np.random.default_rng(3).standard_normal((150, 120))), axis=1)
    assert rejection_rates(series, ["gsadf"], "monte-carlo")[0] > 0.4
    assert rejection_rates(series, ["gsadf"], "sieve")[0] == nominal(series)


def test_the_panel_holds_its_level_with_a_common_factor_and_finds_a_common_bubble():
    def panel(common, seed):
        return (common + 0.5 * random_walk(69, paths=4, rng=1000 + seed)).T

    walks = random_walk(69, paths=120, rng=4)
    plans = [replace(FEW, draws=39, seed=seed) for seed in range(len(walks))]
    rejected = [
        bubbles.panel_gsadf(panel(y, p.seed)).infer(p).rejects for y, p in zip(walks, plans, strict=True)
    ]
    assert np.mean(rejected) == nominal(walks)
    found = bubbles.panel_gsadf(panel(regime_switch(69, 0.6, 1.1, start=30, rng=5), 0)).infer(FEW)
    assert (found.simulation.method, found.verdict) == ("sieve", "explosive rise")


def assert_same_quantiles(peer_values, null):
    for alpha, value in zip((0.10, 0.05, 0.01), np.ravel(peer_values), strict=True):
        assert null.pvalue(value) == pytest.approx(alpha, abs=3.5 * math.sqrt(2 * alpha * (1 - alpha) / 2000))


def test_monte_carlo_critical_values_match_pyexuber():
    peer = exuber.radf_mc_cv(100, nrep=2000, seed=0)
    assert_same_quantiles(peer.gsadf_cv, bubbles.critical_values("gsadf", 100))
    assert_same_quantiles(peer.sadf_cv, bubbles.critical_values("sup_adf", 100, min_window=peer.minw))


@pytest.mark.parametrize("method", ["monte-carlo", "wild", "sieve"])
def test_results_depend_on_the_seed_but_not_on_threads_or_company(method):
    y, plan = random_walk(400, rng=6), replace(FEW, method=method, draws=499)
    alone = bubbles.gsadf(y).infer(plan)
    together = bubbles.bubble_tests(y, simulation=replace(plan, threads=3))["gsadf"]
    assert (alone.pvalue, alone.critical_values) == (together.pvalue, together.critical_values)
    np.testing.assert_array_equal(alone.boundary, together.boundary)
    assert bubbles.gsadf(y).infer(replace(plan, seed=1)).critical_value != alone.critical_value


def test_progress_counts_up_to_the_draws():
    seen = []
    bubbles.sup_df(random_walk(999, rng=0)).infer(FEW, lambda *step: seen.append(step))
    assert len(seen) > 1 and seen == sorted(seen) and seen[-1] == (99, 99)


def test_the_streamed_tail_is_the_order_statistic():
    paths = np.random.default_rng(7).standard_normal((333, 9))
    paths[:, 0] = paths[3:, 1] = np.nan
    tail = UpperTail(5)
    for block in np.array_split(paths, 40):
        tail.add(block)
    np.testing.assert_allclose(tail.boundary(), [np.nan, np.nan, *np.sort(paths, axis=0)[-5, 2:]], rtol=1e-6)


@pytest.fixture
def simulations(monkeypatch):
    calls, real = [], simulation._simulate
    monkeypatch.setattr(simulation, "_simulate", lambda *arguments: calls.append(1) or real(*arguments))
    return calls


def test_the_statistic_simulates_nothing_and_the_cache_serves_equal_lengths(simulations):
    first, second = (bubbles.gsadf(y) for y in random_walk(60, paths=2, rng=8))
    assert first.statistic != second.statistic and not simulations
    assert first.critical_values == second.critical_values and len(simulations) == 1
    wild = Simulation(method="wild", draws=99)
    assert first.infer(wild).critical_value != second.infer(wild).critical_value
    assert bubbles.gsadf(random_walk(60, rng=8), detrend=True).critical_values != first.critical_values


def test_a_corrupt_or_unwritable_cache_changes_nothing(cache_folder, monkeypatch, simulations):
    expected = bubbles.critical_values("sup_df", 50).critical_values
    (stored,) = cache_folder.rglob("*.npz")
    intact = stored.read_bytes()
    for damaged in (b"", intact[:500], intact[:5000] + b"\x7f" * 64 + intact[5064:]):
        stored.write_bytes(damaged)
        assert bubbles.critical_values("sup_df", 50).critical_values == expected
    monkeypatch.setenv("BUBBLEWATCH_CACHE_DIR", str(stored / "below a file"))
    assert bubbles.critical_values("sup_df", 50).critical_values == expected
    assert len(simulations) == 5


def test_the_cache_is_bounded(cache_folder, monkeypatch):
    monkeypatch.setattr(null_cache, "MAX_BYTES", 40_000)
    for observations in range(30, 36):
        bubbles.critical_values("sup_df", observations)
    assert len(list(cache_folder.rglob("*.npz"))) == 2


def test_the_nightly_entry_point_is_seeded_and_touches_no_disk(cache_folder):
    y = regime_switch(200, 0.7, 1.05, start=20, rng=9)
    first, again = (bubbles.wild_bootstrap_tests(y, draws=99, seed=3) for _ in range(2))
    assert len(first) == 7 and all(first[name].pvalue == again[name].pvalue for name in first)
    assert first["sup_dfc"].pvalue == 0.01
    assert not cache_folder.exists()


@given(
    st.lists(st.sampled_from([0, 0, 0, 0, 1, -1, 2, 1e-9, 500]), min_size=20, max_size=120),
    st.sampled_from([0, 1, "bic"]),
    st.booleans(),
    st.sampled_from(["wild", "sieve"]),
)
def test_illiquid_series_get_a_pvalue_or_a_reason(ticks, lags, detrend, method):
    assume(len(set(ticks[1:])) > 1 and max(map(abs, ticks[1:])) > 1e-9)
    plan = replace(FEW, method=method, draws=19)
    for result in bubbles.bubble_tests(np.cumsum(ticks), lags, detrend=detrend, simulation=plan).values():
        assert (
            result.reason
            if result.pvalue is None
            else math.isfinite(result.statistic) and 0 < result.pvalue <= 1
        )
        assert not np.isinf(result.test.path).any()


def test_long_series_get_fewer_draws_and_say_so():
    def effort(observations, lags=0, **plan):
        return effort_for(BackwardAdf("gsadf", lags, 300), observations, Simulation(**plan))

    assert (effort(1680).draws, effort(1680).note) == (1999, None)
    assert effort(14_000).draws == 499 and "499 draws" in effort(14_000).note
    assert effort(14_000, lags=12).draws == 0 and "no p-value" in effort(14_000, lags=12).note
    assert effort(14_000, alpha=0.001).draws == 999
    assert effort(14_000, lags=12, draws=5000).draws == 5000


@pytest.mark.parametrize(
    "options",
    [{"draws": 18}, {"alpha": 0}, {"alpha": math.nan}, {"seed": -1}, {"threads": 0}, {"method": "x"}],
)
def test_bad_simulation_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Simulation(**options)
