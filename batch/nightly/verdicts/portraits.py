"""What stands beside a verdict without deciding it: the sign-based tests, a bubble's dates, and its root."""

import math
from functools import lru_cache
from typing import Any, cast

import numpy as np

from bubblewatch.batch.bubbles import Simulation, bubble_dates, explosive_root
from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.nulls import RandomWalks
from bubblewatch.batch.bubbles.sample import as_sample
from bubblewatch.batch.bubbles.simulation import null_distributions
from bubblewatch.batch.bubbles.specification import Specification
from bubblewatch.batch.bubbles.statistics import Statistic, suprema
from bubblewatch.batch.nightly.verdicts.trials import Trial
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.schemas.nightly import Dates, Root
from bubblewatch.schemas.sections.nightly import NightlySettings


def sign_figures(trial: Trial, settings: NightlySettings) -> dict[str, Any]:
    """A verdict's fields for a sample that can be tested. Signs have no volatility, so samples share a null."""
    z = as_sample(trial.values(), trial.detrend).values
    figures: dict[str, Any] = {}
    for name in ("sign", "demeaned_sign"):
        definition = Specification().statistic(f"{name}_gsadf", z)
        if math.isfinite(statistic := float(suprema(definition.paths(z[np.newaxis]))[0])):
            null = _null(definition, len(z), trial.detrend, settings.draws, settings.seed)
            figures |= {f"{name}_statistic": statistic, f"{name}_pvalue": null.pvalue(statistic)}
    return figures


@lru_cache(maxsize=4096)
def _null(definition: Statistic, length: int, detrend: bool, draws: int, seed: int) -> NullDistribution:
    plan = Simulation(seed=seed, threads=1, cache=False)
    return null_distributions([definition], RandomWalks(length, detrend), draws, plan)[definition]


def root_of(series: ReviewedSeries, start: int, peak: int) -> Root | None:
    """Of the prices from `start` to `peak`. An interval without an upper end has None there."""
    try:
        found = explosive_root(series.prices[start : peak + 1])
    except InputError:  # too few bars
        return None
    shortest, longest = found.doubling_time_interval or (None, None)
    return Root(
        root=found.root,
        lower=found.root_interval[0],
        upper=found.root_interval[1],
        doubling_bars=found.doubling_time,
        doubling_lower=shortest,
        doubling_upper=None if longest == math.inf else longest,
    )


def dates_of(series: ReviewedSeries, first: int, stop: int) -> Dates | None:
    """Of these bars, unless they lack the shape of a rise and then a fall."""
    try:
        found = bubble_dates(series.prices[first:stop])
    except InputError:
        return None
    places = {"origination": found.origination, "collapse": found.collapse, "recovery": found.recovery}
    times = {name: int(series.times[first + cast(int, at)]) for name, at in places.items() if at is not None}
    return None if found.caution else Dates(**{name: to_datetime(ts) for name, ts in times.items()})
