"""Records on the topic `bars`, keyed by symbol."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from bubblewatch.schemas.alerts import Reading, Risk


class Bar(Struct, frozen=True, gc=False):
    """A closed bar over [start, end), published at least once. (symbol, bar, lineage, index) names it.

    `ts` is the time of the closing price. The previous close times `adjustment` is comparable with this
    bar's prices. A lineage is one unbroken run of a monitor, from index 0; `backfill` bars trained it
    without alerts. `settings` is the fingerprint of the settings in force, and `revision` that of the engine's
    rules. `volume` is the sum of the ticks' sizes, or null if none had one.
    """

    symbol: str
    bar: str
    start: datetime
    end: datetime
    ts: datetime
    open: float
    high: float
    low: float
    close: float
    ticks: int
    adjustment: float
    suspected_split: float | None
    lineage: int
    index: int
    backfill: bool
    settings: str
    detectors: tuple[Reading, ...]
    risk: Risk
    version: Literal[1] = 1
    volume: float | None = None
    revision: int = 1
