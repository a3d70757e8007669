"""One function a test. Each takes levels or log prices, oldest first, and simulates nothing until asked."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.budget import effort_for
from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.lag_order import Lags, check_lags
from bubblewatch.batch.bubbles.nulls import Method, RandomWalks
from bubblewatch.batch.bubbles.results import (
    DEFAULT_SIMULATION,
    BubbleTest,
    Inference,
    evaluate,
    infer_together,
    undefined,
)
from bubblewatch.batch.bubbles.sample import Sample, as_panel, as_sample, check_length
from bubblewatch.batch.bubbles.simulation import Progress, Simulation, as_simulation, null_distributions
from bubblewatch.batch.bubbles.specification import TEST_NAMES, Specification, check_name, over_limit
from bubblewatch.batch.bubbles.statistics import TRIM
from bubblewatch.batch.presentation import Results, each_column
from bubblewatch.engine.errors import InputError


def _test(name: str, sample: Sample, specification: Specification) -> BubbleTest:
    statistic = specification.statistic(name, sample.values)
    if refusal := over_limit(statistic, len(sample)):
        raise InputError(refusal)
    return evaluate(statistic, sample)


@each_column
def sup_df(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Forward recursive Dickey-Fuller test without a constant: Homm (2012), (1.20).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import simulators, sup_df
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_df(y).infer().verdict
    'explosive rise'
    """
    return _test("sup_df", as_sample(y, detrend), Specification(trim=trim))


@each_column
def sup_dfc(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Chow-type test for a root that turns explosive and stays so: Homm (2012), (1.23).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import simulators, sup_dfc
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_dfc(y).infer().verdict
    'explosive rise'
    """
    return _test("sup_dfc", as_sample(y, detrend), Specification(trim=trim))


@each_column
def sup_bt(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Busetti and Taylor's (2004) test, as adapted by Homm (2012), (1.18).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import simulators, sup_bt
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_bt(y).infer().verdict
    'explosive rise'
    """
    return _test("sup_bt", as_sample(y, detrend), Specification(trim=trim))


@each_column
def sup_b(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Bhargava's (1986) test, as adapted by Homm (2012), (1.17).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import simulators, sup_b
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_b(y).infer().verdict
    'explosive rise'
    """
    return _test("sup_b", as_sample(y, detrend), Specification(trim=trim))


@each_column
def sup_k(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Kim's (2000) test, as adapted by Homm (2012), (1.19).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.

    >>> from bubblewatch.batch import simulators, sup_k
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_k(y).infer().verdict
    'explosive rise'
    """
    return _test("sup_k", as_sample(y, detrend), Specification(trim=trim))


@each_column
def sup_adf(
    y: ArrayLike,
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    max_lags: int | None = None,
    detrend: bool = False,
    trim: float = TRIM,
) -> BubbleTest:
    """Forward recursive ADF test with a constant: Phillips, Wu and Yu (2011); Homm (2012), (1.34).

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        lags: Lagged changes in the ADF regression: a number, or the rule "aic", "bic" or "gts".
        min_window: Regression rows in the first window.
        max_lags: The most that a rule tries; by default 12, or a quarter of the window if less.
        detrend: Take out a constant and a linear trend first.
        trim: The first window's share of the rows, unless `min_window` is given.

    >>> from bubblewatch.batch import simulators, sup_adf
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sup_adf(y, lags=1).infer("wild", draws=199).verdict
    'explosive rise'
    """
    return _test("sup_adf", as_sample(y, detrend), Specification(lags, max_lags, min_window, trim))


@each_column
def gsadf(
    y: ArrayLike,
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    max_lags: int | None = None,
    detrend: bool = False,
) -> BubbleTest:
    """The largest ADF statistic of any window (Phillips, Shi and Yu 2015). Its `path` is BSADF.

    Windows that are flat or fitted exactly have no statistic and are passed over.

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        lags: Lagged changes in the ADF regression: a number, or the rule "aic", "bic" or "gts".
        min_window: Regression rows in the smallest window; by default ⌊(0.01 + 1.8/√T)·T⌋ of T observations.
        max_lags: The most that a rule tries; by default 12, or a quarter of the window if less.
        detrend: Take out a constant and a linear trend first.

    >>> from bubblewatch.batch import gsadf, simulators
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> test = gsadf(y)
    >>> test.pvalue, test.direction
    (0.0005, 'up')
    >>> [episode.ongoing for episode in test.episodes()]
    [True]
    """
    return _test("gsadf", as_sample(y, detrend), Specification(lags, max_lags, min_window))


@each_column
def sign_gsadf(
    y: ArrayLike, min_window: int | None = None, *, demean: bool = False, detrend: bool = False
) -> BubbleTest:
    """GSADF on the signs of the changes, which no shift in volatility fools (Harvey, Leybourne and Zu 2020).

    Drift does fool it, as does any excess of rises over falls.

    Args:
        y: The series, as it is to be tested: usually log prices. A frame gives a result for each column.
        min_window: Regression rows in the smallest window; by default ⌊(0.01 + 1.8/√T)·T⌋ of T observations.
        demean: Subtract from each sign the mean of the signs so far, which allows for drift.
        detrend: Take out a constant and a linear trend first.

    >>> from bubblewatch.batch import sign_gsadf, simulators
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> sign_gsadf(y, demean=True).infer().verdict
    'explosive rise'
    """
    name = "demeaned_sign_gsadf" if demean else "sign_gsadf"
    return _test(name, as_sample(y, detrend), Specification(min_window=min_window))


def panel_gsadf(
    panel: "ArrayLike | pd.DataFrame",
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    max_lags: int | None = None,
    detrend: bool = False,
) -> BubbleTest:
    """The largest mean BSADF of a balanced panel with a series a column (Pavlidis et al. 2016).

    Its null is simulated by the sieve bootstrap, unless the wild one is asked for.

    Args:
        panel: The series, usually log prices, on the same dates.
        lags: Lagged changes in the ADF regression: a number, or the rule "aic", "bic" or "gts".
        min_window: Regression rows in the smallest window; by default ⌊(0.01 + 1.8/√T)·T⌋ of T observations.
        max_lags: The most that a rule tries; by default 12, or a quarter of the window if less.
        detrend: Take out a constant and a linear trend first.

    >>> from bubblewatch.batch import panel_gsadf, simulators
    >>> panel = simulators.regime_switch(100, rho=1.05, start=50, paths=3, rng=1).T
    >>> panel_gsadf(panel).infer("wild", draws=199).rejects
    True
    """
    return _test("panel_gsadf", as_panel(panel, detrend), Specification(lags, max_lags, min_window))


@each_column
def bubble_tests(
    y: ArrayLike,
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    names: Sequence[str] = TEST_NAMES,
    max_lags: int | None = None,
    detrend: bool = False,
    trim: float = TRIM,
    simulation: Simulation | Method = DEFAULT_SIMULATION,
    progress: Progress | None = None,
) -> Results[Inference]:
    """The named tests with their p-values, from shared draws. Over its length limit GSADF is undefined.

    Args:
        y: The series, as it is to be tested: usually log prices.
        lags: Lagged changes in the ADF regression: a number, or the rule "aic", "bic" or "gts".
        min_window: Regression rows in the smallest window of GSADF and supADF; by default each test's own.
        names: Such as "gsadf" and "sup_dfc"; by default all seven.
        max_lags: The most that a rule tries; by default 12, or a quarter of the window if less.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.
        simulation: How the null is simulated: a `Simulation`, or the name of its method.
        progress: Called with the work done and its total.

    >>> from bubblewatch.batch import bubble_tests, simulators
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> bubble_tests(y, names=["sup_dfc", "gsadf"]).rejects.to_dict()
    {'sup_dfc': True, 'gsadf': True}
    """
    sample, specification = as_sample(y, detrend), Specification(lags, max_lags, min_window, trim)
    tests = []
    for name in dict.fromkeys(names or TEST_NAMES):
        check_name(name)
        statistic = specification.statistic(name, sample.values)
        refusal = over_limit(statistic, len(sample))
        tests.append(undefined(statistic, sample, refusal) if refusal else evaluate(statistic, sample))
    return Results(infer_together(tests, as_simulation(simulation), progress), label="test")


@each_column
def wild_bootstrap_tests(
    y: ArrayLike,
    *,
    draws: int = 499,
    seed: int = 0,
    lags: Lags = 0,
    detrend: bool = False,
    alpha: float = 0.05,
) -> Results[Inference]:
    """All seven tests on the calling thread, touching no disk: for callers that spread series over cores.

    Args:
        y: The series, as it is to be tested: usually log prices.
        draws: The number of bootstrap series.
        seed: Of the simulation.
        lags: Lagged changes in the ADF regression: a number, or the rule "aic", "bic" or "gts".
        detrend: Take out a constant and a linear trend first.
        alpha: The level of the verdicts.

    >>> from bubblewatch.batch import simulators, wild_bootstrap_tests
    >>> y = simulators.regime_switch(200, break_fraction=0.7, rho=1.05, start=50, rng=1)
    >>> wild_bootstrap_tests(y, draws=199)["gsadf"].verdict
    'explosive rise'
    """
    plan = Simulation(method="wild", draws=draws, seed=seed, alpha=alpha, threads=1, cache=False)
    return bubble_tests(y, lags, detrend=detrend, simulation=plan)


def critical_values(
    name: str,
    observations: int,
    *,
    lags: int = 0,
    min_window: int | None = None,
    detrend: bool = False,
    trim: float = TRIM,
    simulation: Simulation | Method = DEFAULT_SIMULATION,
    progress: Progress | None = None,
) -> NullDistribution:
    """The Monte Carlo null of a test for series of this length, with no data.

    Args:
        name: The test, such as "gsadf".
        observations: The series' length.
        lags: The number of lagged changes in the ADF regression.
        min_window: Regression rows in the smallest window of GSADF and supADF; by default the test's own.
        detrend: Take out a constant and a linear trend first.
        trim: The share of the sample that is too near its ends for a break.
        simulation: The draws, seed and level. The method must be Monte Carlo, since a bootstrap needs data.
        progress: Called with the work done and its total.

    >>> from bubblewatch.batch import critical_values
    >>> round(critical_values("sup_dfc", 200).critical_value(0.05), 1)
    2.0
    """
    check_name(name)
    check_length(observations)
    simulation = as_simulation(simulation)
    if simulation.method != "monte-carlo":
        raise InputError("a bootstrap needs the data: call infer() on a test's result")
    statistic = Specification(check_lags(lags), None, min_window, trim).statistic(
        name, np.empty(observations)
    )
    effort = effort_for(statistic, observations, simulation)
    if refusal := over_limit(statistic, observations) or (not effort.draws and effort.note):
        raise InputError(refusal)
    null = RandomWalks(observations, detrend)
    return null_distributions([statistic], null, effort.draws, simulation, progress)[statistic]
