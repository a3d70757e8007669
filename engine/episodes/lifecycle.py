"""An episode opens when a detector fires, may escalate once, and ends when the run bursts or fades."""

import math

from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.detectors.readings import counts
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Row, row_type

OUTCOMES = (None, "burst", "faded", "dropped", "rebounded")
RUNNING, BURST, FADED, DROPPED, REBOUNDED = range(len(OUTCOMES))

EPISODE = row_type(
    direction=INT,  # 0: none is open
    critical=INT,
    announced=INT,  # not yet, if it opened during a backfill
    opened_at=INT,
    started_at=INT,
    gained=FLOAT,  # y − y at the start
    peak_gained=FLOAT,  # the furthest that has been, in the episode's direction
    peak_at=INT,
    peak_price=FLOAT,
    bars_since_peak=INT,
)


@inner_kernel
def firing(readings: Row, boundaries: Floats, design: Row, step: float, direction: int) -> bool:
    for i in range(len(NAMES)):
        reading = readings[i]
        if reading.direction == direction and reading.score > boundaries[i] and counts(design, reading, step):
            return True
    return False


@inner_kernel
def begin(episode: Row, direction: int, started_at: int, gained: float, ts: int, close: float) -> None:
    episode.direction, episode.critical, episode.announced = direction, 0, 0
    episode.started_at, episode.opened_at = started_at, ts
    episode.gained = episode.peak_gained = gained
    episode.peak_at, episode.peak_price, episode.bars_since_peak = ts, close, 0


@inner_kernel
def reaches_peak(episode: Row, step: float, ts: int, close: float) -> bool:
    """Take one more bar, and say whether it is the furthest yet."""
    episode.gained += step
    episode.bars_since_peak += 1
    if episode.direction * (episode.gained - episode.peak_gained) > 0.0:
        episode.peak_gained, episode.peak_at, episode.peak_price = episode.gained, ts, close
        episode.bars_since_peak = 0
    return bool(episode.bars_since_peak == 0)


@inner_kernel
def follow(episode: Row, rules: Row, step: float, bar: Row) -> int:
    """Take one more bar. Burst: `burst_share` of the run is given back. Faded: no new peak in `fade_bars`."""
    episode.peak_price *= bar.adjustment
    if reaches_peak(episode, step, bar.ts, bar.close):
        return RUNNING
    now, peak = episode.gained, episode.peak_gained
    if not rules.levels:  # the share is one of the price's run, not of its logarithm's
        now, peak = math.expm1(now), math.expm1(peak)
    if episode.direction * (peak - now) > rules.burst_share * abs(peak):
        return BURST
    return FADED if episode.bars_since_peak >= rules.fade_bars else RUNNING
