"""The engine on arrays: ticks to bars to alerts for many symbols, a whole batch a kernel call."""

import math
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.alerts import build_alert
from bubblewatch.engine.detectors.calibration import Boundaries, calibrate
from bubblewatch.engine.episodes.lifecycle import DROPPED
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import EARLIEST, FOREVER, LATEST, parse_duration
from bubblewatch.engine.numerics.rows import Floats, Integers, Row, Rows, named
from bubblewatch.engine.records import Alert
from bubblewatch.engine.revision import REVISION
from bubblewatch.engine.risk.aumann_serrano import describe_risk
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.compiled_settings import compile_rules
from bubblewatch.engine.state.symbol_table import SymbolTable
from bubblewatch.engine.state.track import ASSESSED, ENDED, EVENT, EventLog, assess, rebuild_tracks
from bubblewatch.engine.status import Status, describe_track
from bubblewatch.engine.tick_alerts import build_tick_alert
from bubblewatch.engine.ticks import ingestion
from bubblewatch.engine.ticks.buffers import CLOSED, CURSOR, REJECT, REJECT_REASONS, SIGNAL, Intake
from bubblewatch.engine.ticks.screening import NO_CLOCK

_BUFFER_ROWS = 2048
_LONGER_THAN_A_DAY = re.compile(r"\d*(w|mo|y)|([4-9]|\d\d+)d")
NO_SIGNALS = np.zeros(0, SIGNAL)
REJECT_DETAILS = {
    "invalid_symbol": "a symbol must be printable text of 1 to 128 characters",
    "invalid_price": "a price must lie between 1e-30 and 1e30; watch one that may be zero or less with --levels",
    "invalid_time": "the time is outside the years 6 to 9987",
    "future": "the time lies ahead of the clock and of the symbol's other ticks",
    "late": "the tick's bar had closed",
    "bad_print": "the price is far from those of the ticks around it",
    "unconfirmed": "the price is far from the last, and no later tick confirms it",
}


class Reject(NamedTuple):
    """A tick that was not applied. `origin` is whatever number the caller sent it with."""

    symbol: str
    ts: int
    price: float
    reason: str
    origin: int


@dataclass
class Output:
    """What has come out since the last `take`."""

    bars: list[Rows] = field(default_factory=list)  # of type ASSESSED
    bar_symbols: list[str] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    alerts_received: list[int] = field(default_factory=list)  # when the record that raised each arrived
    rejects: list[Reject] = field(default_factory=list)
    rejects_sizes: list[float] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)


class Pipeline:
    """With `row_label`, every tick is a bar of its own, and the label stands for the width in alerts."""

    def __init__(
        self,
        settings: Settings,
        boundaries: Mapping[str, Boundaries] | None = None,
        *,
        row_label: str | None = None,
        keep_bars: bool = True,
    ) -> None:
        known = boundaries or {}
        targets = {profile.target.key: profile.target for profile in settings.profiles}
        self.settings = settings
        self.boundaries = {key: known.get(key) or calibrate(target) for key, target in targets.items()}
        self.labels = settings.bars if row_label is None else (row_label,)
        widths = [parse_duration(bar, "bars") for bar in settings.bars] if row_label is None else [0]
        self.widths = np.array(widths, np.int64)
        self.rules, self.midnights = compile_rules(settings, self.boundaries)
        self.rules["has_days"] = not _LONGER_THAN_A_DAY.fullmatch(row_label or "")
        self.table = SymbolTable(settings, len(widths))
        self.late = np.zeros(len(widths), np.int64)
        self.output = Output()
        self._keep_bars = keep_bars
        self._closed, self._rejects = np.zeros(_BUFFER_ROWS, CLOSED), np.zeros(_BUFFER_ROWS, REJECT)
        self._signals = np.zeros(256, SIGNAL)
        self._cursor = np.zeros(1, CURSOR)
        self._log = EventLog(np.zeros(256, EVENT), np.zeros(1, np.int64))

    def take(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def ingest(
        self,
        slots: Integers,
        ts: Integers,
        prices: Floats,
        received: Integers,
        origins: Integers,
        sizes: Floats | None = None,
    ) -> None:
        """Apply ticks in order. `received` is when each arrived, by the same clock as marks, or NO_CLOCK.

        A size that is NaN, negative or infinite is unknown, as all are without `sizes`.
        """
        amounts = np.full(len(ts), np.nan) if sizes is None else sizes
        self.table.touched[slots] = True
        self._run(
            lambda intake, at: ingestion.ingest(intake, at, slots, ts, prices, amounts, received, origins),
            len(ts),
        )

    def advance(self, slots: Integers, times: Integers, received: int = NO_CLOCK) -> None:
        """Close these symbols' bars as if their time had come to `times`."""
        self.table.touched[slots] = True
        self._cursor["received"] = received
        self._run(lambda intake, at: ingestion.advance(intake, at, slots, times), len(slots))

    def end_session(self, slot: int, ts: int, now: int, received: int = NO_CLOCK) -> None:
        """The symbol's trading day ends at `ts`: at once if that is not after `now`, or else when it comes."""
        if not EARLIEST <= ts <= LATEST:
            raise InputError("the session's close needs a valid time")
        day = self.table.screens["day"][slot]
        self.table.touched[slot] = True
        if day["session_end"] < min(ts, now):  # an earlier one is over, though its bar still waits
            self.advance(np.array([slot]), np.array([day["session_end"]]), received)
        if ts >= day["start"]:
            day["session_end"] = ts
            if ts <= now:
                self.advance(np.array([slot]), np.array([ts]), received)

    def assess(
        self, closed: Rows, *, silent: bool = False, signals: Rows = NO_SIGNALS, width: int = 0
    ) -> None:
        """Run detectors and risk over `CLOSED` bars. Silent bars train, and raise no alert.

        Each of the `signals` is raised in its place among the bars, and with the label and risk of this `width`.
        So neither the order of alerts nor their figures depend on where a batch ends.
        """
        assessed, done = np.empty(len(closed), ASSESSED), 0
        for signal in signals:
            done = self._assess_from(done, closed[: signal["after"]], silent, assessed)
            self._raise_signal(signal, width)
        self._assess_from(done, closed, silent, assessed)
        if self._keep_bars and len(closed):
            assessed["revision"] = REVISION
            self.output.bars.append(assessed)
            self.output.bar_symbols.extend(map(self.table.names.__getitem__, closed["slot"].tolist()))

    def _assess_from(self, done: int, closed: Rows, silent: bool, assessed: Rows) -> int:
        table = self.table
        while done < len(closed):
            self._log.used[0] = 0
            done = assess(table.tracks, table.screens, self.rules, closed, done, silent, assessed, self._log)
            self._raise(self._log.rows[: self._log.used[0]])
        return done

    def rebuild(self, slots: Integers, widths: Integers) -> None:
        """For tracks of release 0.1, once their rings are filled: find the rest of their state from those.

        Nothing is raised. A large move that is under way is announced on the next live bar.
        """
        rebuild_tracks(self.table.tracks, self.table.screens, self.rules, slots, widths)

    def status(self, slot: int, width: int) -> Status:
        table, profile = self.table, self.table.screens["profile"][slot]
        track, symbol, label = table.tracks.rows[slot, width], table.names[slot], self.labels[width]
        return describe_track(track, symbol, label, self.settings.profiles[profile], self.rules[profile])

    def held(self) -> list[Reject]:
        """The doubtful ticks that wait for another to confirm them."""
        screens, held = self.table.screens, []
        for kind in ("outlier", "early"):
            for slot in np.flatnonzero(screens[f"holds_{kind}"]).tolist():
                held.append(self._reject(slot, screens[kind][slot], "unconfirmed"))
        return held

    def due(self, clock: int) -> tuple[Integers, Integers]:
        """The symbols that have a bar to close or a tick to judge at this clock time, and their own times.

        A symbol's time runs on from its last tick at the clock's pace, so delayed feeds and history, whose
        times are far from the clock's, do not have their bars cut short.
        """
        screens, bars = self.table.screens[: len(self.table.names)], self.table.bars[: len(self.table.names)]
        ends = [
            np.where(bars[bar]["ticks"] > 0, bars[bar]["end"], FOREVER) for bar in ("previous", "current")
        ]
        deadline = np.minimum(*ends).min(axis=1) + self.settings.milliseconds("grace")
        deadline = np.where(
            screens["holds_early"] != 0, np.minimum(deadline, screens["early"]["ts"]), deadline
        )
        deadline = np.where(
            screens["doubts_leap"] != 0,
            np.minimum(deadline, screens["newest"] + screens["doubts_leap"]),
            deadline,
        )
        deadline = np.minimum(deadline, screens["day"]["session_end"])
        clocked = np.flatnonzero((screens["received"] != NO_CLOCK) & (deadline < FOREVER))
        newest, received = screens["newest"][clocked], screens["received"][clocked]
        times = np.where(screens["accepted"][clocked] > 0, newest + (clock - received), clock)
        chosen = times >= deadline[clocked]
        return clocked[chosen], times[chosen]

    def idle(self, clock: int) -> Integers:
        received = self.table.screens["received"][: len(self.table.names)]
        return np.flatnonzero(
            (received != NO_CLOCK) & (received < clock - self.settings.milliseconds("idle_expiry"))
        )

    def mark_clock(self, clock: int, received: int, spared: Container[str] = ()) -> None:
        """Close the bars that are due at this clock time, and forget the symbols that have gone idle."""
        slots, times = self.due(clock)
        order = self._by_name(slots, spared)  # slots differ after a restart; the order of alerts must not
        self.advance(slots[order], times[order], received)
        idle = self.idle(clock)
        for slot in idle[self._by_name(idle, spared)].tolist():
            self.remove(slot)

    def remove(self, slot: int) -> None:
        for width in range(len(self.labels)):
            self.drop_episode(slot, self.labels[width], self.table.tracks.rows[slot, width])
        self.output.removed.append(self.table.names[slot])
        self.table.remove(slot)

    def start_afresh(self, slot: int, split: float = 1.0) -> None:
        """Remove the symbol but for its price levels, which are divided by `split`."""
        symbol, before = self.table.names[slot], self.table.screens[slot].copy()
        self.remove(slot)
        if before["levels"]["id"].any():
            before["levels"]["price"] /= split
            before["levels"]["suspected"] = 0
            slot = self.table.add(symbol, int(before["received"]))
            self.table.screens["levels"][slot] = before["levels"]

    def drop_episode(self, slot: int, label: str, track: np.void) -> None:
        """Tell the desk that the track's episodes, if it has any, are no longer followed."""
        for large, episode in enumerate((track["episode"], track["move"])):
            if episode["direction"] and episode["announced"]:
                event = np.zeros(1, EVENT)
                event["kind"], event["detail"], event["slot"], event["received"] = (
                    ENDED,
                    DROPPED,
                    slot,
                    NO_CLOCK,
                )
                event["bar"]["ts"], event["bar"]["close"] = track["ts"], track["close"]
                event["large"], event["episode"], event["risk"] = large, episode, track["risk"]
                event["day_move"] = event["usual_days"] = event["volume_ratio"] = math.nan
                self._raise(event, [label])

    def _by_name(self, slots: Integers, spared: Container[str]) -> list[int]:
        names = [self.table.names[slot] for slot in slots.tolist()]
        return sorted((n for n, name in enumerate(names) if name not in spared), key=names.__getitem__)

    def _run(self, step: Callable[[Intake, int], int], total: int) -> None:
        table, cursor, done = self.table, self._cursor[0], 0
        buffers = (self._closed, self._rejects, self._signals, self.late, cursor, table.tracks.rows)
        intake = Intake(self.rules, self.midnights, self.widths, table.screens, table.bars, *buffers)
        while done < total:
            cursor["closed"] = cursor["rejects"] = cursor["signals"] = 0
            done = step(intake, done)
            if cursor["closed"] or cursor["signals"]:
                self.assess(self._closed[: cursor["closed"]], signals=self._signals[: cursor["signals"]])
            for row in named(self._rejects[: cursor["rejects"]]) if cursor["rejects"] else ():
                self.output.rejects.append(self._reject(row["slot"], row, REJECT_REASONS[row["reason"]]))
                self.output.rejects_sizes.append(row["size"])

    def _reject(self, slot: int, tick: Row, reason: str) -> Reject:
        return Reject(
            self.table.names[slot], int(tick["ts"]), float(tick["price"]), reason, int(tick["origin"])
        )

    def _raise_signal(self, signal: Row, width: int) -> None:
        table, slot = self.table, signal["slot"]
        profile = self.settings.profiles[table.screens["profile"][slot]]
        risk = describe_risk(table.tracks.rows[slot, width]["risk"], profile.ruin_probability)
        self.output.alerts.append(
            build_tick_alert(signal, table.names[slot], self.labels[width], profile, risk)
        )
        self.output.alerts_received.append(int(signal["received"]))

    def _raise(self, events: Rows, labels: Sequence[str] = ()) -> None:
        for event in events:
            symbol, label = self.table.names[event["slot"]], (labels or self.labels)[event["width"]]
            profile = self.table.screens["profile"][event["slot"]]
            alert = build_alert(event, symbol, label, self.settings.profiles[profile], self.rules[profile])
            self.output.alerts.append(alert)
            self.output.alerts_received.append(int(event["received"]))
