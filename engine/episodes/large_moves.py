"""Run-ups and sell-offs: episodes that open when a move is large, whether or not chance could explain it.

A track has at most one open, beside its bubble or crash and independently of it.
"""

import math

from bubblewatch.engine.detectors.large_moves import measure, restart, side_of, spend, take_step
from bubblewatch.engine.detectors.plain_rules import MOST_RULES, least_move, match_rule
from bubblewatch.engine.episodes.lifecycle import BURST, FADED, REBOUNDED, RUNNING, begin, reaches_peak
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import DOWN, UP, Integers, Row, Rows

EXTREME = 2.0  # times the threshold
# An episode ends once y is further back from its peak than an allowance: this share of the run, but at most
# this many units. The allowance shrinks to nothing over FADE_YEARS without a new peak. On narrow bars a quick
# move fades sooner: after as long as it took, or FADE_BARS.
REVERSAL_SHARE, REVERSAL = 0.5, 0.4
FADE_YEARS, FADE_BARS = 0.15, 250


@inner_kernel
def _follow(episode: Row, moves: Row, step: float, ts: int, close: float) -> int:
    if reaches_peak(episode, step, ts, close):
        moves.peak_clock = moves.clock
        return RUNNING
    allowance = min(REVERSAL_SHARE * abs(episode.peak_gained), REVERSAL * moves.unit)
    patience = min(FADE_YEARS, max(moves.peak_clock - moves.started_clock, FADE_BARS * moves.pace))
    back, waited = abs(episode.peak_gained - episode.gained), moves.clock - moves.peak_clock
    if back <= allowance * (1.0 - waited / patience):
        return RUNNING
    return FADED if back < allowance / 2 else BURST if episode.direction == UP else REBOUNDED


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
            moves.started_clock, moves.peak_clock = moves.clock - (t - start) * moves.pace, moves.clock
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
    take_step(moves, step, ts - times[(moves.bars - 1) % times.size], levels)
    way, tangent, factor = UP if step > 0.0 else DOWN, 0, 0.0
    for direction in (UP, DOWN):
        found = measure(moves, direction, ts, rules.move_scale or 1.0, levels)
        if direction * step > 0.0 and rules.move_scale:
            tangent, factor = found
    outcome, was = RUNNING, episode.direction
    if was != 0:
        outcome = _follow(episode, moves, step, ts, close)
        ended.episode = episode
        if outcome != RUNNING:
            spend(moves, was, abs(episode.peak_gained - episode.gained))
            episode.direction = 0
    start = side_of(moves, way).starts[tangent]
    moved, opens = way * moves.level - start.level, factor > 0.0 and episode.direction == 0 and way != was
    if opens:
        begin(episode, way, start.ts, way * moved, ts, close)
        moves.started_clock, moves.peak_clock = start.clock, moves.clock
    if step != 0.0:
        _open_by_rule(episode, moves, rules, steps, times, close)
    if outcome == RUNNING and was not in (0, episode.direction):  # a rule has turned it round
        outcome = BURST if was == UP else REBOUNDED
    extreme = factor >= EXTREME and episode.direction == way
    if opens or extreme:
        moves.trigger.rule, moves.trigger.moved, moves.trigger.threshold = 0, moved, moved / factor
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
