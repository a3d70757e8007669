"""One function a test. Each takes levels or log prices, oldest first, and simulates nothing until asked."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.budget import effort_for
from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.lag_order import Lags, check_lags
from bubblewatch.batch.bubbles.nulls import RandomWalks
from bubblewatch.batch.bubbles.results import (
    DEFAULT_SIMULATION,
    BubbleTest,
    Inference,
    evaluate,
    infer_together,
    undefined,
)
from bubblewatch.batch.bubbles.sample import Sample, as_panel, as_sample, check_length
from bubblewatch.batch.bubbles.simulation import Progress, Simulation, null_distributions
from bubblewatch.batch.bubbles.specification import TEST_NAMES, Specification, check_name, over_limit
from bubblewatch.batch.bubbles.statistics import TRIM
from bubblewatch.engine.errors import InputError


def _test(name: str, sample: Sample, specification: Specification) -> BubbleTest:
    statistic = specification.statistic(name, sample.values)
    if refusal := over_limit(statistic, len(sample)):
        raise InputError(refusal)
    return evaluate(statistic, sample)


def sup_df(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Forward recursive Dickey-Fuller test without a constant: Homm (2012), (1.20)."""
    return _test("sup_df", as_sample(y, detrend), Specification(trim=trim))


def sup_dfc(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Chow-type test for a root that turns explosive and stays so: Homm (2012), (1.23)."""
    return _test("sup_dfc", as_sample(y, detrend), Specification(trim=trim))


def sup_bt(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Busetti and Taylor's (2004) test, as adapted by Homm (2012), (1.18)."""
    return _test("sup_bt", as_sample(y, detrend), Specification(trim=trim))


def sup_b(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Bhargava's (1986) test, as adapted by Homm (2012), (1.17)."""
    return _test("sup_b", as_sample(y, detrend), Specification(trim=trim))


def sup_k(y: ArrayLike, *, detrend: bool = False, trim: float = TRIM) -> BubbleTest:
    """Kim's (2000) test, as adapted by Homm (2012), (1.19)."""
    return _test("sup_k", as_sample(y, detrend), Specification(trim=trim))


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

    `lags` is a number, "bic" or "gts". The first window has `min_window` rows, by default `trim` of them all.
    """
    return _test("sup_adf", as_sample(y, detrend), Specification(lags, max_lags, min_window, trim))


def gsadf(
    y: ArrayLike,
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    max_lags: int | None = None,
    detrend: bool = False,
) -> BubbleTest:
    """The largest ADF statistic of any window (Phillips, Shi and Yu 2015). Its `path` is BSADF.

    `min_window` counts regression rows, by default ⌊(0.01 + 1.8/√T)·T⌋. Windows that are flat or fitted
    exactly have no statistic and are passed over.
    """
    return _test("gsadf", as_sample(y, detrend), Specification(lags, max_lags, min_window))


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
    """
    return _test("panel_gsadf", as_panel(panel, detrend), Specification(lags, max_lags, min_window))


def bubble_tests(
    y: ArrayLike,
    lags: Lags = 0,
    min_window: int | None = None,
    *,
    names: Sequence[str] = TEST_NAMES,
    max_lags: int | None = None,
    detrend: bool = False,
    trim: float = TRIM,
    simulation: Simulation = DEFAULT_SIMULATION,
    progress: Progress | None = None,
) -> dict[str, Inference]:
    """The named tests with their p-values, from shared draws. Over its length limit GSADF is undefined."""
    sample, specification = as_sample(y, detrend), Specification(lags, max_lags, min_window, trim)
    tests = []
    for name in dict.fromkeys(names or TEST_NAMES):
        check_name(name)
        statistic = specification.statistic(name, sample.values)
        refusal = over_limit(statistic, len(sample))
        tests.append(undefined(statistic, sample, refusal) if refusal else evaluate(statistic, sample))
    return infer_together(tests, simulation, progress)


def wild_bootstrap_tests(
    y: ArrayLike,
    *,
    draws: int = 499,
    seed: int = 0,
    lags: Lags = 0,
    detrend: bool = False,
    alpha: float = 0.05,
) -> dict[str, Inference]:
    """All seven tests on the calling thread, touching no disk: for callers that spread series over cores."""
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
    simulation: Simulation = DEFAULT_SIMULATION,
    progress: Progress | None = None,
) -> NullDistribution:
    """The Monte Carlo null of a test for series of this length, with no data."""
    check_name(name)
    check_length(observations)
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
