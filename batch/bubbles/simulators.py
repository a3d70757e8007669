"""Price paths with and without bubbles (Homm 2012, sections 1.2 and 1.3).

Every simulator returns the values at t = 0, …, `steps`: one path, or with `paths` an array of one path a row.
`rng` is a seed or a numpy generator. The defaults are those of section 1.2, which follow Evans (1991).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import Block, Chart, Result, Section, Summary, Table
from bubblewatch.batch.presentation.charts import lines_figure
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

__all__ = [
    "Dividends",
    "SimulatedMarket",
    "blanchard_watson",
    "evans",
    "no_bubble",
    "random_walk",
    "randomly_starting",
    "regime_switch",
]

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Dividends:
    """Dividends as a random walk from `initial`, (1.10). `drift` and `variance` are those of one step."""

    drift: float = 0.0373
    variance: float = 0.1574
    initial: float = 1.3


@dataclass(frozen=True)
class SimulatedMarket(Result):
    """A price as fundamental value plus bubble, (1.5). Dividends, and so prices, can turn negative."""

    dividend: Floats
    fundamental: Floats
    bubble: Floats

    @property
    def price(self) -> Floats:
        return self.fundamental + self.bubble

    def to_frame(self) -> pd.DataFrame:
        """One row per step, or per path and step."""
        index = pd.MultiIndex.from_product(
            [range(size) for size in np.atleast_2d(self.price).shape], names=["path", "step"]
        )
        columns = {
            name: getattr(self, name).ravel() for name in ("price", "fundamental", "bubble", "dividend")
        }
        return pd.DataFrame(columns, index if self.price.ndim == 2 else index.droplevel(0))

    def summary(self) -> Summary:
        first = {name: pd.Series(np.atleast_2d(getattr(self, name))[0]) for name in ("price", "fundamental")}
        blocks: list[Block] = [
            Table.of(self.to_frame().describe()),
            Chart(partial(lines_figure, first), "The first path"),
        ]
        return Summary("Simulated market", [Section("", blocks)])


EVANS_DIVIDENDS = Dividends()


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _shape(steps: int, paths: int | None) -> tuple[int, ...]:
    _require(steps >= 1, f"steps must be at least 1, not {steps}")
    _require(paths is None or paths >= 1, f"paths must be at least 1, not {paths}")
    return (steps + 1,) if paths is None else (paths, steps + 1)


def _require_probability(probability: float) -> None:
    _require(0 < probability <= 1, f"the probability must be above 0 and at most 1, not {probability}")


def _require_finite(values: Floats) -> Floats:
    _require(bool(np.isfinite(values).all()), "the path overflows: use fewer steps or a lower growth rate")
    return values


def random_walk(steps: int, *, sigma: float = 1.0, paths: int | None = None, rng: Seed = None) -> Floats:
    """The null hypothesis, (1.12) and (1.13): Gaussian steps of standard deviation `sigma` from y₀ = 0.

    Args:
        steps: The number of steps; a series has one value more.
        sigma: The standard deviation of a step.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> simulators.random_walk(100, paths=3, rng=1).shape
    (3, 101)
    """
    _require(0 <= sigma < math.inf, f"sigma must be finite and not negative, not {sigma}")
    shocks = sigma * np.random.default_rng(rng).standard_normal(_shape(steps, paths))
    shocks[..., 0] = 0.0
    return np.cumsum(shocks, axis=-1)


def regime_switch(
    steps: int,
    break_fraction: float = 0.7,
    rho: float = 1.03,
    *,
    start: float = 0.0,
    sigma: float = 1.0,
    upwards: bool = False,
    paths: int | None = None,
    rng: Seed = None,
) -> Floats:
    """A random walk from `start` whose root becomes `rho` after t = ⌊break_fraction·steps⌋, (1.14).

    Args:
        steps: The number of steps; a series has one value more.
        break_fraction: The share of the steps before the root changes.
        rho: The root after the break.
        start: The first value. From 0, half of the paths explode downwards.
        sigma: The standard deviation of a step.
        upwards: Mirror the paths that end below zero.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> y = simulators.regime_switch(100, break_fraction=0.5, rho=1.05, start=50, rng=1)
    >>> bool(y[100] > 5 * y[50])
    True
    """
    _require(0 <= break_fraction <= 1, f"break_fraction must be between 0 and 1, not {break_fraction}")
    y = start + random_walk(steps, sigma=sigma, paths=paths, rng=rng)
    shocks = np.diff(y, axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(whole_part(break_fraction, steps), steps):
            y[..., t + 1] = rho * y[..., t] + shocks[..., t]
    return _require_finite(np.where(y[..., -1:] < 0, -y, y) if upwards else y)


def whole_part(fraction: float, steps: int) -> int:
    """[τT], guarded against products such as 0.29 · 100 = 28.999…"""
    return math.floor(fraction * steps + 1e-9)


def _market(bubble: Floats, rate: float, dividends: Dividends, rng: np.random.Generator) -> SimulatedMarket:
    """Add the present value (1.11) of dividends that follow (1.10)."""
    _require(rate > 0, f"the interest rate must be positive, not {rate}")
    _require(dividends.variance >= 0, f"the dividends' variance must not be negative: {dividends.variance}")
    changes = rng.normal(dividends.drift, math.sqrt(dividends.variance), bubble.shape)
    changes[..., 0] = dividends.initial
    dividend = np.cumsum(changes, axis=-1)
    fundamental = (1 + rate) / rate**2 * dividends.drift + dividend / rate
    return SimulatedMarket(dividend, fundamental, _require_finite(bubble))


def no_bubble(
    steps: int,
    *,
    rate: float = 0.05,
    dividends: Dividends = EVANS_DIVIDENDS,
    paths: int | None = None,
    rng: Seed = None,
) -> SimulatedMarket:
    """The fundamental price alone, (1.10) and (1.11).

    Args:
        steps: The number of steps; a series has one value more.
        rate: The interest rate a period.
        dividends: The process that gives the fundamental price.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> float(simulators.no_bubble(100, rng=1).bubble.max())
    0.0
    """
    return _market(np.zeros(_shape(steps, paths)), rate, dividends, np.random.default_rng(rng))


def blanchard_watson(
    steps: int,
    survival: float = 0.95,
    *,
    initial: float = 1.0,
    sigma: float = 1.0,
    rate: float = 0.05,
    dividends: Dividends = EVANS_DIVIDENDS,
    paths: int | None = None,
    rng: Seed = None,
) -> SimulatedMarket:
    """Blanchard and Watson (1982), (1.6): each period the bubble survives or falls back to its noise.

    The noise is Gaussian, so this bubble can be negative.

    Args:
        steps: The number of steps; a series has one value more.
        survival: The chance that the bubble survives a period.
        initial: The bubble's first value.
        sigma: The noise's standard deviation.
        rate: The interest rate a period.
        dividends: The process that gives the fundamental price.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> simulators.blanchard_watson(100, survival=0.9, rng=1).price.shape
    (101,)
    """
    _require_probability(survival)
    _require(sigma >= 0, f"sigma must not be negative, and is {sigma}")
    generator, shape = np.random.default_rng(rng), _shape(steps, paths)
    growth = (generator.random(shape) < survival) * (1 + rate) / survival
    bubble = generator.normal(0.0, sigma, shape)
    bubble[..., 0] = initial
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(1, steps + 1):
            bubble[..., t] += growth[..., t] * bubble[..., t - 1]
    return _market(bubble, rate, dividends, generator)


def randomly_starting(
    steps: int,
    probability: float = 0.05,
    *,
    initial: float = 1.0,
    rate: float = 0.05,
    dividends: Dividends = EVANS_DIVIDENDS,
    paths: int | None = None,
    rng: Seed = None,
) -> SimulatedMarket:
    """(1.7): the bubble rests at `initial`, jumps by rate·initial/probability, then grows at `rate`.

    Args:
        steps: The number of steps; a series has one value more.
        probability: The chance that the bubble starts in a period.
        initial: Its value until then.
        rate: The interest rate a period.
        dividends: The process that gives the fundamental price.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> float(simulators.randomly_starting(100, initial=2, rng=1).bubble[0])
    2.0
    """
    _require_probability(probability)
    _require(initial > 0, f"the initial bubble must be positive, not {initial}")
    generator, shape = np.random.default_rng(rng), _shape(steps, paths)
    age = np.arange(steps + 1) - generator.geometric(probability, (*shape[:-1], 1))
    with np.errstate(over="ignore"):
        grown = initial * (1 + rate / probability) * (1.0 + rate) ** np.maximum(age, 0)
    return _market(np.where(age < 0, initial, grown), rate, dividends, generator)


def evans(
    steps: int,
    survival: float = 0.85,
    *,
    threshold: float = 1.0,
    floor: float = 0.5,
    volatility: float = 0.05,
    scale: float = 20.0,
    rate: float = 0.05,
    dividends: Dividends = EVANS_DIVIDENDS,
    paths: int | None = None,
    rng: Seed = None,
) -> SimulatedMarket:
    """Evans's (1991) periodically collapsing bubble, (1.8) and (1.9); `.bubble` includes the factor `scale`.

    Args:
        steps: The number of steps; a series has one value more.
        survival: π, the chance that a bubble above the threshold survives a period.
        threshold: α, above which it grows faster and can collapse.
        floor: δ, to which it collapses.
        volatility: τ, that of its lognormal noise.
        scale: The factor on the bubble in the price.
        rate: The interest rate a period.
        dividends: The process that gives the fundamental price.
        paths: How many series to make, one a row; by default one alone.
        rng: A seed, or a numpy generator.

    >>> from bubblewatch.batch import simulators
    >>> list(simulators.evans(100, rng=1).to_frame())
    ['price', 'fundamental', 'bubble', 'dividend']
    """
    _require_probability(survival)
    _require(0 < floor < (1 + rate) * threshold, "the floor must lie between 0 and (1 + rate) · threshold")
    _require(volatility >= 0, f"the volatility must not be negative, and is {volatility}")
    generator, shape = np.random.default_rng(rng), _shape(steps, paths)
    noise = generator.lognormal(-(volatility**2) / 2, volatility, shape)
    survives = generator.random(shape) < survival
    bubble = np.full(shape, float(floor))
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(1, steps + 1):
            grown = (1 + rate) * bubble[..., t - 1]
            erupting = floor + survives[..., t] * (grown - floor) / survival
            bubble[..., t] = np.where(bubble[..., t - 1] <= threshold, grown, erupting) * noise[..., t]
        bubble *= scale
    return _market(bubble, rate, dividends, generator)
