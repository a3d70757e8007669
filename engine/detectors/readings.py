"""What a detector is, and what it says: a reading to hold against a boundary.

Every boundary has the form scale·√(b + penalty), so each reading has a score, (statistic/scale)² − penalty,
and the detector fires when its score exceeds its b. Calibration finds the b; no detector depends on it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, UP, Row, row_type

DESIGN = row_type(robust=INT, detrend=INT, training=INT, horizon=INT)
READING = row_type(direction=INT, score=FLOAT, statistic=FLOAT, scale=FLOAT, penalty=FLOAT)
# Of the last episode in one direction. Evidence up to step `until` was spent on it. If it burst, `setback` is
# how far y still is from its peak.
SPENT = row_type(until=INT, setback=FLOAT)


class Detector(NamedTuple):
    """`watch(detectors, design, ring, cleaned, scale, reading)` takes a bar, and offers a reading unless
    `scale` is 0. Detectors fire alone in proportion to their `share`. `state` joins the `detectors` row."""

    name: str
    watch: Callable[..., None]
    share: float
    classic: bool = False  # whether it reads in classic mode too; those that do are listed first
    state: Mapping[str, Any] = {}


@inner_kernel
def boundary(reading: Row, b: Any) -> Any:
    """Of one reading, or from Python of an array of them."""
    squared = b + reading["penalty"]
    return reading["scale"] * np.copysign(np.sqrt(np.abs(squared)), squared)


@inner_kernel
def offer(reading: Row, direction: int, statistic: float, scale: float, penalty: float) -> None:
    """Keep this candidate if it is the closest to its boundary so far. NaN never is."""
    score = statistic * abs(statistic) / (scale * scale) - penalty
    if score > reading.score:
        reading.direction, reading.score = direction, score
        reading.statistic, reading.scale, reading.penalty = statistic, scale, penalty


@inner_kernel
def counts(design: Row, reading: Row, step: float) -> bool:
    """A robust reading can raise an alert only on a bar that moved its way: never on a flat one."""
    return bool(reading.direction * step > 0.0 if design.robust else reading.direction != 0)


@inner_kernel
def spent_evidence(detectors: Row, direction: int) -> Row:
    return detectors.spent[0 if direction == UP else 1]


@inner_kernel
def is_fresh(detectors: Row, direction: int, span: int) -> bool:
    return bool(detectors.steps - span >= spent_evidence(detectors, direction).until)
