"""Paths through the product's pipeline and through the classic comparator, and the rates that come out."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks.detection.markets import Bubbles, Null
from bubblewatch.batch.bubbles import simulators
from bubblewatch.engine import Monitor
from bubblewatch.engine.detectors.paths import classic_statistics
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Flags, Floats

TRAINING, BLOCK, BLOCKS = 100, 400, 3
_HIGHEST = 5_000  # far beyond any alert, and short of overflowing a price


class Estimate(NamedTuple):
    value: float
    error: float

    @classmethod
    def mean(cls, draws: NDArray[Any]) -> Self:
        if len(draws) < 2:
            return cls(math.nan, math.nan)
        return cls(float(draws.mean()), float(draws.std(ddof=1)) / math.sqrt(len(draws)))

    @classmethod
    def share_flagged(cls, flags: Flags) -> Self:
        return cls.mean(np.asarray(flags.any(axis=1)))

    def over(self, other: Self) -> "Estimate":
        """The error takes the two as independent, which overstates it when they share their paths."""
        ratio = self.value / other.value
        return Estimate(ratio, ratio * math.hypot(self.error / self.value, other.error / other.value))


@dataclass(frozen=True)
class Alerts:
    """By path and bar: whether each kind was raised, and the start that a `bubble` alert gave."""

    bubble: Flags
    crash: Flags
    critical: Flags  # of a bubble
    started: Floats


def monitor(y: Floats, *, levels: bool = False, **settings: Any) -> Alerts:
    """Each path is a symbol's ticks, and each tick a bar. Unless `levels`, y is a log price in hundredths."""
    prices = y if levels else 100 * np.exp(np.clip(y, -_HIGHEST, _HIGHEST) / 100)
    # The risk figures have no bearing on these alerts, and a short window saves half the time.
    engine = Monitor(row_label="1ms", levels=levels, risk_window=10, move_sensitivity=0, **settings)
    bubble, crash, critical = np.zeros((3, *y.shape), np.bool_)
    flags = {("bubble", "up"): bubble, ("crash", "down"): crash, ("escalated", "up"): critical}
    started, times = np.full(y.shape, np.nan), np.arange(y.shape[1])
    for path, row in enumerate(prices):
        for alert in engine.update_many(str(path), times, row):
            at, kind = (path, to_milliseconds(alert.ts)), (alert.kind, str(alert.direction))
            if kind in flags:
                flags[kind][at], started[at] = True, to_milliseconds(alert.started_at)
    return Alerts(bubble, crash, critical, started)


def _fluc_scores(y: Floats, training: int, upward: bool) -> Floats:
    z = classic_statistics(y, training)[0]
    scores = z * np.abs(z) - np.log(np.maximum(np.arange(y.shape[1]), 1) / training)
    return np.where(np.isnan(z) | (upward & (y <= y[:, :1])), -np.inf, scores)


@cache
def fluc_boundary(training: int, upward: bool, draws: int) -> float:
    walks = simulators.random_walk(5 * training, paths=draws, rng=training)
    return float(np.quantile(_fluc_scores(walks, training, upward).max(axis=1), 0.95))


def classic_fluc(y: Floats, draws: int, *, training: int = TRAINING, upward: bool = False) -> Flags:
    """Where FLUC is over a boundary that 5% of random walks cross within k = 5, simulated from `draws` walks.

    As published it fires on runs either way. With `upward` only crossings above y₀ count, and get all the 5%.
    """
    return _fluc_scores(y[:, : 5 * training + 1], training, upward) > fluc_boundary(training, upward, draws)


def null_paths(null: Null, rng: Generator, paths: int) -> Floats:
    return np.cumsum(np.pad(null(rng, (paths, TRAINING + BLOCKS * BLOCK)), ((0, 0), (1, 0))), axis=1)


def by_block(flags: Flags) -> Flags:
    return np.asarray(flags[:, TRAINING + 1 :].reshape(len(flags), -1, BLOCK).any(axis=2))


def first_and_later(flags: Flags) -> tuple[Estimate, Estimate]:
    """The chance of an alert in the first 400 monitored bars, and in a later 400."""
    blocks = by_block(flags)
    return Estimate.mean(blocks[:, 0]), Estimate.mean(blocks[:, 1:].mean(axis=1))


def power_and_delay(flags: Flags, bubbles: Bubbles) -> tuple[Estimate, Estimate]:
    """Of the paths without an alert before their bubble, the share with one during it, and its mean delay."""
    delays = np.where(flags.any(axis=1), flags.argmax(axis=1) - bubbles.start, np.inf)
    delays = delays[delays >= 0]
    caught = delays <= bubbles.length
    return Estimate.mean(caught), Estimate.mean(delays[caught])


def start_errors(alerts: Alerts, bubbles: Bubbles) -> Floats:
    """Estimated less true start, in bars, of each first alert that fell within its bubble."""
    first = alerts.bubble.argmax(axis=1)
    errors = alerts.started[np.arange(len(first)), first] - bubbles.start
    return np.asarray(errors[(first >= bubbles.start) & (first <= bubbles.start + bubbles.length)])


def regime_switch_power(
    rng: Generator, paths: int, draws: int, training: int, break_fraction: float
) -> list[Estimate]:
    """On Table 1.9's upward paths: the monitor, with 5% for the whole span; FLUC; and upward-only FLUC.

    A `break_fraction` of 1 leaves random walks, which are not mirrored, and so gives the false-alarm rates.
    """
    upwards = break_fraction < 1
    y = simulators.regime_switch(5 * training, break_fraction, upwards=upwards, paths=paths, rng=rng)
    ours = monitor(y, training_bars=training, alpha_bars=4 * training, critical_alpha=0.05).bubble
    theirs = [classic_fluc(y, draws, training=training, upward=upward) for upward in (False, True)]
    return [Estimate.share_flagged(flags) for flags in (ours, *theirs)]
