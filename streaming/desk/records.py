"""What the API returns. The docstrings are the descriptions in its OpenAPI document."""

from datetime import datetime
from typing import Generic, Literal, TypeVar

from msgspec import Struct

from bubblewatch.schemas.alerts import Reading, Risk
from bubblewatch.schemas.nightly import EpisodeVerdict, LastRun, SymbolVerdict

Item = TypeVar("Item")
State = Literal["training", "quiet", "bubble", "crash", "unreadable"]
EpisodeKind = Literal["bubble", "crash"]
Severity = Literal["info", "warning", "critical"]
FeedState = Literal["loading", "unreachable", "empty", "halted", "no_worker", "behind", "silent", "live"]


class Page(Struct, Generic[Item]):
    """The items from `offset` on, of `total` that match."""

    total: int
    offset: int
    items: list[Item]


class Problem(Struct):
    """Why a request failed."""

    detail: str


class Episode(Struct, kw_only=True):
    """A bubble or a crash. `id` is that of the alert that opened it, at `opened_at`.

    `started_at` is the estimated start, and `run_up` the move from there to the last bar: a fraction (0.5 is
    +50%), or with `levels` a change in price. `opened_at` is null once that alert has left the history.
    """

    id: str
    symbol: str
    bar: str
    kind: EpisodeKind
    severity: Literal["warning", "critical"]
    started_at: datetime | None
    opened_at: datetime | None
    ended_at: datetime | None = None
    outcome: Literal["burst", "faded", "dropped"] | None = None
    run_up: float | None
    levels: bool
    peak_at: datetime | None
    peak_price: float | None
    verdict: EpisodeVerdict | None = None


class Symbol(Struct, kw_only=True):
    """A symbol at its last closed bar of one width. `note` says why no detector has a reading, if none has.

    `proximity` is the highest statistic over its boundary: 1 is on it. `closes` are the latest, oldest first
    and adjusted for splits and dividends.
    """

    symbol: str
    bar: str
    desk: str
    state: State
    note: str | None
    bars: int
    training_bars: int
    levels: bool
    ts: datetime | None
    last_price: float | None
    proximity: float | None
    detectors: tuple[Reading, ...]
    episode: Episode | None
    risk: Risk
    breached_limits: tuple[str, ...]
    closes: list[float] = []


class Bar(Struct):
    """A closed bar. `adjusted_close` is on today's price basis. Undefined risk figures are null."""

    ts: datetime
    close: float
    adjusted_close: float
    detectors: list[Reading]
    as_index: float | None
    epm: float | None
    backfill: bool


class LastTick(Struct):
    """The newest tick accepted, whose bar may still be open."""

    ts: datetime
    price: float


class SymbolDetail(Struct):
    """One symbol at one of its bar `widths`. `problems` names whatever is left out as unreadable."""

    status: Symbol
    widths: list[str]
    partition: int
    last_tick: LastTick | None
    ruin_probability: float
    limits: dict[str, float]
    recent_bars: list[Bar]
    verdict: SymbolVerdict | None
    problems: list[str]


class Partition(Struct):
    """`lag` is in records. `problem` says why it is halted, or cannot be read."""

    number: int
    worker: str | None = None
    checkpointed_at: datetime | None = None
    last_tick_at: datetime | None = None
    lag: int | None = None
    problem: str | None = None


class Feed(Struct):
    """Whether the figures are current: they are in the state `live`. Times here are by the clock."""

    state: FeedState
    message: str
    workers: int
    lag: int
    last_tick_at: datetime | None
    partitions: list[Partition]


class Market(Struct):
    """Counts of symbols. One with several bar widths counts once for each state that any of them is in.

    `monitored` have finished training, and `share` is `in_episode` over those, or null if there are none.
    """

    symbols: int
    monitored: int
    in_episode: int
    share: float | None
    bubbles: int
    crashes: int
    critical: int
    over_limit: int
    unreadable: int
    latest_bar_at: datetime | None


class Nightly(Struct):
    """The last nightly run, null before the first, and counts of the verdicts in force."""

    last_run: LastRun | None = None
    episodes: dict[str, int] = {}
    symbols: dict[str, int] = {}
    missed: int = 0
    problem: str | None = None


class Overview(Struct):
    """The state of the whole service. `widths` and `desks` are the values that the filters can take."""

    now: datetime
    feed: Feed
    market: Market
    nightly: Nightly
    widths: list[str]
    desks: list[str]
