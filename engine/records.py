"""What the engine tells. schemas/ derives the topics' records from these, so only the standard library is used."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Severity = Literal["info", "warning", "critical"]
Direction = Literal["up", "down"]
Outcome = Literal["burst", "faded", "dropped", "rebounded"]


@dataclass(frozen=True)
class Risk:
    """Per bar and per unit staked. A figure that does not exist is None, and `reason` says why.

    With a mean at or below zero the EPM is 0 (section 3.4). The NIG figures have their own `nig_reason`.
    `volatility` is that of the next bar. `drawdown`, and `value_at_risk` and `expected_shortfall` at `var_level`
    for the next bar, are positive shares of a long stake, or with `levels` in price units.
    """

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
    volatility: float | None = None
    drawdown: float | None = None
    value_at_risk: float | None = None
    expected_shortfall: float | None = None
    var_level: float | None = None


@dataclass(frozen=True)
class Reading:
    """A detector's statistic against its boundary, or a risk figure against its limit."""

    name: str
    statistic: float | None
    boundary: float
    direction: Direction | None = None


@dataclass(frozen=True)
class Alert:
    """`ts` and `price` are of the close or tick that raised it. `episode` is the id of the opening alert.

    `day_move` is the move to `price` from `previous_close`, the last day's close, in the units of `run_up`, and
    `usual_days` is its size over the symbol's usual day. `volume_ratio` is volume over the usual: the bar's, in a
    shock or level the day's so far against a whole day, and in a surge that of the last seconds. A surge also has
    `trade_ratio`, the same for the number of trades, and `surge_move`, the move from the mean of the last minute.
    Each is None where it is not known.
    """

    id: str
    symbol: str
    bar: str
    kind: str
    ts: datetime
    price: float
    severity: Severity
    detectors: tuple[Reading, ...]
    risk: Risk
    desk: str
    message: str
    started_at: datetime | None = None
    episode: str | None = None
    direction: Direction | None = None
    run_up: float | None = None
    peak_at: datetime | None = None
    peak_price: float | None = None
    outcome: Outcome | None = None
    day_move: float | None = None
    usual_days: float | None = None
    previous_close: float | None = None
    volume_ratio: float | None = None
    surge_move: float | None = None
    trade_ratio: float | None = None
    level: float | None = None
    level_id: int | None = None
