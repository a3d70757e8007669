"""Closed bars in, readings and events out. A track is the state of one symbol at one bar width."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.detectors.ensemble import DETECTORS, NAMES, READINGS, update
from bubblewatch.engine.detectors.large_moves import MOVES, TRIGGER, restart
from bubblewatch.engine.detectors.readings import boundary, spent_evidence
from bubblewatch.engine.episodes.large_moves import catch_up, watch_moves
from bubblewatch.engine.episodes.lifecycle import BURST, EPISODE, RUNNING, begin, firing, follow
from bubblewatch.engine.episodes.start_date import estimate_start
from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.periods import YEAR
from bubblewatch.engine.numerics.prefetching import prefetch, prefetch_place
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Floats, Integers, Row, Rows, row_type
from bubblewatch.engine.risk.aumann_serrano import RISK, measure_risk
from bubblewatch.engine.risk.limits import LIMITS, VOLATILITY, is_breached
from bubblewatch.engine.risk.tail_risk import TAIL_STATE, WINDOW, measure_tail, rebuild_tail, update_tail
from bubblewatch.engine.ticks.bars import BAR

FEWEST_RETURNS = 20
_FEWEST_VOLUMES, _VOLUME_WEIGHT = 5, 1.0 - 0.5 ** (1 / 30)
OPENED, ESCALATED, ENDED, BREACHED, CLEARED, SPLIT = range(6)
_MOST_EVENTS = 8 + len(LIMITS)

TRACK = row_type(
    bars=INT,
    structure=INT,  # of the settings that built it
    lineage=INT,  # names this run of bars; a track that starts again gets another
    start=INT,  # of the last bar
    ts=INT,
    close=FLOAT,
    basis=FLOAT,  # the product of all adjustments
    breached=INT,  # a bit a limit
    episode=EPISODE,  # a bubble or crash
    move=EPISODE,  # a run-up or sell-off
    readings=READINGS,
    risk=RISK,
    detectors=DETECTORS,
    moves=MOVES,
    tail=TAIL_STATE,
    volumes=INT,  # bars that had one
    usual_volume=FLOAT,
)
GAUGE = row_type(direction=INT, statistic=FLOAT, boundary=FLOAT)
ASSESSED = row_type(
    slot=INT,
    width=INT,
    profile=INT,
    lineage=INT,
    index=INT,  # of the bar within the lineage
    backfill=INT,
    bar=BAR,
    step=FLOAT,
    cleaned=FLOAT,
    gain=FLOAT,
    gauges=(GAUGE, len(NAMES)),
    risk=RISK,
    revision=INT,  # of the engine
)
EVENT = row_type(
    kind=INT,
    detail=INT,  # the outcome, or the limit
    slot=INT,
    width=INT,
    received=INT,
    bar=BAR,
    previous_close=FLOAT,
    day_move=FLOAT,
    usual_days=FLOAT,
    volume_ratio=FLOAT,
    large=INT,  # the episode is a run-up or sell-off
    trigger=TRIGGER,
    episode=EPISODE,
    readings=READINGS,
    risk=RISK,
)


class Tracks(NamedTuple):
    """By symbol and width. The four windows are rings, in which bar number t has the place t % size."""

    rows: Rows
    times: Integers
    steps: NDArray[np.float32]
    cleaned: NDArray[np.float32]
    gains: Floats  # excess returns; return number t, which ends at bar t, has the place (t − 1) % size


class EventLog(NamedTuple):
    rows: Rows
    used: Integers  # one element


@inner_kernel
def _log(log: EventLog, kind: int, detail: int, closed: Row, track: Row, episode: Row, large: bool) -> None:
    event = log.rows[log.used[0]]
    log.used[0] += 1
    event.kind, event.detail, event.slot, event.width = kind, detail, closed.slot, closed.width
    event.received, event.bar, event.previous_close = closed.received, closed.bar, track.close
    event.large, event.trigger, event.episode, event.risk = large, track.moves.trigger, episode, track.risk
    event.day_move = closed.day_move
    event.usual_days = closed.usual_days
    is_known = track.volumes >= _FEWEST_VOLUMES and track.usual_volume > 0.0
    event.volume_ratio = closed.bar.volume / track.usual_volume if is_known else math.nan
    for i in range(len(NAMES)):
        event.readings[i] = track.readings[i]


@inner_kernel
def _learn_volume(track: Row, volume: float) -> None:
    if not math.isnan(volume):
        track.volumes += 1
        track.usual_volume += max(_VOLUME_WEIGHT, 1.0 / track.volumes) * (volume - track.usual_volume)


@inner_kernel
def _step_and_gain(track: Row, rules: Row, bar: Row) -> tuple[float, float]:
    """Δy, and the gain over the risk-free rate: a simple return, or for levels a change in price."""
    before = track.close * bar.adjustment
    interest = math.expm1(rules.log_rate * (bar.start - track.start) / YEAR) if rules.log_rate else 0.0
    track.basis *= bar.adjustment
    if rules.levels:
        return (bar.close - before) / track.basis, (bar.close - before * (1.0 + interest)) / track.basis
    change = (bar.close - before) / before
    return math.log1p(change) if change > -0.5 else math.log(bar.close / before), change - interest


@inner_kernel
def _end_episode(track: Row, design: Row, outcome: int) -> None:
    """Robust detectors re-arm at once, on fresh evidence. Classic ones wait for their next horizon."""
    episode, t = track.episode, track.detectors.steps
    spent, monitored = spent_evidence(track.detectors, episode.direction), design.horizon - design.training
    spent.until = t if design.robust else t + (design.training - t) % monitored
    spent.setback = abs(episode.peak_gained - episode.gained) if outcome == BURST else 0.0
    episode.direction = 0


@inner_kernel
def _open_episode(tracks: Tracks, closed: Row, rules: Row, step: float, direction: int) -> None:
    track, t = tracks.rows[closed.slot, closed.width], tracks.rows[closed.slot, closed.width].detectors.steps
    fresh = t - spent_evidence(track.detectors, direction).until
    # On the bar that ends an episode, the readings are still that episode's.
    if fresh > 0 and firing(track.readings, rules.alert, rules.design, step, direction):
        span = min(fresh if rules.design.robust else t, LOOKBACK - 1)
        age, gained = estimate_start(tracks.steps[closed.slot, closed.width], t, span, direction)
        started_at = tracks.times[closed.slot, closed.width, (t - age) % LOOKBACK]
        begin(track.episode, direction, started_at, gained, closed.bar.ts, closed.bar.close)


@inner_kernel
def _watch_episode(tracks: Tracks, closed: Row, rules: Row, step: float, silent: bool, log: EventLog) -> None:
    track = tracks.rows[closed.slot, closed.width]
    episode = track.episode
    if episode.direction != 0:
        outcome = follow(episode, rules, step, closed.bar)
        if rules.design.robust and firing(
            track.readings, rules.alert, rules.design, step, -episode.direction
        ):
            outcome = BURST
        if outcome != RUNNING:
            if episode.announced:
                _log(log, ENDED, outcome, closed, track, track.episode, False)
            _end_episode(track, rules.design, outcome)
    for direction in (UP, DOWN):
        if episode.direction == 0:
            _open_episode(tracks, closed, rules, step, direction)
    if episode.direction == 0 or silent:
        return
    if not episode.announced:
        episode.announced, episode.opened_at = 1, closed.bar.ts
        _log(log, OPENED, 0, closed, track, track.episode, False)
    if not episode.critical and firing(track.readings, rules.critical, rules.design, step, episode.direction):
        episode.critical = 1
        _log(log, ESCALATED, 0, closed, track, track.episode, False)


@inner_kernel
def _watch_move(tracks: Tracks, closed: Row, rules: Row, silent: bool, log: EventLog) -> None:
    at = (closed.slot, closed.width)
    track, move, ended = tracks.rows[at], tracks.rows[at].move, log.rows[log.used[0]]
    move.peak_price *= closed.bar.adjustment
    outcome, extreme = watch_moves(track, rules, tracks.steps[at], tracks.times[at], closed.bar.close, ended)
    if outcome != RUNNING and ended.episode.announced:
        _log(log, ENDED, outcome, closed, track, ended.episode, True)
    if move.direction == 0:
        return
    escalates = extreme and not move.critical
    move.critical |= extreme
    if not move.announced and not silent:
        move.announced, move.opened_at = 1, closed.bar.ts
        _log(log, OPENED, 0, closed, track, move, True)
    elif escalates and not silent:
        _log(log, ESCALATED, 0, closed, track, move, True)


@inner_kernel
def _measure_tail(track: Row, rules: Row) -> None:
    measure_tail(track.risk, track.tail, rules.tail_multiples, rules.levels != 0, FEWEST_RETURNS)
    track.risk.var_level = rules.var_level


@inner_kernel
def _watch_limits(track: Row, closed: Row, rules: Row, first: int, log: EventLog) -> None:
    for limit in range(first, len(LIMITS)):
        was_breached = (track.breached >> limit) & 1 == 1
        if is_breached(track.risk, rules, limit, was_breached) != was_breached:
            track.breached ^= 1 << limit
            _log(log, CLEARED if was_breached else BREACHED, limit, closed, track, track.episode, False)


@inner_kernel
def _assess_bar(tracks: Tracks, closed: Row, rules: Row, silent: bool, out: Row, log: EventLog) -> None:
    at = (closed.slot, closed.width)
    track, bar = tracks.rows[at], closed.bar
    t = 0 if closed.first and track.bars == 1 else track.bars  # that one bar's only tick was taken back
    out.step = out.cleaned = out.gain = 0.0
    if t > 0 and track.moves.bars != t:
        catch_up(track, rules, tracks.steps[at], tracks.times[at], log.rows[log.used[0]])
    tracks.times[at][t % LOOKBACK] = bar.ts
    track.usual_volume /= bar.adjustment
    if t == 0:
        track.volumes = 0
        track.structure, track.basis = rules.structure, 1.0
        # Bars that were first seen live and are then trained on again make another lineage.
        track.lineage = (rules.structure + bar.start + silent) % 2**48
        restart(track.moves, 0, bar.ts)
        _measure_tail(track, rules)
    else:
        out.step, out.gain = _step_and_gain(track, rules, bar)
        gains = tracks.gains[at]
        gains[(t - 1) % gains.size] = out.gain
        tracks.steps[at][t % LOOKBACK] = out.step
        learn = track.episode.direction == 0
        out.cleaned = update(
            track.detectors, rules.design, tracks.cleaned[at], out.step, learn, track.readings
        )
        measure_risk(track.risk, gains[: min(t, gains.size)], min(FEWEST_RETURNS, gains.size))
        update_tail(track.tail, tracks.steps[at], t)
        _measure_tail(track, rules)
        if bar.suspected_split != 0.0 and not silent:
            _log(log, SPLIT, 0, closed, track, track.episode, False)
        if t > rules.design.training:
            _watch_episode(tracks, closed, rules, out.step, silent, log)
        _watch_move(tracks, closed, rules, silent, log)
        if not silent:
            _watch_limits(track, closed, rules, 0 if t > rules.design.training else VOLATILITY, log)
    _learn_volume(track, bar.volume)
    track.bars, track.start, track.ts, track.close = t + 1, bar.start, bar.ts, bar.close
    out.slot, out.width, out.lineage, out.index = closed.slot, closed.width, track.lineage, t
    out.backfill, out.bar, out.risk = silent, bar, track.risk
    for i in range(len(NAMES)):
        gauge, reading = out.gauges[i], track.readings[i]
        gauge.direction, gauge.statistic = reading.direction, reading.statistic
        gauge.boundary = boundary(reading, rules.alert[i])


@inner_kernel
def _prefetch(tracks: Tracks, screens: Rows, coming: Row, later: Row) -> None:
    """A track's row comes a bar earlier than its rings, as it says where they stand."""
    prefetch(screens, later.slot, 0, 8)
    prefetch(tracks.rows, later.slot, later.width, tracks.rows.itemsize)
    place = tracks.rows[coming.slot, coming.width].bars % LOOKBACK
    prefetch_place(tracks.times, coming.slot, coming.width, place)
    prefetch_place(tracks.steps, coming.slot, coming.width, place)
    prefetch_place(tracks.steps, coming.slot, coming.width, (place - WINDOW) % LOOKBACK)
    prefetch(tracks.cleaned, coming.slot, coming.width, tracks.cleaned.strides[1])


@lean_kernel
def assess(
    tracks: Tracks,
    screens: Rows,
    rules: Rows,
    closed: Rows,
    first: int,
    silent: bool,
    out: Rows,
    log: EventLog,
) -> int:
    """Assess bars from number `first` on until the log is full, and return where to go on."""
    for i in range(first, closed.size):
        if log.used[0] + _MOST_EVENTS > log.rows.size:
            return i
        _prefetch(tracks, screens, closed[min(i + 1, closed.size - 1)], closed[min(i + 2, closed.size - 1)])
        out[i].profile = screens[closed[i].slot].profile
        _assess_bar(tracks, closed[i], rules[out[i].profile], silent, out[i], log)
    return closed.size


@lean_kernel
def fill_rings(
    tracks: Tracks, chosen: Integers, slots: Integers, widths: Integers, entries: Rows, indexes: Integers
) -> None:
    """Restore the rings of the `chosen` tracks from stored bars and their indexes (negative: no bar)."""
    window = tracks.gains.shape[2]
    for i in chosen:
        newest = tracks.rows[slots[i], widths[i]].bars - 1
        for place in range(entries.shape[1]):
            entry, index = entries[i, place], indexes[i, place]
            if index >= 0 and newest - index < LOOKBACK:
                at = (slots[i], widths[i], index % LOOKBACK)
                tracks.times[at], tracks.steps[at], tracks.cleaned[at] = entry.ts, entry.step, entry.cleaned
            if index >= 1 and newest - index < window:
                tracks.gains[slots[i], widths[i], (index - 1) % window] = entry.gain


@lean_kernel
def rebuild_tracks(tracks: Tracks, screens: Rows, rules: Rows, slots: Integers, widths: Integers) -> None:
    """Forget all that release 0.1 did not store, and find it again from the rings.

    Large moves are found at the next bar, under the settings of that bar, which a replay can know.
    """
    for i in range(slots.size):
        track = tracks.rows[slots[i], widths[i]]
        track.moves.bars = track.move.direction = 0
        if track.bars > 0:
            rebuild_tail(track.tail, tracks.steps[slots[i], widths[i]], track.bars - 1)
            _measure_tail(track, rules[screens[slots[i]].profile])
