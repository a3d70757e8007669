"""What `nightly` leaves in Redis for the API, the desk page and Prometheus. Every value is one JSON record.

A run first replaces the two hashes of verdicts, each in one step, and then writes `last_run`. A run that
fails writes only `last_run`, so the verdicts may be older than it: each carries its own `judged_at`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from msgspec import Struct

EpisodeOutcome = Literal["confirmed", "not_confirmed", "too_short", "too_old"]
Evidence = Literal["strong", "moderate", "weak", "none"]
EpisodeKind = Literal["bubble", "crash", "runup", "selloff"]
SymbolOutcome = Literal["explosive", "no_evidence", "untested"]
LISTED_EPISODES = 50


class Root(Struct, frozen=True, kw_only=True):
    """The factor by which a run grew from bar to bar, and the bars in which it doubles, with 95% intervals."""

    root: float
    lower: float | None = None
    upper: float | None = None
    doubling_bars: float | None = None
    doubling_lower: float | None = None
    doubling_upper: float | None = None


class Dates(Struct, frozen=True, kw_only=True):
    """When a bubble began, when it collapsed, and when the collapse was over."""

    origination: datetime | None = None
    collapse: datetime | None = None
    recovery: datetime | None = None


class EpisodeVerdict(Struct, frozen=True, kw_only=True):
    """What the ex-post tests make of a live episode. `episode` is the id of the alert that opened it.

    `pvalue` is the share of chance episodes that look as explosive as the bars from `first` to `last`, the
    peak; `evidence` grades it, and `qvalue` is the smallest false-discovery rate at which it counts.
    `started_at` is the monitor's estimate, and `refined_start` that of the break test. `change` runs from the
    start to the peak: a fraction, or for levels a difference. `story` is the id of its story. An episode that
    ended before the bars under review is `too_old`. The `sign_` figures are the sign-based GSADF's. `root` is
    that of the prices from the refined start to the peak, and only a rise that has ended has `dates`. `reason`
    is a sentence for the desk; figures that do not exist are null.
    """

    episode: str
    symbol: str
    bar: str
    direction: Literal["up", "down"]
    verdict: EpisodeOutcome
    reason: str
    opened_at: datetime
    ended_at: datetime | None = None
    started_at: datetime | None = None
    refined_start: datetime | None = None
    observations: int = 0
    first: datetime | None = None
    last: datetime | None = None
    statistic: float | None = None
    pvalue: float | None = None
    qvalue: float | None = None
    judged_at: datetime
    version: Literal[1] = 1
    kind: EpisodeKind | None = None
    evidence: Evidence | None = None
    change: float | None = None
    story: str | None = None
    sign_statistic: float | None = None
    sign_pvalue: float | None = None
    demeaned_sign_statistic: float | None = None
    demeaned_sign_pvalue: float | None = None
    dates: Dates | None = None
    root: Root | None = None


class MissedBubble(Struct, frozen=True, kw_only=True):
    """An explosive stretch that the ex-post tests date, and during which the monitor had no episode."""

    direction: Literal["up", "down"]
    start: datetime
    end: datetime
    reason: str


class SymbolVerdict(Struct, frozen=True, kw_only=True):
    """The ex-post tests on a symbol's latest bars of one width, those from `first` to `last`.

    `missed` holds all from anywhere in its history, oldest first. So does `episodes`, but as stored in Redis it
    is cut to the latest `LISTED_EPISODES`: the hash of episodes has every one.
    The `sign_` figures are the sign-based GSADF's. Only an explosive rise has a `root`, and `dates` once it
    has fallen.
    """

    symbol: str
    bar: str
    verdict: SymbolOutcome
    reason: str
    observations: int = 0
    first: datetime | None = None
    last: datetime | None = None
    statistic: float | None = None
    pvalue: float | None = None
    qvalue: float | None = None
    episodes: tuple[EpisodeVerdict, ...] = ()
    missed: tuple[MissedBubble, ...] = ()
    judged_at: datetime
    version: Literal[1] = 1
    sign_statistic: float | None = None
    sign_pvalue: float | None = None
    demeaned_sign_statistic: float | None = None
    demeaned_sign_pvalue: float | None = None
    dates: Dates | None = None
    root: Root | None = None


@dataclass(frozen=True)
class TopicRecords:
    """Records of a topic, as columns, and by partition the offset at which to go on after them."""

    partitions: list[int]
    offsets: list[int]
    values: Sequence[bytes]
    next_offsets: dict[int, int]
    ends_batch: bool = True  # or the next are to be archived together with these
    epochs: dict[int, int] = dataclasses.field(default_factory=dict)  # of the last record, by partition
    is_truncation: bool = False  # no records: the broker has lost those from `next_offsets` on


class ArchivedHistory(Struct, frozen=True):
    """All that the archive holds of a symbol at one width, oldest first. It is read on demand, not stored.

    `times` are those of the closes, in epoch milliseconds. The closes have splits and dividends taken out, and
    are on the basis of the last. So are the `volumes`, which are NaN where they are not known.
    """

    symbol: str
    bar: str
    times: list[int]
    closes: list[float]
    volumes: list[float]


ReadHistory = Callable[[Path, str, str], ArchivedHistory | None]
"""From the archive's folder, a symbol and a bar width. It reads files, so it blocks."""


class LastRun(Struct, frozen=True, kw_only=True):
    """A run with findings is a success. One that stopped, or in which a part failed, has an `error`."""

    success: bool
    findings: int
    duration_seconds: float
    finished_at: datetime
    error: str | None = None
    report: str | None = None  # the path of report.html where the run took place
    version: Literal[1] = 1

    def metrics(self) -> list[tuple[str, str, float]]:
        """The name, help text and value of each Prometheus gauge."""
        gauges = (
            ("success", "1 if every part of the last nightly run finished.", self.success),
            ("last_run_timestamp_seconds", "When the last nightly run ended.", self.finished_at.timestamp()),
            ("duration_seconds", "How long the last nightly run took.", self.duration_seconds),
            ("findings", "Findings of the last nightly run.", self.findings),
        )
        return [(f"bubblewatch_nightly_{name}", text, float(value)) for name, text, value in gauges]


@dataclass(frozen=True)
class NightlyKeys:
    """The keys share a hash tag, so a hash can be built aside and renamed into place on Redis Cluster."""

    prefix: str

    @property
    def last_run(self) -> str:
        """String: `LastRun`. Absent until the first run."""
        return f"{self.prefix}:{{nightly}}:last_run"

    @property
    def symbols(self) -> str:
        """Hash: `BAR:SYMBOL`, as for a track, to its `SymbolVerdict`."""
        return f"{self.prefix}:{{nightly}}:symbols"

    @property
    def episodes(self) -> str:
        """Hash: an episode's id to its `EpisodeVerdict`, for every episode."""
        return f"{self.prefix}:{{nightly}}:episodes"
