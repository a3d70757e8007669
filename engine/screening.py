"""Which ticks to believe: bad prints, splits, and times that leap ahead.

A doubtful tick is held until the symbol's next tick confirms or refutes it. Ordinary ticks never wait.
"""

import math

from bubblewatch.engine.compilation import inner_kernel
from bubblewatch.engine.layout import FLOAT, INT, Row, row_type
from bubblewatch.engine.periods import DAY, NEVER, SECOND

NO_CLOCK = NEVER  # in place of a time of receipt
CLOCK_SKEW = 2 * SECOND
# With no clock to go by, as in history, a gap must be this long to be doubted. Monthly prices are not.
FAR_AHEAD = 45 * DAY

SPLIT_RATIOS = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 100.0)
SPLIT_TOLERANCE = 0.05
SMALLEST_SPLIT = SPLIT_RATIOS[0] * (1.0 - SPLIT_TOLERANCE)
# A split, or a bad print in a series that may cross zero, must dwarf the symbol's usual move.
DWARFS = 15.0
# An announcement this near a split that was already taken out on suspicion is that split.
_SAME_SPLIT = 7 * DAY
_MOVE_WEIGHT = 0.05
_FEWEST_MOVES = 5

PENDING_ADJUSTMENTS = 4
TICK = row_type(ts=INT, price=FLOAT, received=INT, origin=INT)
ADJUSTMENT = row_type(ts=INT, split=FLOAT, dividend=FLOAT, pending=INT)
GATE = row_type(
    profile=INT,
    accepted=INT,
    newest=INT,  # the latest time accepted
    received=INT,  # when the last tick arrived
    price=FLOAT,  # at `newest`
    usual_move=FLOAT,  # mean size of the price changes that are not zero
    moves=INT,
    next_adjustment=INT,
    adjusted_at=INT,  # earlier ticks are on the old price basis
    holds_early=INT,
    holds_outlier=INT,  # how many copies of it have come
    early=TICK,
    outlier=TICK,
    first_origin=INT,  # the first tick has nothing to be screened against, and may be taken back
    suspected_at=INT,
    suspected_split=FLOAT,
    adjustments=(ADJUSTMENT, PENDING_ADJUSTMENTS),
)


@inner_kernel
def is_valid_price(price: float, levels: int) -> bool:
    """Finite, and far enough inside the range of a double that fourth moments of returns are too."""
    return abs(price) <= 1e30 if levels else 1e-30 <= price <= 1e30


@inner_kernel
def is_ahead_of_clock(ts: int, received: int) -> bool:
    return received != NO_CLOCK and ts > received + CLOCK_SKEW


@inner_kernel
def leaps_ahead(gate: Row, ts: int, received: int) -> bool:
    """Whether the symbol's time would gain on the clock by enough to make the ticks after it late."""
    ahead_of_clock = is_ahead_of_clock(ts, received)
    if gate.accepted == 0:
        return ahead_of_clock
    waited = received - gate.received if received != NO_CLOCK and gate.received != NO_CLOCK else 0
    return bool(ts - gate.newest - waited > (CLOCK_SKEW if ahead_of_clock else FAR_AHEAD))


@inner_kernel
def refutes_time(gate: Row, ts: int, received: int, grace: int) -> bool:
    """Whether the tick after a leap shows that time has not moved on."""
    still_ahead = is_ahead_of_clock(gate.early.ts, received)
    nearer_before = gate.accepted > 0 and ts - gate.newest < gate.early.ts - ts
    return bool(ts < gate.early.ts - grace and (still_ahead or nearer_before))


@inner_kernel
def split_ratio(gate: Row, price: float) -> float:
    """New shares for one old, if the jump to `price` looks like a split or a reverse split; otherwise 0."""
    jump = max(gate.price / price, price / gate.price)
    if gate.moves < _FEWEST_MOVES or math.log(jump) < DWARFS * gate.usual_move / gate.price:
        return 0.0
    for ratio in SPLIT_RATIOS:
        if abs(jump / ratio - 1.0) <= SPLIT_TOLERANCE:
            return ratio if price < gate.price else 1.0 / ratio
    return 0.0


@inner_kernel
def is_same_split(split: float, ts: int, suspected_split: float, suspected_at: int) -> bool:
    return abs(suspected_split / split - 1.0) <= SPLIT_TOLERANCE and abs(ts - suspected_at) <= _SAME_SPLIT


@inner_kernel
def is_near(gate: Row, rules: Row, price: float) -> bool:
    """Too near the last price to be a split or a bad print, as nearly every tick is."""
    smaller, larger = min(abs(price), abs(gate.price)), max(abs(price), abs(gate.price))
    return bool(larger < min(SMALLEST_SPLIT, rules.bad_print_factor) * smaller)


@inner_kernel
def is_outlier(gate: Row, rules: Row, price: float) -> bool:
    if gate.accepted == 0 or is_near(gate, rules, price):
        return False
    smaller, larger = min(abs(price), abs(gate.price)), max(abs(price), abs(gate.price))
    far_off = larger >= rules.bad_print_factor * smaller
    if rules.levels:
        # Near zero any ratio is ordinary. Until the usual move is known, doubt only a slipped decimal point.
        slipped = price * gate.price > 0.0 and abs((math.log10(larger / smaller) + 0.5) % 1.0 - 0.5) < 0.02
        is_large = abs(price - gate.price) > DWARFS * gate.usual_move
        return bool(far_off and is_large and (slipped or gate.moves >= _FEWEST_MOVES))
    return bool(far_off or (rules.detect_splits and split_ratio(gate, price) != 0.0))


@inner_kernel
def refutes_price(gate: Row, rules: Row, ts: int, price: float) -> bool:
    """Whether the tick after an outlier is nearer the price before it than the outlier, on their basis."""
    for i in range(PENDING_ADJUSTMENTS - 1, -1, -1):
        adjustment = gate.adjustments[i]
        if adjustment.pending and adjustment.ts <= ts:
            price = (price + adjustment.dividend) * adjustment.split
    if rules.levels:
        return bool(abs(price - gate.price) < abs(price - gate.outlier.price))
    return abs(math.log(price / gate.price)) < abs(math.log(price / gate.outlier.price))


@inner_kernel
def accept(gate: Row, ts: int, price: float) -> None:
    if ts >= gate.newest:
        move = abs(price - gate.price)
        if move > 0.0 and gate.accepted > 0:
            gate.moves += 1
            gate.usual_move += (_MOVE_WEIGHT if gate.moves > 20 else 1.0 / gate.moves) * (
                move - gate.usual_move
            )
        gate.newest, gate.price = ts, price
    gate.accepted += 1
