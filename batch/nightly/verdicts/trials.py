"""One sample put to the ex-post tests. A trial holds all it needs, seed included, and can run anywhere."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import starmap
from typing import cast

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.bubbles import Simulation, gsadf, sup_dfc
from bubblewatch.batch.bubbles.episodes import Direction
from bubblewatch.batch.bubbles.nulls import WildBootstrap
from bubblewatch.batch.bubbles.sample import Sample, as_sample
from bubblewatch.batch.bubbles.specification import TEST_NAMES, Specification
from bubblewatch.batch.bubbles.statistics import Statistic, suprema
from bubblewatch.batch.nightly.verdicts.significance import Tally
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

FEWEST_BARS = 50
_NOWHERE_DEFINED = "every stretch that the test compares is flat or is fitted exactly"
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
    """The deciding test after its first draws, and the figures of all tests that were run on them."""

    statistic: float
    position: int
    direction: Direction
    tally: Tally
    figures: dict[str, Figure]


@dataclass(frozen=True)
class _Observed:
    definition: Statistic
    statistic: float
    position: int

    def reached_by(self, draws: Floats, coarse: bool) -> NDArray[np.bool_]:
        return suprema(self.definition.paths(draws, coarse)) >= self.statistic - _TIE * max(
            1.0, abs(self.statistic)
        )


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
            sample = as_sample(self.values(), self.detrend)
        except InputError as error:
            return str(error)
        observed = {
            name: self._observe(name, sample) for name in (TEST_NAMES if self.with_others else [self.test])
        }
        defined = {name: each for name, each in observed.items() if each is not None}
        if self.test not in defined:
            return _NOWHERE_DEFINED
        hits = Counter[str]()
        for draws, coarse in self._draw(sample, 0, self.draws):
            hits.update({name: int(each.reached_by(draws, coarse).sum()) for name, each in defined.items()})
        figures = dict.fromkeys(observed, Figure(None, None, 0, _NOWHERE_DEFINED)) | {
            name: Figure(each.statistic, (hits[name] + 1) / (self.draws + 1), self.draws)
            if self.draws
            else Figure(each.statistic, None, 0, "no p-value was simulated")
            for name, each in defined.items()
        }
        deciding = defined[self.test]
        direction: Direction = "up" if deciding.definition.rises(sample.values, deciding.position) else "down"
        return Opening(
            deciding.statistic, deciding.position, direction, Tally(self.draws, hits[self.test]), figures
        )

    def hits(self, done: int, count: int) -> Iterator[NDArray[np.bool_]]:
        sample = as_sample(self.values(), self.detrend)
        if observed := self._observe(self.test, sample):
            yield from starmap(observed.reached_by, self._draw(sample, done, count))

    def stretches(self) -> list[tuple[Direction, int, int, float]]:
        """The runs of BSADF above its boundary that would by themselves make GSADF reject at 5%.

        Each is a direction, a first and a last position, and the highest statistic.
        """
        plan = Simulation(method="wild", draws=self.draws, seed=self.seed, threads=1, cache=False)
        found = gsadf(self.values(), detrend=self.detrend).infer(plan)
        critical = np.inf if found.critical_value is None else found.critical_value
        return [
            (each.direction, cast(int, each.start), cast(int, each.end), each.statistic)
            for each in found.episodes()
            if each.statistic >= critical
        ]

    def values(self) -> Floats:
        return np.array(self.prices) if self.levels else np.log(self.prices)

    def _draw(self, sample: Sample, done: int, count: int) -> Iterator[tuple[Floats, bool]]:
        """Blocks of bootstrap series, and whether single precision will do for them."""
        null, rng = WildBootstrap(sample), np.random.default_rng([self.seed, done])
        size = max(1, _VALUES_A_BLOCK // len(sample))
        for first in range(0, count, size):
            yield null.draw(rng, min(size, count - first)), null.coarse

    def _observe(self, name: str, sample: Sample) -> _Observed | None:
        definition, first = (
            Specification().statistic(name, sample.values),
            self.watch_from * (name == self.test),
        )
        path = definition.paths(sample.values[np.newaxis])[0, first:]
        if np.isnan(path).all():
            return None
        return _Observed(definition, float(np.nanmax(path)), first + int(np.nanargmax(path)))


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
