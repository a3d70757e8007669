"""Which ticks to believe: bad prints, splits, and times that leap ahead.

A doubtful tick is held until the symbol's next tick confirms or refutes it. Ordinary ticks never wait.
"""

import math

from bubblewatch.engine.detectors.price_levels import LEVEL, MOST_LEVELS
from bubblewatch.engine.detectors.shocks import TRADING_DAY
from bubblewatch.engine.detectors.surges import TRADING
from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.periods import DAY, NEVER, SECOND
from bubblewatch.engine.numerics.rows import DOWN, FLOAT, INT, UP, Row, Rows, row_type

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
SAME_SPLIT = 7 * DAY
_MOVE_WEIGHT, _RECENT_WEIGHT = 0.05, 0.3
_FEWEST_MOVES = 5
_SELL_OFF_UNREST = 0.04
_NEWS_TURNOVER = 3.0  # times a day's, in money, which a split leaves as it was

PENDING_ADJUSTMENTS = 4
TICK = row_type(ts=INT, price=FLOAT, received=INT, origin=INT, size=FLOAT)
ADJUSTMENT = row_type(ts=INT, split=FLOAT, dividend=FLOAT, pending=INT)
SCREEN = row_type(
    profile=INT,
    accepted=INT,
    newest=INT,  # the latest time accepted
    received=INT,  # when the last tick arrived
    price=FLOAT,  # at `newest`
    usual_move=FLOAT,  # mean size of the price changes that are not zero
    recent_move=FLOAT,  # the same of the last few, as a share of the price
    moves=INT,
    next_adjustment=INT,
    adjusted_at=INT,  # earlier ticks are on the old price basis
    holds_early=INT,
    holds_outlier=INT,  # how many copies of it have come
    floor=FLOAT,  # from here to the ceiling a price is no shock, and crosses no level
    ceiling=FLOAT,
    doubts_leap=INT,  # the latest price lies outside that band, and waits this many ms for the next to confirm it
    trading=TRADING,
    day=TRADING_DAY,
    early=TICK,
    outlier=TICK,
    first_origin=INT,  # the first tick has nothing to be screened against, and may be taken back
    suspected_at=INT,
    suspected_split=FLOAT,
    adjustments=(ADJUSTMENT, PENDING_ADJUSTMENTS),
    adjusted_until=INT,  # prices up to this time come adjusted for splits already
    levels=(LEVEL, MOST_LEVELS),
)


@inner_kernel
def is_valid_price(price: float, levels: int) -> bool:
    """Finite, and far enough inside the range of a double that fourth moments of returns are too."""
    return abs(price) <= 1e30 if levels else 1e-30 <= price <= 1e30


@inner_kernel
def is_ahead_of_clock(ts: int, received: int) -> bool:
    return received != NO_CLOCK and ts > received + CLOCK_SKEW


@inner_kernel
def leaps_ahead(screen: Row, ts: int, received: int) -> bool:
    """Whether the symbol's time would gain on the clock by enough to make the ticks after it late."""
    ahead_of_clock = is_ahead_of_clock(ts, received)
    if screen.accepted == 0:
        return ahead_of_clock
    waited = received - screen.received if received != NO_CLOCK and screen.received != NO_CLOCK else 0
    return bool(ts - screen.newest - waited > (CLOCK_SKEW if ahead_of_clock else FAR_AHEAD))


@inner_kernel
def doubts_clock(screen: Row, ts: int, received: int) -> bool:
    """Whether another tick from the future fails to confirm the held one: a wrong clock cannot vouch for itself.

    Only a feed that is ahead from its first tick is taken at its word.
    """
    return bool(
        ts == screen.early.ts or (screen.accepted > 0 and is_ahead_of_clock(screen.early.ts, received))
    )


@inner_kernel
def refutes_time(screen: Row, ts: int, received: int, grace: int) -> bool:
    """Whether the tick after a leap shows that time has not moved on."""
    still_ahead = is_ahead_of_clock(screen.early.ts, received)
    nearer_before = screen.accepted > 0 and ts - screen.newest < screen.early.ts - ts
    return bool(ts < screen.early.ts - grace and (still_ahead or nearer_before))


@inner_kernel
def split_ratio(screen: Row, rules: Row, ts: int, price: float, unrest: float) -> float:
    """New shares for one old, if the jump to `price` looks like a split or a reverse split; otherwise 0.

    A split changes the price and nothing else, whereas news and squeezes come with other large moves. So the
    jump must dwarf the usual move, and also the root mean square of three more: the recent moves, what the
    ratio leaves unexplained, and the `unrest` that only the next tick can show.
    """
    if not rules.detect_splits or ts <= screen.adjusted_until or screen.moves < _FEWEST_MOVES:
        return 0.0
    jump = max(screen.price / price, price / screen.price)
    for ratio in SPLIT_RATIOS:
        if abs(jump / ratio - 1.0) <= SPLIT_TOLERANCE:
            around = math.sqrt((screen.recent_move**2 + math.log(jump / ratio) ** 2 + unrest**2) / 3.0)
            if math.log(jump) >= DWARFS * max(screen.usual_move / screen.price, around):
                return ratio if price < screen.price else 1.0 / ratio
    return 0.0


@inner_kernel
def confirmed_split(screen: Row, rules: Row, tracks: Rows, next_price: float) -> float:
    """`split_ratio` of the held tick, given the next price on its basis and the symbol's open episodes.

    No company consolidates its shares during a run-up, and few split them during a sell-off. A price that
    comes with several days' turnover, as in a file of daily closes, is news.
    """
    held = screen.outlier
    turnover = max(screen.day.volume, screen.day.usual_volume) * screen.price
    if not rules.detect_splits or held.size * held.price >= _NEWS_TURNOVER * turnover > 0.0:
        return 0.0
    way, unrest = UP if held.price > screen.price else DOWN, abs(math.log(next_price / held.price))
    for width in range(tracks.size):
        if tracks[width].move.direction == way:
            if way == UP:
                return 0.0
            return split_ratio(screen, rules, held.ts, held.price, unrest + _SELL_OFF_UNREST)
    return split_ratio(screen, rules, held.ts, held.price, unrest)


@inner_kernel
def is_same_split(split: float, ts: int, suspected_split: float, suspected_at: int) -> bool:
    return abs(suspected_split / split - 1.0) <= SPLIT_TOLERANCE and abs(ts - suspected_at) <= SAME_SPLIT


@inner_kernel
def is_near(screen: Row, rules: Row, price: float) -> bool:
    """Too near the last price to be a split or a bad print, as nearly every tick is."""
    smaller, larger = min(abs(price), abs(screen.price)), max(abs(price), abs(screen.price))
    return bool(larger < min(SMALLEST_SPLIT, rules.bad_print_factor) * smaller)


@inner_kernel
def is_outlier(screen: Row, rules: Row, ts: int, price: float) -> bool:
    if screen.accepted == 0 or is_near(screen, rules, price):
        return False
    smaller, larger = min(abs(price), abs(screen.price)), max(abs(price), abs(screen.price))
    far_off = larger >= rules.bad_print_factor * smaller
    if rules.levels:
        # Near zero any ratio is ordinary. Until the usual move is known, doubt only a slipped decimal point.
        slipped = price * screen.price > 0.0 and abs((math.log10(larger / smaller) + 0.5) % 1.0 - 0.5) < 0.02
        is_large = abs(price - screen.price) > DWARFS * screen.usual_move
        return bool(far_off and is_large and (slipped or screen.moves >= _FEWEST_MOVES))
    return bool(far_off or split_ratio(screen, rules, ts, price, 0.0) != 0.0)


@inner_kernel
def unadjusted(screen: Row, ts: int, price: float) -> float:
    """The price as it would be without the announced adjustments that have come due since the last tick."""
    for i in range(PENDING_ADJUSTMENTS - 1, -1, -1):
        adjustment = screen.adjustments[i]
        if adjustment.pending and adjustment.ts <= ts:
            price = (price + adjustment.dividend) * adjustment.split
    return price


@inner_kernel
def refutes_price(screen: Row, rules: Row, price: float) -> bool:
    """Whether the price after an outlier is nearer the one before it than the outlier."""
    if rules.levels:
        return bool(abs(price - screen.price) < abs(price - screen.outlier.price))
    return abs(math.log(price / screen.price)) < abs(math.log(price / screen.outlier.price))


@inner_kernel
def accept(screen: Row, ts: int, price: float) -> None:
    if ts >= screen.newest:
        move = abs(price - screen.price)
        if move > 0.0 and screen.accepted > 0:
            screen.moves += 1
            share = 2.0 * move / (abs(price) + abs(screen.price))
            screen.recent_move += _RECENT_WEIGHT * (share - screen.recent_move)
            screen.usual_move += (_MOVE_WEIGHT if screen.moves > 20 else 1.0 / screen.moves) * (
                move - screen.usual_move
            )
        screen.newest, screen.price = ts, price
    screen.accepted += 1
