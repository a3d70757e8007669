"""Simulated markets. A null gives steps Δy, a path a row; an alternative gives y₀..y_N and when its bubble ran."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from bubblewatch.batch.bubbles import simulators
from bubblewatch.engine.numerics.rows import Floats, Integers

Shape = tuple[int, int]
Null = Callable[[Generator, Shape], Floats]
STEPS = 500
SESSION = 78  # five-minute bars in a New York trading day


def _scaled(volatility: Callable[[Integers], Floats]) -> Null:
    return lambda rng, shape: rng.standard_normal(shape) * volatility(np.arange(shape[1]))


def _filtered(values: Floats, root: float) -> Floats:
    return np.asarray(lfilter([1.0], [1.0, -root], values, axis=1))


def _garch(rng: Generator, shape: Shape) -> Floats:
    steps, variance = rng.standard_t(5, shape) * np.sqrt(0.6), np.ones(shape[0])
    for column in steps.T:
        column *= np.sqrt(variance)
        variance = 0.01 + 0.09 * column**2 + 0.9 * variance
    return np.asarray(steps)


def _bursts(rng: Generator, shape: Shape) -> Floats:
    """About once in 100 bars volatility leaps to nine times its level, and the excess decays by 15% a bar."""
    leaps = np.where(rng.random(shape) < 0.01, 8.0, 0.0)
    return np.asarray(rng.standard_normal(shape) * (1 + _filtered(leaps, 0.85)))


def _bounce(rng: Generator, shape: Shape) -> Floats:
    return rng.standard_normal(shape) + np.diff(rng.choice([-2.0, 2.0], (shape[0], shape[1] + 1)))


def _grid(rng: Generator, shape: Shape) -> Floats:
    return np.diff(3 * np.round(np.cumsum(rng.standard_normal(shape), axis=1) / 3), prepend=0)


def drifting(rng: Generator, shape: Shape) -> Floats:
    return rng.standard_normal(shape) + 0.05


def with_random_signs(returns: Floats, rng: Generator, shape: Shape) -> Floats:
    """Stretches of real returns, in hundredths, which keep their sizes and lose their signs."""
    starts = rng.integers(0, len(returns) - shape[1], (shape[0], 1))
    return np.asarray(100 * returns[starts + np.arange(shape[1])] * rng.choice([-1, 1], shape))


# The promise is 3% to 7% under each of these.
NULLS: dict[str, Null] = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "GARCH(0.01, 0.09, 0.90), t(5)": _garch,
    "volatility triples at bar 150": _scaled(lambda t: np.where(t >= 150, 3.0, 1.0)),
    "volatility falls to a third": _scaled(lambda t: np.where(t >= 150, 1 / 3, 1.0)),
    "U-shaped day": _scaled(lambda t: 1 + 2 * (2 * (t % SESSION) / (SESSION - 1) - 1) ** 2),
    "AR(1), +0.3": lambda rng, shape: _filtered(rng.standard_normal(shape), 0.3),
    "AR(1), −0.3": lambda rng, shape: _filtered(rng.standard_normal(shape), -0.3),
    "bursts of volatility": _bursts,
}
# These may raise fewer alerts than the promise, but not more.
FRICTIONS: dict[str, Null] = {
    "overnight gaps of 15σ": _scaled(lambda t: np.where(t % SESSION == 0, 15.0, 1.0)),
    "halts of 150 bars in 200": _scaled(lambda t: np.where(t % 200 < 150, 0.0, 1.0)),
    "nine bars in ten flat": lambda rng, shape: rng.standard_normal(shape) * (rng.random(shape) < 0.1),
    "bid-ask bounce of ±2σ": _bounce,
    "a price grid of 3σ": _grid,
}


@dataclass(frozen=True)
class Bubbles:
    """Path i's bubble runs from bar `start[i]` for `length` bars. With `levels`, y is a price and not its log."""

    y: Floats
    start: Integers
    length: int = STEPS
    levels: bool = False


def _ages(paths: int) -> tuple[Integers, Integers]:
    start = np.resize([150, 300, 400], paths)
    return start, np.arange(STEPS + 1) - start[:, np.newaxis]


def additive(rng: Generator, paths: int, *, jump: bool, noise_growth: float = 1.0) -> Bubbles:
    """10·1.03^(t−s) added to a unit random walk from s on; without `jump`, less the 10 that it starts at."""
    start, age = _ages(paths)
    walk = np.cumsum(rng.standard_normal(age.shape) * noise_growth ** np.maximum(age, 0), axis=1)
    return Bubbles(walk + np.where(age >= 0, 10 * 1.03**age - (0 if jump else 10), 0), start)


def run_up(rng: Generator, paths: int, *, length: int, drift: float, growth: float = 1.0) -> Bubbles:
    """For `length` bars the steps have a mean of `drift` σ, while σ itself grows by `growth` a bar."""
    start, age = _ages(paths)
    start, age = np.minimum(start, STEPS - length), age + np.maximum(start + length - STEPS, 0)[:, np.newaxis]
    shocks = rng.standard_normal(age.shape)
    steps = np.where((age > 0) & (age <= length), growth**age * (shocks + drift), shocks)
    return Bubbles(np.cumsum(steps, axis=1), start, length)


def two_legs(rng: Generator, paths: int, *, length: int, drift: float) -> Bubbles:
    """A run-up from bar 200 that gives back 40% in a fifth of its time, then resumes: this second leg counts."""
    pause = length // 5
    means = np.repeat([0, drift, -2 * drift, drift], [201, length, pause, length])
    y = np.cumsum(rng.standard_normal((paths, len(means))) + means, axis=1)
    return Bubbles(y, np.full(paths, 200 + length + pause), length)


def randomly_starting(rng: Generator, paths: int) -> Bubbles:
    """Those of (1.7), at π = 0.01, that start in bars 101 to 400."""
    market = simulators.randomly_starting(STEPS, 0.01, paths=4 * paths, rng=rng)
    start = (market.bubble > 1).argmax(axis=1)
    kept = np.flatnonzero((start > 100) & (start <= 400))[:paths]
    return Bubbles(market.price[kept], start[kept], levels=True)


def evans(rng: Generator, paths: int, *, survival: float) -> Bubbles:
    """These come and go throughout, so every monitored bar counts."""
    prices = simulators.evans(STEPS, survival, paths=paths, rng=rng).price
    return Bubbles(prices, np.full(paths, 101), levels=True)


def fundamentals(rng: Generator, paths: int) -> Bubbles:
    return Bubbles(simulators.no_bubble(STEPS, paths=paths, rng=rng).price, np.full(paths, 101), levels=True)


Alternative = Callable[[Generator, int], Bubbles]
ADDITIVE: dict[str, Alternative] = {
    "additive, with the jump of 10": partial(additive, jump=True),
    "additive, without the jump": partial(additive, jump=False),
}
ALTERNATIVES: dict[str, Alternative] = ADDITIVE | {
    "additive, σ growing 1.5% a bar": partial(additive, jump=False, noise_growth=1.015),
    "additive, σ growing 3% a bar": partial(additive, jump=False, noise_growth=1.03),
    "squeeze: 12 bars of 1σ, σ growing 20%": partial(run_up, length=12, drift=1.0, growth=1.2),
    "squeeze: 25 bars of 0.7σ, σ growing 9%": partial(run_up, length=25, drift=0.7, growth=1.09),
    "run-up: 50 bars of 0.5σ": partial(run_up, length=50, drift=0.5),
    "run-up: 100 bars of 0.3σ": partial(run_up, length=100, drift=0.3),
    "run-up: 150 bars of 0.3σ": partial(run_up, length=150, drift=0.3),
    "randomly starting, π = 0.01": randomly_starting,
}
COLLAPSING: dict[str, Alternative] = {
    "no bubble: the fundamental price": fundamentals,
    **{f"Evans, π = {pi}": partial(evans, survival=pi) for pi in (0.99, 0.95, 0.85, 0.5)},
}
