"""Date-stamping: the runs in which a statistic's path stays above its boundary."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bubblewatch.batch.bubbles.sample import Sample
from bubblewatch.batch.bubbles.statistics import Statistic
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Episode(Result):
    """`start` and `end` are the first and last observation above the boundary, as labels of the index.

    `peak` is where the statistic, not the price, is highest, and `direction` is the way the series ran there.
    """

    start: Hashable
    peak: Hashable
    end: Hashable
    duration: int
    statistic: float
    direction: Direction
    ongoing: bool


def default_duration(observations: int) -> int:
    """ln T, the shortest episode of Phillips, Shi and Yu (2015)."""
    return round(math.log(observations))


def check_duration(min_duration: int | None) -> None:
    if min_duration is not None and min_duration < 1:
        raise InputError(f"the minimum duration must be at least 1 observation, not {min_duration}")


def stamp_episodes(
    statistic: Statistic, sample: Sample, path: Floats, boundary: Floats, min_duration: int
) -> list[Episode]:
    above = np.concatenate([[False], path > boundary, [False]])
    episodes = []
    for start, stop in np.flatnonzero(np.diff(above)).reshape(-1, 2).tolist():
        if stop - start >= min_duration:
            peak = start + int(path[start:stop].argmax())
            episodes.append(
                Episode(
                    start=sample.index[start],
                    peak=sample.index[peak],
                    end=sample.index[stop - 1],
                    duration=stop - start,
                    statistic=float(path[peak]),
                    direction="up" if statistic.rises(sample.values, peak) else "down",
                    ongoing=stop == len(path),
                )
            )
    return episodes
