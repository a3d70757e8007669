"""What the API returns. The docstrings are the descriptions in its OpenAPI document."""

from datetime import datetime
from typing import Annotated, Generic, Literal, TypeVar

from msgspec import Meta, Struct, field

from bubblewatch.engine.groups.records import Context
from bubblewatch.engine.records import Direction as Direction
from bubblewatch.engine.records import Outcome
from bubblewatch.engine.records import Severity as Severity
from bubblewatch.engine.stories import Grade
from bubblewatch.schemas.alerts import Alert, Reading, Risk
from bubblewatch.schemas.books import Book, BookAlert, PositionFigures
from bubblewatch.schemas.findings import Finding
from bubblewatch.schemas.nightly import EpisodeKind, EpisodeVerdict, LastRun, SymbolVerdict
from bubblewatch.streaming.feeds.source_status import SourceStatus
from bubblewatch.streaming.notify.cases import Case, Status
from bubblewatch.streaming.notify.decisions import Action, Decision
from bubblewatch.streaming.notify.delivery_log import Delivery
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus
from bubblewatch.streaming.state.markets import Markets
from bubblewatch.streaming.state.troubles import Trouble

Item = TypeVar("Item")
State = Literal["training", "quiet", "bubble", "crash", "unreadable"]
FeedState = Literal[
    "loading",
    "unreachable",
    "empty",
    "halted",
    "no_worker",
    "no_kafka",
    "stuck",
    "behind",
    "rejecting",
    "closed",
    "silent",
    "live",
]


class NotFoundError(LookupError):
    """There is no such symbol, bar width, episode, book or report."""


class ReadOnlyDeskError(PermissionError):
    """The desk may not write to Redis."""


class Page(Struct, Generic[Item]):
    """The items from `offset` on, of `total` that match."""

    total: int
    offset: int
    items: list[Item]


class Problem(Struct):
    """Why a request failed."""

    detail: str


class Marks(Struct):
    """What a symbol is to this desk. `held` says what the books hold of it, such as `long 300 in Growth`.

    A symbol that has stopped trading while the market went on has the time of its last tick in `stale_since`.
    """

    held: str | None = None
    watched: bool = False
    muted: Decision | None = None
    stale_since: datetime | None = None


class HeldTick(Struct):
    """A tick so far from the last price, by `change`, that it counts only if the next one bears it out."""

    ts: datetime
    price: float
    change: float


class Quote(Struct):
    """The last tick, and its `change` since the close at `since`: a fraction, or with `levels` one in price.

    With `whole_day` that is the last close of an earlier day. Otherwise it is the best that is still known.
    A stale symbol has no change.
    """

    ts: datetime
    price: float
    change: float | None = None
    since: datetime | None = None
    whole_day: bool = False
    unconfirmed: HeldTick | None = None


class Episode(Struct, kw_only=True):
    """A bubble, crash, run-up or sell-off. `id` is that of the alert that opened it, at `opened_at`.

    `started_at` is the estimated start. `run_up` is the move from there to the last bar, whose close is
    `price`, and `peak_run_up` the move to the peak or trough: fractions (0.5 is +50%), or with `levels` changes
    in price. `opened_at` is null once that alert has left the history. A crash that `burst` has rebounded.
    `story` is the id of the story that it is part of, in lists of episodes and of stories.
    `suspected_split` is the time of a jump that its figures leave out as a split, which nobody has confirmed.
    """

    id: str
    symbol: str
    bar: str
    kind: EpisodeKind
    severity: Literal["warning", "critical"]
    started_at: datetime | None
    opened_at: datetime | None
    ended_at: datetime | None = None
    outcome: Outcome | None = None
    run_up: float | None
    levels: bool
    peak_at: datetime | None
    peak_price: float | None
    verdict: EpisodeVerdict | None = None
    direction: Direction
    price: float
    peak_run_up: float | None
    acknowledged: Decision | None = None
    story: str | None = None
    suspected_split: datetime | None = None


class Story(Episode, kw_only=True):
    """A symbol's `episodes`, of any kind and bar width, that go the same way and were open together.

    Its `id` is that of its first alert, at `opened_at`, and never changes. Its size is `change`, from the start
    to the peak. The episode that went furthest comes first in `episodes`, and gives it its start, `bar` and
    `kind`. `run_up` runs from that start to the story's end, or to its last close. A run-up or sell-off is
    `large`, a bubble or crash alone is `small but steady`, and both together are `large and beyond chance`. It
    is critical if any episode was, and acknowledged once all that are open are.
    """

    grade: Grade
    change: float
    episodes: list[Episode]
    marks: Marks
    case: Case
    quote: Quote | None = None
    closes: list[float] = []
    events: list[Alert] = []
    context: Context | None = None


class Cell(Struct):
    """A symbol on the heat map. `kind` and `run_up` are those of its story, if it has one.

    `event` is the kind of its latest shock, surge or the like in the market's last day.
    """

    symbol: str
    bar: str
    desk: str
    levels: bool
    drawdown: float | None
    kind: EpisodeKind | None = None
    run_up: float | None = None
    quote: Quote | None = None
    held: bool = False
    story: str | None = None
    event: str | None = None
    stale_since: datetime | None = None
    suspected_split: datetime | None = None
    groups: list[str] = []


class DescribedDelivery(Delivery, frozen=True, gc=False):
    """What became of an alert at one destination, and when by the clock. `text` says it in words."""

    text: str = ""


class StoryInBrief(Struct, frozen=True, gc=False):
    """An alert's story as it stands now. `change` is its whole move, from the start to the peak."""

    id: str
    change: float
    started_at: datetime
    ended_at: datetime | None


class _Delivered:
    """Its deliveries as the cells of a spreadsheet."""

    __slots__ = ()
    deliveries: tuple[DescribedDelivery, ...]

    @property
    def delivered_at(self) -> datetime | None:
        """When it first reached anyone."""
        return min((it.at for it in self.deliveries if it.outcome in ("delivered", "folded")), default=None)

    @property
    def delivery(self) -> str:
        return "; ".join(
            f"{it.destination}: {it.text} ({it.at:%Y-%m-%dT%H:%M:%SZ})" for it in self.deliveries
        )


class RecordedAlert(Alert, _Delivered):
    """An alert with its record. `raised_at` is by the clock, and `from_history` says that history raised it.

    Both are null if they are not known. Without `deliveries`, no destination was set up then. An episode's
    ending has its whole move, from the start to the peak, in `peak_run_up`.
    """

    raised_at: datetime | None = None
    from_history: bool | None = None
    deliveries: tuple[DescribedDelivery, ...] = ()
    story: StoryInBrief | None = None
    peak_run_up: float | None = None
    context: Context | None = None


class RecordedBookAlert(BookAlert, _Delivered, frozen=True):
    """An alert on a book, with when it was raised by the clock and what became of it."""

    raised_at: datetime | None = None
    deliveries: tuple[DescribedDelivery, ...] = ()


class AlertPage(Page[RecordedAlert]):
    """A page of alerts. Of their symbols: the `marks` that any has, and those whose moves are in `levels`.

    `acknowledged` lists those of their episodes that are.
    """

    marks: dict[str, Marks]
    levels: list[str]
    acknowledged: list[str]


class Symbol(Struct, kw_only=True):
    """A symbol at its last closed bar of one width. `note` says why no detector has a reading, if none has.

    `proximity` is the highest statistic over its boundary: 1 is on it. `closes` are the latest, oldest first
    and adjusted for splits and dividends. `state` and `episode` tell of bubbles and crashes alone; `move` is the
    open run-up or sell-off. `events` are the shocks, surges, levels and suspected splits of its last day.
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
    move: Episode | None = None
    quote: Quote | None = None
    marks: Marks = field(default_factory=Marks)
    events: list[Alert] = []

    @property
    def episodes(self) -> list[Episode]:
        return [episode for episode in (self.move, self.episode) if episode]

    @property
    def leading(self) -> Episode | None:
        """The episode whose move a list shows."""
        return self.move or self.episode

    @property
    def shown_state(self) -> tuple[str, ...]:
        """What the page's badges say: the kinds of its open episodes or else its `state`, and what is notable."""
        flags = {
            "critical": any(it.severity == "critical" for it in self.episodes),
            "over_limit": self.breached_limits,
            "unconfirmed": self.quote and self.quote.unconfirmed,
            "stale": self.marks.stale_since,
        }
        events = [it.kind for it in self.events]
        calm = [] if self.episodes or (events and self.state != "unreadable") else [self.state]
        kinds = dict.fromkeys([*(it.kind for it in self.episodes), *calm, *events])
        return *kinds, *(name for name, applies in flags.items() if applies)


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


class PerYear(Struct):
    """Figures for a year of `bars` bars. Those are `counted` once they span a week with its weekend."""

    bars: float
    counted: bool
    volatility: float | None
    sharpe: float | None
    epm: float | None


class SuspectedSplit(Struct):
    """The latest jump taken for a split of `ratio` new shares for one old, unless it has been overruled."""

    ts: datetime
    ratio: float
    confirmed: bool = False


class Holding(Struct):
    """A position in one `book`, whose money is in `currency`."""

    book: str
    currency: str
    position: PositionFigures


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
    quote: Quote | None
    story: Story | None
    per_year: PerYear | None
    holdings: list[Holding]
    suspected_split: SuspectedSplit | None
    formula: str | None = None  # of a derived symbol


class Milestone(Struct):
    """A point of a story. `change` is from its start, and `price` on the basis of the story's own `price`."""

    name: Literal["start", "first_alert", "peak", "end", "last_close"]
    ts: datetime
    price: float
    change: float


class StoryDetail(Struct):
    """A story with its `alerts`, oldest first, and the `thread` of notes and changes to its case.

    `symbol_notes` are on the symbol itself, and `holdings` are those of today. `legs` are the other stories
    of the same longer move.
    """

    story: Story
    milestones: list[Milestone]
    alerts: AlertPage
    thread: list[Decision]
    symbol_notes: list[Decision]
    legs: list[Story]
    holdings: list[Holding]


class OpenBar(Struct):
    """A bar that has not closed, as of its tick at `ts`. `adjusted_close` and `volume` match closed bars."""

    ts: datetime
    open: float
    high: float
    low: float
    close: float
    adjusted_close: float
    volume: float | None


class PriceHistory(Struct):
    """Closes on today's price basis, oldest first, and all the symbol's episodes at this width, newest first.

    `first` and `last` bound all that is known, and `bars` counts those in the range asked for. Of more than
    `points`, the highest and lowest of each stretch are given. `note` says what is missing. `volumes` go
    with the closes, on their basis, and are null where unknown; a stretch is given its largest.
    """

    symbol: str
    bar: str
    first: datetime | None
    last: datetime | None
    bars: int
    times: list[datetime]
    closes: list[float]
    episodes: list[Episode]
    note: str | None
    volumes: list[float | None]
    open_bars: list[OpenBar]


class Partition(Struct):
    """`lag` is in records. `problem` says why it is halted, or cannot be read.

    `troubles` are what is stuck or was lost, and `findings` what its worker finds wrong with the servers.
    """

    number: int
    worker: str | None = None
    checkpointed_at: datetime | None = None
    last_tick_at: datetime | None = None
    lag: int | None = None
    problem: str | None = None
    troubles: list[Trouble] = []
    findings: list[Finding] = []
    last_accepted_at: datetime | None = None
    markets: Markets | None = None


class RejectedTicks(Struct):
    """`count` records of one symbol that were rejected for one `reason`. `detail` tells of one of the latest.

    The symbol is empty where a record names none, and `(others)` stands for those that the list has no room for.
    """

    symbol: str
    reason: str
    count: int
    last_at: datetime
    detail: str
    cure: str


class Feed(Struct):
    """Whether the figures are current: they are in the state `live`. Times here are by the clock.

    `rejections` are those that have gone on into the last day.
    """

    state: FeedState
    message: str
    workers: int
    lag: int
    last_tick_at: datetime | None
    partitions: list[Partition]
    expects_ticks: bool = True
    rejections: list[RejectedTicks] = []


class Market(Struct):
    """Counts of symbols. One with several bar widths counts once for each state that any of them is in.

    `monitored` have finished training, and `share` is `in_episode` over those, or null if there are none.
    Those tell of bubbles and crashes alone. `rising` and `falling` count stories, which any episode makes,
    but for those of the `stale` symbols, which are `stale_stories`.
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
    rising: int
    falling: int
    critical_stories: int
    stale: int = 0
    stale_stories: int = 0


class NightlySchedule(Struct):
    """Of `watch`, which starts the runs itself. `failure` says why the last try failed, and `log` is its file.

    `next_at` is null until a bar has closed.
    """

    running_since: datetime | None
    next_at: datetime | None
    failure: str | None
    log: str


class Nightly(Struct):
    """The last nightly run, null before the first, and counts of the verdicts in force."""

    last_run: LastRun | None = None
    episodes: dict[str, int] = {}
    symbols: dict[str, int] = {}
    missed: int = 0
    problem: str | None = None
    schedule: NightlySchedule | None = None


class Notice(Struct):
    """Something that needs attention, beside the state of the feed. `about` names the view that tells more.

    `book` names the one that it is about, if any.
    """

    severity: Literal["warning", "critical"]
    about: Literal["feed", "books", "decisions", "nightly", "groups"]
    text: str
    book: str | None = None


class Overview(Struct):
    """The state of the whole service. `widths`, `desks` and `groups` are the values that the filters can take.

    Days begin at midnight in the zone of the first pattern in `timezones` that matches a symbol, or else in
    `timezone`. `writable` and `takes_ticks` say which POST routes work. `books` and `watched` are counts.
    """

    now: datetime
    feed: Feed
    market: Market
    nightly: Nightly
    widths: list[str]
    desks: list[str]
    timezone: str
    sources: list[SourceStatus]
    deliveries: list[DeliveryStatus]
    notices: list[Notice]
    writable: bool
    has_report: bool
    books: int
    watched: int
    takes_ticks: bool = False
    needs_token: bool = False
    timezones: tuple[tuple[str, str], ...] = ()
    groups: list[str] = []


class Books(Struct):
    """`alerts` are newest first. While there is a `problem`, the figures are the last that were known."""

    books: list[Book]
    alerts: list[BookAlert]
    problem: str | None


class DecisionsInForce(Struct):
    """Each list is newest first. `problem` says why they cannot be read."""

    acknowledged: list[Decision]
    muted: list[Decision]
    watchlist: list[Decision]
    problem: str | None


class DecisionRequest(Struct, forbid_unknown_fields=True):
    """A mute needs `seconds`. `episodes` are the ids to acknowledge: by default, all that are open."""

    action: Action
    symbol: str
    episodes: Annotated[list[str], Meta(max_length=100)] = []
    seconds: float | None = None
    note: str = ""
    by: str = ""


class NoteRequest(Struct, forbid_unknown_fields=True):
    """A note on the story of that id, or without one on the symbol."""

    symbol: str
    note: str
    story: str | None = None
    by: str = ""


class CaseRequest(Struct, forbid_unknown_fields=True):
    """What is left out stays as it is, and an empty `owner` is none. To be `closed`, a case needs an `outcome`."""

    symbol: str
    story: str
    owner: str | None = None
    status: Status | None = None
    outcome: str | None = None
    note: str = ""
    by: str = ""
