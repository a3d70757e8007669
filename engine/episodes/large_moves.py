"""Run-ups and sell-offs: episodes that open when a move is large, whether or not chance could explain it.

A track has at most one open, beside its bubble or crash and independently of it.
"""

import math

from bubblewatch.engine.detectors.large_moves import measure, restart, side_of, spend, take_step, threshold
from bubblewatch.engine.detectors.plain_rules import MOST_RULES, least_move, match_rule
from bubblewatch.engine.episodes.lifecycle import BURST, FADED, REBOUNDED, RUNNING, begin, reaches_peak
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, UP, Integers, Row, Rows

EXTREME = 2.0  # times the threshold
# An episode is over once y is back from its peak by this share of the run, or by this many units.
REVERSAL_SHARE, REVERSAL = 0.5, (0.35, 0.3)
# It fades after this many years without a new peak. On narrow bars a quick move fades sooner: after as long
# as it took, or these bars.
FADE_YEARS, FADE_BARS = (0.13, 0.1), 250


@inner_kernel
def _follow(episode: Row, moves: Row, rules: Row, step: float, ts: int, close: float) -> int:
    if reaches_peak(episode, step, ts, close):
        moves.peak_clock = moves.clock
        return RUNNING
    i = 0 if episode.direction == UP or rules.levels else 1
    reversal = min(REVERSAL_SHARE * abs(episode.peak_gained), REVERSAL[i] * moves.unit)
    if abs(episode.peak_gained - episode.gained) > reversal:
        return BURST if episode.direction == UP else REBOUNDED
    patience = min(FADE_YEARS[i], max(moves.peak_clock - moves.started_clock, FADE_BARS * moves.spacing))
    return FADED if moves.clock - moves.peak_clock > patience else RUNNING


@inner_kernel
def _set_trigger(moves: Row, rules: Row, direction: int, k: int) -> None:
    moves.trigger.rule = 0
    moves.trigger.moved = direction * moves.level - side_of(moves, direction).starts[k].level
    moves.trigger.threshold = threshold(moves, direction, k, rules.move_scale, rules.levels != 0)


@inner_kernel
def _open_by_rule(episode: Row, moves: Row, rules: Row, steps: Rows, times: Integers, close: float) -> None:
    t = moves.bars - 1
    direction = UP if steps[t % steps.size] > 0.0 else DOWN
    for i in range(MOST_RULES):
        rule = rules.move_rules[i]
        if rule.bars == 0 or episode.direction == direction:
            return
        start, moved = match_rule(rule, direction, steps, times, t, side_of(moves, direction).spent_until)
        if start >= 0:
            if episode.direction != 0:
                spend(moves, episode.direction, abs(episode.peak_gained - episode.gained))
            begin(
                episode, direction, times[start % times.size], direction * moved, times[t % times.size], close
            )
            moves.started_clock, moves.peak_clock = moves.clock - (t - start) * moves.spacing, moves.clock
            moves.trigger.rule, moves.trigger.moved = i + 1, moved
            moves.trigger.threshold = least_move(rule, direction)


@inner_kernel
def watch_moves(
    track: Row, rules: Row, steps: Rows, times: Integers, close: float, ended: Row
) -> tuple[int, bool]:
    """Take the next bar, which is in the rings. Returns the outcome of an episode that it ends, which is then
    copied to `ended.episode`, and whether the move that is open after it is extreme."""
    episode, moves, levels = track.move, track.moves, rules.levels != 0
    step, ts = float(steps[moves.bars % steps.size]), times[moves.bars % times.size]
    passed = take_step(moves, step, ts - times[(moves.bars - 1) % times.size], levels)
    longest = furthest = -1
    way = UP if step > 0.0 else DOWN
    for direction in (UP, DOWN):
        found = measure(moves, direction, passed, ts, rules.move_scale or 1.0, levels)
        if direction * step > 0.0 and rules.move_scale:
            longest, furthest = found
    outcome, was = RUNNING, episode.direction
    if was != 0:
        outcome = _follow(episode, moves, rules, step, ts, close)
        ended.episode = episode
        if outcome != RUNNING:
            spend(moves, was, abs(episode.peak_gained - episode.gained))
            episode.direction = 0
    if episode.direction == 0 and longest >= 0 and way != was:
        start = side_of(moves, way).starts[longest]
        _set_trigger(moves, rules, way, longest)
        begin(episode, way, start.ts, way * moves.trigger.moved, ts, close)
        moves.started_clock, moves.peak_clock = start.clock, moves.clock
    if step != 0.0:
        _open_by_rule(episode, moves, rules, steps, times, close)
    if outcome == RUNNING and was not in (0, episode.direction):  # a rule has turned it round
        outcome = BURST if was == UP else REBOUNDED
    if episode.direction != way or furthest < 0:
        return outcome, False
    moved = way * moves.level - side_of(moves, way).starts[furthest].level
    extreme = moved >= EXTREME * threshold(moves, way, furthest, rules.move_scale, levels)
    if extreme:
        _set_trigger(moves, rules, way, furthest)
    return outcome, extreme


@inner_kernel
def catch_up(track: Row, rules: Row, steps: Rows, times: Integers, ended: Row) -> None:
    """Find the state from the bars in the rings alone, and announce nothing."""
    first = max(track.bars - times.size, 0)
    restart(track.moves, first, times[first % times.size])
    track.move.direction = 0
    ahead = 0.0
    for t in range(first + 1, track.bars):
        ahead += steps[t % steps.size]
    for t in range(first + 1, track.bars):
        ahead -= steps[t % steps.size]
        close = track.close - ahead * track.basis if rules.levels else track.close * math.exp(-ahead)
        if watch_moves(track, rules, steps, times, close, ended)[1]:
            track.move.critical = 1
