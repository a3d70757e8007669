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
)
REJECT = row_type(slot=INT, reason=INT, ts=INT, price=FLOAT, origin=INT)
CURSOR = row_type(closed=INT, rejects=INT, received=INT)


class Intake(NamedTuple):
    """The arrays that ingestion reads and writes. `screens` and `bars` have a row a symbol."""

    rules: Rows
    midnights: Integers
    widths: Integers
    screens: Rows
    bars: Rows
    closed: Rows
    rejects: Rows
    late: Integers  # ticks too late for each width
    cursor: Row
    tracks: Rows  # only to see which symbols are in a run-up or sell-off


@inner_kernel
def reject(intake: Intake, slot: int, reason: int, ts: int, price: float, origin: int) -> None:
    row = intake.rejects[intake.cursor.rejects]
    row.slot, row.reason, row.ts, row.price, row.origin = slot, reason, ts, price, origin
    intake.cursor.rejects += 1
