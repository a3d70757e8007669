"""A test's statistic, which costs little, and its significance, which is simulated on demand."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.bubbles.budget import effort_for
from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.batch.bubbles.episodes import (
    Direction,
    Episode,
    check_duration,
    default_duration,
    stamp_episodes,
)
from bubblewatch.batch.bubbles.nulls import Method, null_for
from bubblewatch.batch.bubbles.sample import Sample
from bubblewatch.batch.bubbles.simulation import Progress, Simulation, as_simulation, null_distributions
from bubblewatch.batch.bubbles.statistics import TITLES, Adf, Statistic, suprema
from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.presentation.result import short_repr
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

DEFAULT_SIMULATION = Simulation()
# In the nominal seconds of `Statistic.seconds`.
_SECONDS_FOR_A_REPR = 1.0
_NOWHERE_DEFINED = "every stretch that it compares is flat or is fitted exactly"


@dataclass(frozen=True, eq=False)
class BubbleTest(Result):
    """A right-tailed test of the null that the series is a random walk throughout.

    `statistic` is the largest value of `path`. If it is None, `reason` says why.
    """

    name: str
    statistic: float | None
    reason: str | None
    _definition: Statistic = field(repr=False)
    _sample: Sample = field(repr=False)
    _path: Floats = field(repr=False)

    @property
    def title(self) -> str:
        return TITLES[self.name]

    @property
    def lags(self) -> int | None:
        return self._definition.lags if isinstance(self._definition, Adf) else None

    @property
    def min_window(self) -> int | None:
        """In regression rows; None for the tests that are trimmed by a fraction."""
        return self._definition.min_window if isinstance(self._definition, Adf) else None

    @property
    def path(self) -> "pd.Series[float]":
        """By the window's end for the DF and ADF tests, else by the candidate break. NaN where undefined."""
        return pd.Series(self._path, index=self._sample.index, name=self.name, copy=True)

    @cached_property
    def window(self) -> tuple[Hashable, Hashable] | None:
        """The labels of the first and last observation of the stretch that gave the statistic."""
        if self.statistic is None:
            return None
        first, last = self._definition.window(self._sample.values, int(np.nanargmax(self._path)))
        return self._sample.index[first], self._sample.index[last]

    @cached_property
    def direction(self) -> Direction | None:
        """Which way the series ran in `window`; against its trend, if it was detrended."""
        if self.statistic is None:
            return None
        return "up" if self._definition.rises(self._sample.values, int(np.nanargmax(self._path))) else "down"

    def infer(
        self, plan: Simulation | Method = DEFAULT_SIMULATION, progress: Progress | None = None, **changes: Any
    ) -> "Inference":
        """Simulate the null at this sample's size, as in `infer("wild", draws=499)`.

        Args:
            plan: A `Simulation`, or the name of its method.
            progress: Called with the work done and its total.
            **changes: Fields of `Simulation`, which override the plan's.
        """
        return infer_together([self], as_simulation(plan, **changes), progress)[self.name]

    @cached_property
    def _default(self) -> "Inference":
        return self.infer()

    @property
    def pvalue(self) -> float | None:
        """Like `critical_values` and `episodes`, this is that of `infer()`, simulated on first use."""
        return self._default.pvalue

    @property
    def critical_values(self) -> dict[float, float | None]:
        return self._default.critical_values

    def episodes(self, min_duration: int | None = None) -> list[Episode]:
        """The explosive runs of at least `min_duration` observations, by the default simulation."""
        return self._default.episodes(min_duration)

    def _figures(self) -> dict[str, object]:
        return self._default._figures()

    def summary(self) -> Summary:
        return self._default.summary()

    def __repr__(self) -> str:
        """With the p-value, unless that would keep a prompt or a debugger waiting."""
        definition, observations = self._definition, len(self._sample)
        draws = effort_for(definition, observations, DEFAULT_SIMULATION).draws
        quick = "_default" in vars(self) or draws * definition.seconds(observations) <= _SECONDS_FOR_A_REPR
        pvalue = {"pvalue": self.pvalue} if quick else {}
        return short_repr(
            self, {"name": self.name, "statistic": self.statistic, **pvalue, "reason": self.reason}
        )


@dataclass(frozen=True, eq=False)
class Inference(Result):
    """A test beside its simulated null. `simulation.draws` is the number of draws that were made.

    If `pvalue` is None, `reason` says why. `note` tells of any economy made for a long series.
    """

    test: BubbleTest
    simulation: Simulation
    pvalue: float | None
    reason: str | None = None
    note: str | None = None
    _null: NullDistribution = field(repr=False, default=NullDistribution(np.empty(0), np.empty(0)))

    @property
    def statistic(self) -> float | None:
        return self.test.statistic

    @property
    def rejects(self) -> bool | None:
        return None if self.pvalue is None else self.pvalue <= self.simulation.alpha

    @property
    def critical_value(self) -> float | None:
        """At the simulation's `alpha`."""
        return self._null.critical_value(self.simulation.alpha)

    @property
    def critical_values(self) -> dict[float, float | None]:
        """At 10%, 5% and 1%."""
        return self._null.critical_values

    @property
    def boundary(self) -> "pd.Series[float]":
        """For the ADF tests, the path's own critical value at each date; else the test's, throughout."""
        path = self.test.path
        level = np.nan if self.critical_value is None else self.critical_value
        values = self._null.boundary if self._null.boundary.size else np.where(path.isna(), np.nan, level)
        return pd.Series(values, index=path.index, name="boundary", copy=True)

    @property
    def verdict(self) -> str:
        if self.rejects is None:
            return "no verdict"
        if not self.rejects:
            return "no evidence of explosive behaviour"
        move = "explosive rise" if self.test.direction == "up" else "explosive fall"
        return f"{move} against the trend" if self.test._sample.detrended else move

    def episodes(self, min_duration: int | None = None) -> list[Episode]:
        """The runs above `boundary` of at least `min_duration` observations, by default ln T.

        There are none unless the test rejects: a boundary for one date is crossed by chance in most samples.
        """
        test = self.test
        if not test._definition.stamps_dates:
            raise InputError(f"{test.title} dates no episodes: use gsadf, sup_adf or break_dates")
        check_duration(min_duration)
        if not self.rejects:
            return []
        shortest = min_duration or default_duration(len(test._sample))
        return stamp_episodes(test._definition, test._sample, test._path, self._null.boundary, shortest)

    def _figures(self) -> dict[str, object]:
        test = self.test
        return {
            "statistic": test.statistic,
            "critical_value": self.critical_value,
            "pvalue": self.pvalue,
            "rejects": self.rejects,
            "direction": test.direction,
            "verdict": self.verdict,
            "observations": len(test._sample),
            "lags": test.lags,
            "method": self.simulation.method,
            "draws": 0 if self.pvalue is None else self.simulation.draws,
            "reason": self.reason,
        }

    def __repr__(self) -> str:
        shown = {"statistic": self.statistic, "pvalue": self.pvalue, "verdict": self.verdict}
        return short_repr(self, {"name": self.test.name, **shown, "method": self.simulation.method})


def evaluate(definition: Statistic, sample: Sample) -> BubbleTest:
    path = definition.paths(sample.values[np.newaxis])[0]
    if (statistic := float(suprema(path))) == -np.inf:
        return undefined(definition, sample, _NOWHERE_DEFINED)
    return BubbleTest(definition.name, statistic, None, definition, sample, path)


def undefined(definition: Statistic, sample: Sample, reason: str) -> BubbleTest:
    return BubbleTest(definition.name, None, reason, definition, sample, np.full(len(sample), np.nan))


def infer_together(
    tests: Sequence[BubbleTest], plan: Simulation, progress: Progress | None = None
) -> dict[str, Inference]:
    """Tests of one sample, on shared draws."""
    sample = tests[0]._sample
    if sample.values.ndim == 2 and plan.method == "monte-carlo":
        plan = replace(plan, method="sieve")  # independent walks would ignore that a panel moves together
    defined = [test for test in tests if test.statistic is not None]
    efforts = {test.name: effort_for(test._definition, len(sample), plan) for test in defined}
    null = null_for(sample, plan.method)
    nulls: dict[Statistic, NullDistribution] = {}
    for draws in sorted({effort.draws for effort in efforts.values()} - {0}, reverse=True):
        alike = [test._definition for test in defined if efforts[test.name].draws == draws]
        nulls.update(null_distributions(alike, null, draws, plan, progress))

    def conclude(test: BubbleTest) -> Inference:
        if test.statistic is None:
            return Inference(test, plan, None, test.reason)
        effort = efforts[test.name]
        if not effort.draws:
            return Inference(test, plan, None, effort.note)
        found = nulls[test._definition]
        return Inference(
            test, replace(plan, draws=effort.draws), found.pvalue(test.statistic), None, effort.note, found
        )

    return {test.name: conclude(test) for test in tests}
