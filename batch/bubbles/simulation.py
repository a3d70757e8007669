"""Null distributions by simulation: seeded, cached, and the same on any number of threads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from bubblewatch.batch.bubbles import null_cache
from bubblewatch.batch.bubbles.distribution import NullDistribution, UpperTail, tail_size
from bubblewatch.batch.bubbles.nulls import Method, Null
from bubblewatch.batch.bubbles.statistics import Statistic, suprema
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.numerics.threads import map_in_threads

Progress = Callable[[int, int], None]

MAX_DRAWS = 1_000_000
_VALUES_PER_BLOCK = 2**15


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How p-values and critical values are found.

    Args:
        method: "monte-carlo" draws random walks, "wild" gives the observed changes random signs, and "sieve"
            resamples the residuals of their autoregression.
        draws: By default 1,999, or fewer where that would be slow; the result says how many.
        seed: Of the draws.
        alpha: The level of the verdict, and of the boundary that dates episodes.
        threads: By default every core. Results do not depend on it.
        cache: Keep simulated distributions on disk.
    """

    method: Method = "monte-carlo"
    draws: int | None = None
    seed: int = 0
    alpha: float = 0.05
    threads: int | None = None
    cache: bool = True

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"the method must be monte-carlo, wild or sieve, not {self.method!r}")
        if not 1e-4 <= self.alpha <= 0.5:
            raise InputError(f"alpha must be between 0.0001 and 0.5, not {self.alpha}")
        if self.draws is not None and not self.fewest_draws <= self.draws <= MAX_DRAWS:
            raise InputError(
                f"at alpha {self.alpha:g}, draws must be between {self.fewest_draws:,} and {MAX_DRAWS:,}, "
                f"not {self.draws}"
            )
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, and is {self.seed}")
        if self.threads is not None and self.threads < 1:
            raise InputError(f"threads must be at least 1, not {self.threads}")

    @property
    def fewest_draws(self) -> int:
        """With fewer, not even the smallest possible p-value would reach `alpha`."""
        return math.ceil(1 / self.alpha - 1e-9) - 1


def as_simulation(plan: Simulation | Method, **changes: Any) -> Simulation:
    """A method's name stands for that method with the defaults."""
    return replace(plan if isinstance(plan, Simulation) else Simulation(method=plan), **changes)


def null_distributions(
    statistics: Sequence[Statistic],
    null: Null,
    draws: int,
    plan: Simulation,
    progress: Progress | None = None,
) -> dict[Statistic, NullDistribution]:
    """All statistics see the same draws, so none depends on which others are asked for."""
    keys = {each: f"{each!r} {null.key} {draws} {plan.seed} {float(plan.alpha)!r}" for each in statistics}
    found = {each: stored for each, key in keys.items() if plan.cache and (stored := null_cache.load(key))}
    if missing := [each for each in keys if each not in found]:
        found.update(_simulate(missing, null, draws, plan, progress))
        if plan.cache:
            for each in missing:
                null_cache.store(keys[each], found[each])
            null_cache.trim()
    return found


def _simulate(
    statistics: Sequence[Statistic], null: Null, draws: int, plan: Simulation, progress: Progress | None
) -> dict[Statistic, NullDistribution]:
    # Blocks are cut by the series' size alone and seeded by their number, whichever thread runs them.
    size = max(1, _VALUES_PER_BLOCK // math.prod(null.shape))
    largest = {each: np.empty(draws) for each in statistics}
    tails = {each: UpperTail(tail_size(plan.alpha, draws)) for each in statistics if each.stamps_dates}

    def run_block(first: int) -> dict[Statistic, Floats]:
        rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(first // size,)))
        z = null.draw(rng, min(size, draws - first))
        kept = {}
        for each in statistics:
            paths = each.paths(z, null.coarse)
            largest[each][first : first + size] = suprema(paths)
            if each in tails:
                kept[each] = paths
        return kept

    for done, block in enumerate(map_in_threads(run_block, range(0, draws, size), plan.threads), start=1):
        for each, paths in block.items():
            tails[each].add(paths)
        if progress:
            progress(min(done * size, draws), draws)
    return {
        each: NullDistribution(
            np.sort(largest[each]), tails[each].boundary() if each in tails else np.empty(0)
        )
        for each in statistics
    }
