"""Records on the topic `alerts`, keyed by symbol."""

from datetime import datetime
from typing import Literal, Self

import msgspec
from msgspec import Struct

Kind = Literal[
    "bubble",
    "crash",
    "escalated",
    "bubble_ended",
    "crash_ended",
    "risk_limit",
    "risk_limit_cleared",
    "suspected_split",
]


class Reading(Struct, frozen=True, gc=False):
    """A detector's statistic against its boundary, or a risk figure against its limit."""

    name: str
    statistic: float | None
    boundary: float
    direction: Literal["up", "down"] | None = None


class Risk(Struct, frozen=True, gc=False):
    """Rolling figures, per bar and per unit staked. One that does not exist is null, with a reason."""

    observations: int
    mean: float | None
    sharpe: float | None
    as_index: float | None
    as_std_error: float | None
    epm: float | None
    adjustment_coefficient: float | None
    required_capital: float | None
    reason: str | None
    nig_as_index: float | None
    nig_epm: float | None
    nig_reason: str | None


class Alert(Struct, frozen=True):
    """Published at least once, always with the same `id`. `episode` is the id of the opening alert."""

    id: str
    symbol: str
    bar: str
    kind: Kind
    ts: datetime
    price: float
    started_at: datetime | None
    severity: Literal["info", "warning", "critical"]
    detectors: tuple[Reading, ...]
    episode: str | None
    direction: Literal["up", "down"] | None
    run_up: float | None
    peak_at: datetime | None
    peak_price: float | None
    outcome: Literal["burst", "faded", "dropped"] | None
    risk: Risk
    desk: str
    message: str
    version: Literal[1] = 1

    @classmethod
    def of(cls, alert: object) -> Self:
        """The record for an alert of the engine."""
        return msgspec.convert(alert, cls, from_attributes=True)
