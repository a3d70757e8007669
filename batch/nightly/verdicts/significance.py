"""Wild-bootstrap p-values fine enough for false-discovery control over thousands of tests.

With 499 draws no p-value is below 1/500, so among 5,000 tests a lone bubble could never be a discovery.
Tests that stand out therefore go on drawing, by the sequential rule of Besag and Clifford (1991).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

ENOUGH_HITS = 10
# In a small family the rate alone would admit a p-value that nobody would accept by itself.
LEVEL = 0.05
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Spread(Protocol):
    """A `map` over cores or a cluster, which keeps the order."""

    def __call__(self, work: Callable[[Item], Outcome], items: Iterable[Item], /) -> Iterator[Outcome]: ...


class Drawing(Protocol):
    def hits(self, done: int, count: int) -> Iterator[NDArray[np.bool_]]:
        """In blocks, whether each of `count` draws after the first `done` reaches the observed statistic."""


@dataclass(frozen=True)
class Tally:
    """`stopped` says that drawing ended at the very draw that gave the last of `ENOUGH_HITS`."""

    draws: int
    hits: int
    stopped: bool = False

    def is_final(self, most: int) -> bool:
        return self.hits >= ENOUGH_HITS or self.draws >= most

    def pvalue(self, most: int) -> float:
        """Until the tally is final, the largest that it could still become: so stopping early is safe."""
        if self.stopped:
            return self.hits / self.draws
        if self.is_final(most):
            return (self.hits + 1) / (self.draws + 1)
        return ENOUGH_HITS / min(self.draws + ENOUGH_HITS - self.hits, most + 1)


@dataclass(frozen=True)
class Significance:
    """`qvalue` is the p-value adjusted by the method of Benjamini and Hochberg (1995)."""

    pvalue: float
    qvalue: float
    draws: int
    discovery: bool


def draw_on(task: tuple[Drawing, Tally, int]) -> Tally:
    """Double the draws, up to the most allowed, unless the hits become enough on the way."""
    drawing, tally, most = task
    draws, hits = tally.draws, tally.hits
    for block in drawing.hits(draws, min(draws, most - draws)):
        places = np.flatnonzero(block)
        if hits + len(places) >= ENOUGH_HITS:
            return Tally(draws + int(places[ENOUGH_HITS - hits - 1]) + 1, ENOUGH_HITS, stopped=True)
        draws, hits = draws + len(block), hits + len(places)
    return Tally(draws, hits)


def control_discoveries(
    drawings: Sequence[Drawing], first: Sequence[Tally], rate: float, fewest: int, spread: Spread
) -> list[Significance]:
    """Draw on until each test is a discovery or has its final p-value.

    P-values only fall as draws are added, so the discoveries are those that drawing all to the end would
    give. k discoveries among m tests need about ENOUGH_HITS·m/(k·rate) draws each: the total is free of k.
    """
    tallies, most = list(first), max(fewest, math.ceil(2 * len(first) / rate) - 1)
    while tallies:
        pvalues = [tally.pvalue(most) for tally in tallies]
        qvalues = false_discovery_control(pvalues).tolist()
        found = [q <= rate * (1 + 1e-12) and p <= LEVEL for p, q in zip(pvalues, qvalues, strict=True)]
        undecided = [i for i, tally in enumerate(tallies) if not (found[i] or tally.is_final(most))]
        if not undecided:
            return list(map(Significance, pvalues, qvalues, [tally.draws for tally in tallies], found))
        tasks = [(drawings[i], tallies[i], most) for i in undecided]
        for i, tally in zip(undecided, spread(draw_on, tasks), strict=True):
            tallies[i] = tally
    return []
