"""A group's index, breadth, correlation and broad moves, a bar period at a time.

docs/reference/groups.md states the rule, and docs/evaluation/scoreboard.md how it does.
"""

import math

from bubblewatch.engine.numerics.compilation import inner_kernel, lean_kernel
from bubblewatch.engine.numerics.periods import DAY, FOREVER, YEAR
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Integers, Row, Rows, row_type

RUNUP, SELLOFF, BUBBLE, CRASH = 1, 2, 4, 8
# A member counts until it has been silent for this many of the group's bars, and also for this long.
QUIET_BARS, QUIET_TIME = 10, 4 * DAY
LARGEST_GAIN = 2.0  # that a member counts for in a bar, or one wrong price could carry the index
FEWEST_MOVING = 3
# Pairs are for rises and for falls. A broad move opens at a multiple of the usual breadth, within these bounds.
MULTIPLE, FLOOR, CEILING = (4.0, 4.5), (0.1, 0.2), (0.5, 0.75)
FIRST_USUAL, _FIRST_WEIGHT = (0.05, 0.06), 100
ENDING_SHARE = 0.5  # of the breadth that it took to open
_USUAL_FORGETTING = 1.0 - 0.5 ** (1 / 1000)
_HIGH_DECAY = 0.05 / YEAR
_CORRELATION_FORGETTING = 1.0 - 0.5 ** (1 / 30)
_FEWEST_RETURNS = 10

MEMBER_BAR = row_type(
    period=INT,
    ts=INT,
    change=FLOAT,  # the simple return, adjusted; NaN where the close before is not known
    episodes=INT,  # a bit for each kind that is open after it
)
MEMBER = row_type(
    ts=INT,  # of the last bar taken; NEVER before the first
    period=INT,
    counted=INT,  # the number of the group's bar that took it; 0: none
    episodes=INT,
    to_high=FLOAT,  # its price over its high
    to_old_high=FLOAT,  # and over the high from before its run-up
    returns=INT,
    variance=FLOAT,
)
GROUP = row_type(
    bars=INT,
    period=INT,
    index=FLOAT,
    usual=(FLOAT, 2),
    products=FLOAT,  # of the standardised returns of all pairs
    squares=FLOAT,  # what those would sum to, were the members to move as one
    correlated=INT,  # bars that added to the two
    broad=INT,  # the direction of the open move; 0: none
    opened_at=INT,
    threshold=FLOAT,  # that it had to reach
)
POINT = row_type(
    period=INT,
    ts=INT,
    index=FLOAT,
    move=FLOAT,
    opened_at=INT,
    broad="<i4",
    members="<i4",
    runup="<f4",
    selloff="<f4",
    bubble="<f4",
    crash="<f4",
    new_high="<f4",  # in a run-up, and above the high from before it
    correlation="<f4",
)


@inner_kernel
def counts(member: Row, bars: int, period: int) -> bool:
    """Whether it is one of the group at the bar of that number and period."""
    if member.counted == 0:
        return False
    return bool(bars - member.counted <= QUIET_BARS or period - member.period <= QUIET_TIME)


@inner_kernel
def _take_bar(member: Row, bar: Row) -> float:
    """Returns the factor by which its price grew."""
    growth = 1.0
    if not math.isnan(bar.change):
        growth += bar.change
        if not member.episodes & RUNUP:
            member.to_old_high = member.to_high
        member.to_old_high *= growth
        forgotten = _HIGH_DECAY * (bar.ts - member.ts) if member.returns else 0.0
        member.to_high = min(member.to_high * growth * (1.0 + forgotten), 1.0)
        member.returns += 1
        weight = max(_CORRELATION_FORGETTING, 1.0 / member.returns)
        member.variance += weight * (bar.change * bar.change - member.variance)
    member.ts = bar.ts
    member.period = bar.period
    member.episodes = bar.episodes
    return growth


@inner_kernel
def _correlation(group: Row, total: float, squares: float, count: int) -> float:
    """The square of a sum, less the sum of the squares, is the sum over all pairs: no pair need be visited."""
    if count > 1:
        group.correlated += 1
        group.products += _CORRELATION_FORGETTING * (total * total - squares - group.products)
        group.squares += _CORRELATION_FORGETTING * ((count - 1) * squares - group.squares)
    is_known = group.correlated >= _FEWEST_RETURNS and group.squares > 0.0
    return float(group.products / group.squares) if is_known else math.nan


@inner_kernel
def _watch_breadth(group: Row, point: Row, rising: int, falling: int) -> None:
    """One member is not counted towards an opening, which makes small groups no more jumpy than large ones."""
    was = group.broad
    if was != 0 and (rising if was == UP else falling) < ENDING_SHARE * group.threshold * point.members:
        group.broad = 0
    for side in range(2):
        direction = UP if side == 0 else DOWN
        moving = rising if side == 0 else falling
        threshold = min(max(MULTIPLE[side] * group.usual[side], FLOOR[side]), CEILING[side])
        is_wide = moving >= FEWEST_MOVING and moving - 1 >= threshold * point.members
        is_free = was != direction and (group.broad == 0 or direction == DOWN)
        if is_wide and is_free and direction * point.move > 0.0:
            group.broad = direction
            group.opened_at = point.ts
            group.threshold = threshold
        weight = max(_USUAL_FORGETTING, 1.0 / (group.bars + _FIRST_WEIGHT))
        group.usual[side] += weight * (moving / point.members - group.usual[side])


@inner_kernel
def _count_period(group: Row, members: Rows, bars: Rows, places: Integers, ends: Integers, point: Row) -> int:
    """Take the members' bars of `group.period`, and any that came too late for their own. Returns the next."""
    present = priced = runups = selloffs = bubbles = crashes = new_highs = correlated = 0
    gains = total = squares = 0.0
    latest, following = -FOREVER, FOREVER
    for i in range(members.size):
        member, growth, first = members[i], 1.0, places[i]
        was_member = counts(member, group.bars, group.period)
        while places[i] < ends[i] and bars[places[i]].period <= group.period:
            growth *= _take_bar(member, bars[places[i]])
            places[i] += 1
        if places[i] < ends[i]:
            following = min(following, bars[places[i]].period)
        if places[i] > first:
            member.counted = group.bars
            latest = max(latest, member.ts)
            if was_member and member.returns >= _FEWEST_RETURNS and member.variance > 0.0:
                standardised = (growth - 1.0) / math.sqrt(member.variance)
                total += standardised
                squares += standardised * standardised
                correlated += 1
        elif not was_member:
            continue
        if was_member:
            priced += 1
            gains += min(growth - 1.0, LARGEST_GAIN)
        present += 1
        runups += member.episodes & RUNUP != 0
        selloffs += member.episodes & SELLOFF != 0
        bubbles += member.episodes & BUBBLE != 0
        crashes += member.episodes & CRASH != 0
        new_highs += member.episodes & RUNUP != 0 and member.to_old_high > 1.0
    point.period = group.period
    point.ts = latest
    point.members = present
    point.move = gains / priced if priced else 0.0
    group.index *= 1.0 + point.move
    point.index = group.index
    point.runup = runups / present
    point.selloff = selloffs / present
    point.bubble = bubbles / present
    point.crash = crashes / present
    point.new_high = new_highs / present
    point.correlation = _correlation(group, total, squares, correlated)
    _watch_breadth(group, point, new_highs, selloffs)
    point.broad = group.broad
    point.opened_at = group.opened_at
    return following


@lean_kernel
def count_periods(
    state: Rows, members: Rows, bars: Rows, places: Integers, ends: Integers, until: int, points: Rows
) -> int:
    """Count periods up to `until`, and return how many. It stops when `points` is full or a move opens or ends.

    Member i has the `bars` from `places[i]` to before `ends[i]`. Those that it has taken before are passed over.
    """
    group, done, period = state[0], 0, FOREVER
    for i in range(members.size):
        while places[i] < ends[i] and bars[places[i]].ts <= members[i].ts:
            places[i] += 1
        place = places[i]
        while place < ends[i] and bars[place].period <= group.period:
            place += 1
        if place < ends[i]:
            period = min(period, bars[place].period)
    was = group.broad
    while period <= until and period < FOREVER and done < points.size and group.broad == was:
        group.bars += 1
        group.period = period
        period = _count_period(group, members, bars, places, ends, points[done])
        done += 1
    return done
