"""One sample put to the ex-post tests. A trial holds all it needs, seed included, and can run anywhere."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.bubbles import Simulation, bubble_tests, gsadf, sup_dfc
from bubblewatch.batch.bubbles.episodes import Direction
from bubblewatch.batch.bubbles.nulls import WildBootstrap
from bubblewatch.batch.bubbles.sample import Sample, as_sample
from bubblewatch.batch.bubbles.specification import TEST_NAMES, Specification
from bubblewatch.batch.bubbles.statistics import Statistic, suprema
from bubblewatch.batch.nightly.significance import Tally, first_tally
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.layout import Floats

FEWEST_BARS = 50
_VALUES_A_BLOCK = 2**15
_TIE = 1e-5  # draws are in single precision, and a tie counts against rejecting


@dataclass(frozen=True)
class Figure:
    """A test's result. If it has no p-value, `reason` says why."""

    statistic: float | None
    pvalue: float | None
    draws: int
    reason: str | None = None


@dataclass(frozen=True)
class Opening:
    """The deciding test after its first draws, and the other tests if they were asked for."""

    statistic: float
    direction: Direction
    tally: Tally
    others: dict[str, Figure]


@dataclass(frozen=True)
class Trial:
    """`test` decides. Its observed path counts from position `watch_from` on, and a draw's path throughout.

    So an episode is not confirmed by an earlier run in its sample, yet is held to the whole sample's standard.
    """

    prices: Floats = field(repr=False)
    levels: bool
    detrend: bool
    seed: int
    draws: int
    test: str = "gsadf"
    watch_from: int = 0
    with_others: bool = True

    def open(self) -> Opening | str:
        """Or else the reason why the sample cannot be tested."""
        if len(self.prices) < FEWEST_BARS:
            return f"the tests need {FEWEST_BARS} bars, and there are {len(self.prices)}"
        try:
            sample, definition, statistic, position = self._observe()
        except InputError as error:
            return str(error)
        others = {}
        if self.with_others:
            names = [name for name in TEST_NAMES if name != self.test]
            found = bubble_tests(self.values(), names=names, detrend=self.detrend, simulation=self._plan())
            others = {
                name: Figure(each.statistic, each.pvalue, self.draws, each.reason)
                for name, each in found.items()
            }
        direction: Direction = "up" if definition.rises(sample.values, position) else "down"
        return Opening(statistic, direction, first_tally(self, self.draws), others)

    def hits(self, done: int, count: int) -> Iterator[NDArray[np.bool_]]:
        sample, definition, statistic, _ = self._observe()
        null, rng = WildBootstrap(sample), np.random.default_rng([self.seed, done])
        size = max(1, _VALUES_A_BLOCK // len(sample))
        for first in range(0, count, size):
            paths = definition.paths(null.draw(rng, min(size, count - first)), null.coarse)
            yield suprema(paths) >= statistic - _TIE * max(1.0, abs(statistic))

    def stretches(self) -> list[tuple[Direction, int, int, float]]:
        """The runs of BSADF above its boundary that would by themselves make GSADF reject at 5%.

        Each is a direction, a first and a last position, and the highest statistic.
        """
        found = gsadf(self.values(), detrend=self.detrend).infer(self._plan())
        critical = np.inf if found.critical_value is None else found.critical_value
        return [
            (each.direction, cast(int, each.start), cast(int, each.end), each.statistic)
            for each in found.episodes()
            if each.statistic >= critical
        ]

    def values(self) -> Floats:
        return np.array(self.prices) if self.levels else np.log(self.prices)

    def _plan(self) -> Simulation:
        return Simulation(method="wild", draws=self.draws, seed=self.seed, threads=1, cache=False)

    def _observe(self) -> tuple[Sample, Statistic, float, int]:
        sample = as_sample(self.values(), self.detrend)
        definition = Specification().statistic(self.test, sample.values)
        path = definition.paths(sample.values[np.newaxis])[0, self.watch_from :]
        if np.isnan(path).all():
            raise InputError("every stretch that the test compares is flat or is fitted exactly")
        return sample, definition, float(np.nanmax(path)), self.watch_from + int(np.nanargmax(path))


def break_position(y: Floats, direction: Direction, latest: int) -> int:
    """When the run that ends with `y` began: Homm's (2012) estimator (1.27), among dates up to `latest`.

    The statistic sees a run only on the far side of y₀, so the sample begins at its low (for a fall, its
    high). Where too few bars follow to estimate a break, that turning point is the answer.
    """
    turn = int(np.argmin(y[: latest + 1]) if direction == "up" else np.argmax(y[: latest + 1]))
    try:
        path = sup_dfc(y[turn:]).path.to_numpy()[: latest - turn + 1]
    except InputError:
        return turn
    return turn + int(np.nan_to_num(path, nan=-np.inf).argmax())
