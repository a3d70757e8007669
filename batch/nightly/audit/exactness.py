"""The check that the live alerts were exactly those that the archived bars raise."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bubblewatch.batch.nightly.archive.lineages import bar_rows, first_versions, lineages_of, milliseconds
from bubblewatch.batch.nightly.archive.parquet import Archive
from bubblewatch.batch.nightly.archive.regrouping import Recorded
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.audit.differences import first_difference
from bubblewatch.batch.nightly.audit.replaying import Replayer
from bubblewatch.batch.nightly.audit.tick_alerts import TICK_KINDS, lies_in_its_bar
from bubblewatch.batch.nightly.findings import Finding, Kind
from bubblewatch.engine.kinds import kind_of
from bubblewatch.engine.numerics.periods import FOREVER, to_milliseconds
from bubblewatch.engine.numerics.rows import Row, Rows
from bubblewatch.engine.stories import LARGE
from bubblewatch.schemas.alerts import Alert

_NO_BARS = pa.table({})


@dataclass
class Exactness:
    """Counts of bars replayed and of alerts by their fate.

    `pending` alerts were still being published, and are judged by the next run. `unverifiable` ones lie past
    a gap or under unknown settings, or are of a kind that bars do not raise, such as a newer release's.
    `dropped` ones record an act of administration, which no bar caused. `within_bars` are shocks, surges and
    levels whose price lies in their bar's range, which is all that bars can show of them.

    `other_revision` counts the bars that another revision of the engine made, or that follow on from such. An
    alert of theirs that today's rules do not raise alike is `unverifiable`, and no finding.
    """

    bars: int = 0
    lineages: int = 0
    matched: int = 0
    wrong: int = 0
    pending: int = 0
    unverifiable: int = 0
    dropped: int = 0
    within_bars: int = 0
    other_revision: int = 0


@dataclass
class _Case:
    """One symbol and width. `blind` holds the spans of time in which it could not be replayed."""

    recorded: Recorded
    settled: int
    findings: list[Finding] = field(default_factory=list)
    # With the batch of the alert's bar, or None if the worker's rules need not have raised it.
    replayed: list[tuple[int | None, Alert]] = field(default_factory=list)
    blind: list[tuple[int, int]] = field(default_factory=list)
    track: Row | None = None  # as the lineage before left it

    @cached_property
    def live_bars(self) -> Rows:
        bars = self.recorded.bars
        return bar_rows(_NO_BARS if bars is None else bars.filter(pc.invert(bars["backfill"])))

    def is_blind_at(self, alert: Alert) -> bool:
        return any(after < to_milliseconds(alert.ts) <= until for after, until in self.blind)

    def find(self, kind: Kind, detail: str) -> None:
        self.findings.append(Finding(kind, detail, self.recorded.symbol, self.recorded.bar))


class Examiner:
    def __init__(self, archive: Archive, replayer: Replayer) -> None:
        self.counts = Exactness()
        self.findings: list[Finding] = []
        self._archive, self._replayer = archive, replayer

    @cached_property
    def _unsettled(self) -> set[str]:
        return set(self._archive.manifest.unsettled)

    def examine(self, recorded: Recorded) -> None:
        case = _Case(recorded, 0 if recorded.symbol in self._unsettled else self._archive.manifest.settled)
        for lineage in lineages_of(recorded.bars):
            _find_conflicts(case, lineage)
            self._replay(case, first_versions(lineage))
        self._compare(case)
        self.findings += case.findings

    def _replay(self, case: _Case, lineage: Table) -> None:
        name, times, batches = lineage["lineage"][0].as_py(), milliseconds(lineage["ts"]), lineage["batch"]
        indexes = np.concatenate([[-1], lineage["index"].to_numpy()])
        gaps = np.flatnonzero(np.diff(indexes) != 1).tolist()
        for gap in (gap for gap in gaps if batches[gap].as_py() <= case.settled):
            lost = f"bars {indexes[gap] + 1:,} to {indexes[gap + 1] - 1:,} of lineage {name}"
            case.find("missing_bars", f"{lost} are not in the archive, so later ones cannot be replayed")
        whole = lineage[: gaps[0]] if gaps else lineage
        replayed = self._replayer.replay(
            case.recorded.symbol, case.recorded.bar, whole, _carried(case, whole)
        )
        case.track = replayed.track
        if replayed.unknown_settings and batches[replayed.bars].as_py() <= self._archive.manifest.settled:
            detail = f"the settings {replayed.unknown_settings} are in neither the archive nor Redis"
            case.findings.append(Finding("unknown_settings", f"{detail}, so their bars cannot be replayed"))
        if replayed.disagreement:
            case.find("different_readings", f"in lineage {name}, {replayed.disagreement}")
        sure = replayed.bars if replayed.other_revision is None else replayed.other_revision
        if sure < len(lineage):
            case.blind.append((int(times[sure - 1]) if sure else -FOREVER, int(times[-1])))
        for alert in replayed.alerts:
            place = int(np.argmax(times == to_milliseconds(alert.ts)))
            case.replayed.append((batches[place].as_py() if place < sure else None, alert))
        self.counts.bars += replayed.bars
        self.counts.other_revision += replayed.bars - sure
        self.counts.lineages += 1

    def _compare(self, case: _Case) -> None:
        """An id may stand for several alerts where lineages overlap in time, so each side needs some match."""
        live, replayed = defaultdict(list), defaultdict(list)
        for batch, alert in case.recorded.alerts:
            if alert.outcome == "dropped":
                self.counts.dropped += 1
            elif alert.kind in TICK_KINDS:
                self._check_range(case, batch, alert)
            elif not kind_of(alert.kind).replayable:
                self.counts.unverifiable += 1
            else:
                live[alert.id].append((batch, alert))
        for expected_in, alert in case.replayed:
            replayed[alert.id].append((expected_in, alert))
        for name in live | replayed:
            differing = False
            for batch, alert in live[name]:
                differences = [first_difference(alert, other) for _, other in replayed[name]]
                if None in differences:
                    self.counts.matched += 1
                elif case.is_blind_at(alert):
                    self.counts.unverifiable += 1
                elif differences:
                    differing = True
                    self._fault(
                        case, batch, "different_alert", alert, f"differs, live first: {differences[0]}"
                    )
                else:
                    self._fault(case, batch, "unexpected_alert", alert, "was published, but no bar raises it")
            for expected_in, alert in () if differing else replayed[name]:
                if expected_in is not None and all(first_difference(other, alert) for _, other in live[name]):
                    self._fault(
                        case,
                        expected_in,
                        "missing_alert",
                        alert,
                        "is raised by the bars, but was not published",
                    )

    def _check_range(self, case: _Case, batch: int, alert: Alert) -> None:
        fits = lies_in_its_bar(alert, case.live_bars)
        if fits is None:
            self.counts.unverifiable += 1
        elif fits:
            self.counts.within_bars += 1
        else:
            self._fault(
                case,
                batch,
                "unexpected_alert",
                alert,
                f"has a price, {alert.price:g}, outside its bar's range",
            )

    def _fault(self, case: _Case, batch: int, kind: Kind, alert: Alert, fault: str) -> None:
        if batch > case.settled:
            self.counts.pending += 1
        else:
            self.counts.wrong += 1
            case.find(kind, f"the {alert.kind} alert {alert.id} of {alert.ts:%Y-%m-%d %H:%M:%S} {fault}")


def _carried(case: _Case, lineage: Table) -> Row | None:
    """The track before, unless this lineage announced its move afresh, as it does after a reset."""
    live = milliseconds(lineage["ts"])[~lineage["backfill"].to_numpy()]
    openings = (to_milliseconds(alert.ts) for _, alert in case.recorded.alerts if alert.kind in LARGE)
    return None if not len(live) or live[0] in openings else case.track


def _find_conflicts(case: _Case, lineage: Table) -> None:
    """Reports the first only: two runs under one name differ in every bar from there on."""
    for place in np.flatnonzero(np.diff(lineage["index"].to_numpy()) == 0).tolist():
        one, other = lineage.slice(place, 2).to_pylist()
        if difference := first_difference(one, other):
            named = f"bar {one['index']:,} of lineage {one['lineage']}"
            case.find("conflicting_bars", f"{named} was published in two versions: {difference}")
            return
