"""A worker's Prometheus metrics. docs/reference/metrics.md lists them.

Counters move when a checkpoint is stored, so work that is lost and done again counts once.
"""

import time
from collections import Counter as Tally
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bubblewatch.engine.kinds import EPISODE_KINDS, episode_kind_of, kind_of, kinds
from bubblewatch.engine.numerics.rows import Flags, Rows
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.risk.limits import LIMITS
from bubblewatch.engine.status import Status, proximity
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.dead_letters import REASONS
from bubblewatch.schemas.findings import Finding
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.worker.partition import Partition

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60)
_MOST_WATCHED = 1000
_TRACK = ("symbol", "bar")
_GAUGES: dict[str, tuple[str, Sequence[str]]] = {
    "ready": ("Whether the worker is applying ticks on all its partitions", ()),
    "dependency_up": ("Whether Kafka or Redis answers", ("dependency",)),
    "topic_partitions": ("Partitions of the tick topic", ()),
    "partition_owned": ("Partitions that this worker is applying", ("partition",)),
    "partition_halted": ("Partitions that wait for an operator", ("partition", "reason")),
    "consumer_lag_records": ("Records on the partition that are not yet applied", ("partition",)),
    "last_tick_timestamp_seconds": ("When the broker received the partition's last tick", ("partition",)),
    "markets_closed": ("Whether the markets of all the partition's symbols are closed", ("partition",)),
    "symbols_silent": ("Symbols without a tick for unusually long, in an open market", ("partition",)),
    "symbol_silent": ("One of those symbols; at most 100 for a partition", ("symbol", "calendar")),
    "symbols": ("Symbols in memory", ()),
    "outbox_records": ("Stored records that Kafka has not yet acknowledged", ()),
    "output_waiting_seconds": ("How long the oldest record for a topic has waited for Kafka", ("topic",)),
    "trouble": ("Something is stuck, or was lost within the last hour", ("kind", "subject")),
    "doctor_finding": ("A check of the deployment fails", ("check", "subject", "level")),
    "episodes_open": ("Open episodes", ("kind", "severity")),
    "episode_active": ("An episode is open, or opened a moment ago", (*_TRACK, "kind", "severity", "desk")),
    "event_recent": (
        "An alert of one moment, such as a shock, was raised a moment ago",
        ("symbol", "kind", "direction", "severity", "desk"),
    ),
    "event_figure": (
        "A figure of the symbol's latest such alert",
        ("symbol", "kind", "direction", "figure"),
    ),
    "risk_limit_breached": ("A risk limit is breached, or was a moment ago", (*_TRACK, "limit", "desk")),
    "alert_state": ("1 in a bubble, -1 in a crash, otherwise 0", _TRACK),
    "detector_statistic": ("A detector's statistic at the last bar", (*_TRACK, "detector")),
    "detector_boundary": ("The boundary above which that statistic raises an alert", (*_TRACK, "detector")),
    "as_index": ("The rolling Aumann-Serrano index, where it exists", _TRACK),
    "epm": ("The rolling economic performance measure, where it exists", _TRACK),
    "volatility": ("The standard deviation of the next bar's return", _TRACK),
    "drawdown": ("How far the price is below its recent peak", _TRACK),
    "value_at_risk": ("The next bar's value at risk, for a long stake", _TRACK),
    "expected_shortfall": ("The mean loss in the next bar, if it exceeds the value at risk", _TRACK),
    "last_price": ("The close of the last bar", _TRACK),
    "episode_move": ("How far the price has gone in an open episode", (*_TRACK, "kind", "unit")),
    "episode_started_timestamp_seconds": (
        "When an open episode is estimated to have begun",
        (*_TRACK, "kind"),
    ),
}
_RISK_GAUGES = ("as_index", "epm", "volatility", "drawdown", "value_at_risk", "expected_shortfall")
_EVENT_FIGURES = ("price", "previous_close", "usual_days", "trade_ratio", "level")
_SEVERITIES = ("warning", "critical")
Series = tuple[str, tuple[str, ...]]  # a gauge's name and label values


class Counters:
    def __init__(self, registry: CollectorRegistry, bars: Sequence[str], kafka: KafkaSettings) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"bubblewatch_{name}_total", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"bubblewatch_{name}_seconds", text, buckets=_BUCKETS, registry=registry)

        self._counters = {
            "ticks": counter("ticks", "Ticks that reached the engine"),
            "records": counter("records", "Records read from the tick topic"),
            "rejects": counter("rejects", "Records and ticks sent to the dead-letter topic", "reason"),
            "late": counter("late_ticks", "Ticks that came after their bar had closed", "bar"),
            "bars": counter("bars", "Bars closed", "bar"),
            "alerts": counter("alerts", "Alerts raised", "kind", "severity"),
            "forwarded": counter(
                "forwarded_records", "Records sent on to the partition that holds their symbol"
            ),
            "clocks": counter("clock_marks", "Clock marks applied"),
            "lost": counter(
                "lost_records", "Records that were gone from the tick topic before they were read"
            ),
            "dropped": counter("dropped_records", "Records given up because their topic was stuck", "topic"),
        }
        self._checkpoints = histogram("checkpoint_duration", "Time to build and store one checkpoint")
        self._latency = histogram(
            "alert_latency", "From the broker receiving a tick to its acknowledging the alert"
        )
        # A series that appears only with its first increment hides that increment from rate().
        for reason in REASONS:
            self._counters["rejects"].labels(reason)
        for topic in (kafka.bars_topic, kafka.dead_letters_topic):
            self._counters["dropped"].labels(topic)
        for bar in bars:
            self._counters["late"].labels(bar)
            self._counters["bars"].labels(bar)
        for kind in kinds(subject="symbol"):
            severities = {"escalated": ("critical",), "ended": ("info",)}.get(
                kind_of(kind).phase, _SEVERITIES
            )
            for severity in severities:
                self._counters["alerts"].labels(kind, severity)

    def count(self, counts: Mapping[tuple[str, ...], int], checkpoint_seconds: float) -> None:
        for (name, *labels), amount in counts.items():
            (self._counters[name].labels(*labels) if labels else self._counters[name]).inc(amount)
        self._checkpoints.observe(checkpoint_seconds)

    def alert_sent(self, received: int) -> None:
        self._latency.observe(max(0.0, time.time() - received / 1000))


class RecentAlerts:
    """Keeps an alert's series up for a while, so that an episode shorter than a scrape interval is seen."""

    def __init__(self, linger_seconds: float) -> None:
        self._linger = linger_seconds
        self._until: dict[Series, tuple[float, float]] = {}  # and its value

    def add(self, alert: Alert, at: float) -> None:
        track = (alert.symbol, alert.bar)
        series: Series
        phase = kind_of(alert.kind).phase
        if phase == "ended":
            return
        if phase == "event":
            labels = alert.symbol, alert.kind, alert.direction or "", alert.severity, alert.desk
            series = "event_recent", labels
            for name in _EVENT_FIGURES:
                if (figure := getattr(alert, name)) is not None:
                    self._keep(("event_figure", (*labels[:3], name)), figure, at)
        elif episode := episode_kind_of(alert.kind, alert.direction):
            series = "episode_active", (*track, episode, alert.severity, alert.desk)
        elif alert.kind == "risk_limit":
            series = "risk_limit_breached", (*track, alert.detectors[0].name, alert.desk)
        else:
            return
        self._keep(series, 1.0, at)

    def series(self) -> list[tuple[Series, float]]:
        now = time.time()
        return [(series, value) for series, (until, value) in self._until.copy().items() if until > now]

    def _keep(self, series: Series, value: float, at: float) -> None:
        self._until.pop(series, None)
        self._until[series] = at + self._linger, value
        while self._until[oldest := next(iter(self._until))][0] < at:
            del self._until[oldest]


@dataclass(frozen=True)
class WorkerView:
    """What a scrape needs of a worker."""

    ready: bool
    dependencies: Mapping[str, bool]
    topic_partitions: int | None
    halted: Mapping[int, str]
    partitions: Sequence[Partition]
    lingering: Sequence[tuple[Series, float]]
    outbox_records: int
    log_ends: Mapping[int, int]
    output_waits: Mapping[str, float]
    findings: Sequence[Finding]


class _Shown(NamedTuple):
    status: Status
    unit: str  # of its moves


class Gauges(Collector):
    """Per-symbol series exist only for episodes, breached limits, the watchlist and the top N."""

    def __init__(self, view: Callable[[], WorkerView], settings: WorkerSettings) -> None:
        self._view, self._settings = view, settings

    def describe(self) -> list[GaugeMetricFamily]:
        return []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        view = self._view()
        values = dict(view.lingering) | dict(_service_values(view))
        shown, breaches = self._choose(view.partitions)
        open_episodes = Tally(
            (episode.kind, episode.severity) for it in shown for episode in it.status.episodes
        )
        for labels in product(EPISODE_KINDS, _SEVERITIES):
            values["episodes_open", labels] = open_episodes[labels]
        values |= dict.fromkeys(breaches, 1.0)
        for it in shown:
            values.update(_symbol_values(it.status, it.unit))
        families = {
            name: GaugeMetricFamily(f"bubblewatch_{name}", text, labels=keys)
            for name, (text, keys) in _GAUGES.items()
        }
        for (name, label_values), value in values.items():
            families[name].add_metric(label_values, value)
        yield from families.values()

    def _choose(self, partitions: Sequence[Partition]) -> tuple[list[_Shown], list[Series]]:
        always: list[_Shown] = []
        closest: list[tuple[float, _Shown]] = []
        breaches: list[Series] = []
        for partition in partitions:
            pipeline, table = partition.pipeline, partition.pipeline.table
            watched = (
                [slot for slot, name in enumerate(table.names[:]) if self._is_watched(name)]
                if self._settings.watchlist
                else []
            )
            with partition.lock:
                tracks, profiles = (
                    table.tracks.rows[: len(table.names)],
                    table.screens["profile"][: len(table.names)],
                )
                chosen = _is_open(tracks["episode"]) | _is_open(tracks["move"])
                chosen[watched[:_MOST_WATCHED]] = True
                chosen &= tracks["bars"] > 0
                always += [_shown(pipeline, slot, width) for slot, width in np.argwhere(chosen).tolist()]
                # A symbol still in training has no proximity, and comes last.
                near = np.nan_to_num(
                    proximity(tracks, pipeline.rules["alert"][profiles][:, np.newaxis]), nan=-1e9
                )
                others = np.argwhere(~chosen & (tracks["bars"] > 0))
                top = others[np.argsort(-near[tuple(others.T)])[: self._settings.top_symbols]].tolist()
                closest += [(near[slot, width], _shown(pipeline, slot, width)) for slot, width in top]
                for bit, limit in enumerate(LIMITS):
                    for slot, width in np.argwhere(tracks["breached"] >> bit & 1).tolist():
                        desk = pipeline.settings.profiles[profiles[slot]].desk
                        breaches.append(
                            ("risk_limit_breached", (table.names[slot], pipeline.labels[width], limit, desk))
                        )
        closest.sort(key=lambda pair: -pair[0])
        return always + [status for _, status in closest[: self._settings.top_symbols]], breaches

    def _is_watched(self, symbol: str) -> bool:
        return any(symbol == pattern or fnmatchcase(symbol, pattern) for pattern in self._settings.watchlist)


def _is_open(episodes: Rows) -> Flags:
    return np.asarray((episodes["direction"] != 0) & (episodes["announced"] != 0))


def _shown(pipeline: Pipeline, slot: int, width: int) -> _Shown:
    profile = pipeline.settings.profiles[pipeline.table.screens["profile"][slot]]
    return _Shown(pipeline.status(slot, width), "price" if profile.levels else "share")


def _service_values(view: WorkerView) -> Iterator[tuple[Series, float]]:
    yield ("ready", ()), view.ready
    yield ("symbols", ()), sum(len(partition.pipeline.table.slots) for partition in view.partitions)
    yield ("outbox_records", ()), view.outbox_records
    if view.topic_partitions is not None:
        yield ("topic_partitions", ()), view.topic_partitions
    for name, is_up in view.dependencies.items():
        yield ("dependency_up", (name,)), is_up
    for number, reason in view.halted.items():
        yield ("partition_halted", (str(number), reason)), 1
    for topic, seconds in view.output_waits.items():
        yield ("output_waiting_seconds", (topic,)), seconds
    for finding in view.findings:
        yield ("doctor_finding", (finding.check, finding.subject, finding.level)), 1
    for partition in view.partitions:
        label, progress = (str(partition.number),), partition.progress
        for trouble in progress.troubles:
            yield ("trouble", (trouble.kind, trouble.subject)), 1
        yield ("partition_owned", label), 1
        if markets := progress.markets:
            yield ("markets_closed", label), markets.are_closed()
            yield ("symbols_silent", label), markets.silent_count
            yield from ((("symbol_silent", (it.symbol, it.calendar)), 1) for it in markets.silent)
        unread = view.log_ends.get(partition.number, 0) - (progress.offset or 0)  # even in a long turn
        yield ("consumer_lag_records", label), max(progress.lag, unread)
        if partition.progress.last_tick_at:
            yield ("last_tick_timestamp_seconds", label), partition.progress.last_tick_at / 1000


def _symbol_values(status: Status, unit: str) -> Iterator[tuple[Series, float]]:
    track = (status.symbol, status.bar)
    yield ("alert_state", track), {"bubble": 1, "crash": -1}.get(status.state, 0)
    if status.last_price is not None:
        yield ("last_price", track), status.last_price
    for episode in status.episodes:
        yield ("episode_active", (*track, episode.kind, episode.severity, status.desk)), 1
        yield ("episode_move", (*track, episode.kind, unit)), episode.run_up
        yield ("episode_started_timestamp_seconds", (*track, episode.kind)), episode.started_at.timestamp()
    for reading in status.detectors:
        if reading.statistic is not None:
            yield ("detector_statistic", (*track, reading.name)), reading.statistic
            yield ("detector_boundary", (*track, reading.name)), reading.boundary
    for name in _RISK_GAUGES:
        if (value := getattr(status.risk, name)) is not None:
            yield (name, track), value
