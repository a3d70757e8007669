"""The arrays that ticks pass through on their way into bars."""

from typing import NamedTuple

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import FLOAT, INT, Integers, Row, Rows, row_type
from bubblewatch.engine.ticks.bars import BAR

REJECT_REASONS = ("invalid_price", "invalid_time", "future", "late", "bad_print")
INVALID_PRICE, INVALID_TIME, FUTURE, LATE, BAD_PRINT = range(len(REJECT_REASONS))

CLOSED = row_type(
    slot=INT,
    width=INT,
    received=INT,  # of the record that closed it
    first=INT,  # the symbol has no earlier bar that stands
    bar=BAR,
    day_move=FLOAT,  # to its close, from the close of the day before; NaN if that is not known
    usual_days=FLOAT,
)
REJECT = row_type(slot=INT, reason=INT, ts=INT, price=FLOAT, size=FLOAT, origin=INT)
# What a rule has found in a tick. Moves are in logarithms, or with `levels` in price.
SIGNAL = row_type(
    kind=INT,
    slot=INT,
    after=INT,  # so many of the closed bars came before it
    received=INT,
    ts=INT,
    price=FLOAT,
    direction=INT,
    critical=INT,
    threshold=FLOAT,  # the move that a shock had to exceed, the level that was crossed, or a split's ratio
    last_price=FLOAT,  # before a split
    previous_close=FLOAT,
    closed_at=INT,
    day_move=FLOAT,
    usual_days=FLOAT,
    volume_ratio=FLOAT,
    trade_ratio=FLOAT,
    surge_move=FLOAT,
    level_id=INT,
)
CURSOR = row_type(closed=INT, rejects=INT, signals=INT, received=INT)


class Tick(NamedTuple):
    ts: int
    price: float
    size: float  # NaN if unknown
    origin: int  # the caller's number for it


class Intake(NamedTuple):
    """The arrays that ingestion reads and writes. `screens` and `bars` have a row a symbol."""

    rules: Rows
    midnights: Integers
    widths: Integers
    screens: Rows
    bars: Rows
    closed: Rows
    rejects: Rows
    signals: Rows
    late: Integers  # ticks too late for each width
    cursor: Row
    tracks: Rows  # only to see which symbols are in a run-up or sell-off


@inner_kernel
def reject(intake: Intake, slot: int, reason: int, tick: Tick) -> None:
    row = intake.rejects[intake.cursor.rejects]
    row.slot, row.reason = slot, reason
    row.ts, row.price, row.size, row.origin = tick
    intake.cursor.rejects += 1
