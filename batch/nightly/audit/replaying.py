"""Running the engine again over a lineage of archived bars."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow.compute as pc

from bubblewatch.batch.nightly.archive.lineages import are_early, bar_rows
from bubblewatch.batch.nightly.archive.tables import Table
from bubblewatch.batch.nightly.audit.differences import FLOOR, TOLERANCE, first_difference
from bubblewatch.engine import records
from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.numerics.rows import Row, Rows
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.revision import REVISION
from bubblewatch.engine.risk.tail_risk import TAIL_FIGURES
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.stories import LARGE
from bubblewatch.engine.ticks.buffers import CLOSED
from bubblewatch.engine.ticks.screening import NO_CLOCK
from bubblewatch.engine.training import carry_move_over
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.stored_settings import StoredSettings

_BARS_A_CALL = 50_000


def closed_rows(bars: Table) -> Rows:
    closed = np.zeros(len(bars), CLOSED)
    closed["received"], closed["bar"] = NO_CLOCK, bar_rows(bars)
    return closed


@dataclass
class Replayed:
    """Of the first `bars` bars: the alerts that they raise, and the first whose readings are not the engine's."""

    bars: int = 0
    alerts: list[Alert] = field(default_factory=list)
    disagreement: str | None = None
    unknown_settings: str | None = None
    other_revision: int | None = None  # the first bar that other rules made; later ones build on its state
    track: Row | None = None  # as the last bar left it


class Replayer:
    def __init__(self, stored_settings: Callable[[str], StoredSettings | None]) -> None:
        self._stored_settings = stored_settings
        self._pipelines: dict[tuple[str, str], Pipeline | None] = {}

    def pipeline(self, fingerprint: str, bar: str) -> Pipeline | None:
        """An engine of one width with these settings and boundaries, or None if they are not known."""
        if (fingerprint, bar) not in self._pipelines:
            stored, pipeline = self._stored_settings(fingerprint), None
            if stored is not None:
                boundaries = {key: Boundaries(b.alert, b.critical) for key, b in stored.boundaries.items()}
                pipeline = Pipeline(Settings.from_dict(stored.monitor), boundaries, row_label=bar)
            self._pipelines[fingerprint, bar] = pipeline
        return self._pipelines[fingerprint, bar]

    def replay(self, symbol: str, bar: str, bars: Table, before: Row | None = None) -> Replayed:
        """`bars` are one lineage from index 0, with no gap. The track goes with them when settings change.

        Where a worker of this release took over from one of the first, it is rebuilt as that worker's was.
        `before` is the track whose announced move a backfill may have carried into this lineage.
        """
        replayed = Replayed()
        track: list[Rows] = []
        early = False
        for run in _runs(bars):
            fingerprint = run["settings"][0].as_py()
            if (pipeline := self.pipeline(fingerprint, bar)) is None:
                replayed.unknown_settings = fingerprint
                break
            slot, closed = pipeline.table.add(symbol), closed_rows(run)
            closed["slot"] = slot
            arrays: list[Rows] = list(pipeline.table.tracks)
            for array, carried in zip(arrays, track, strict=False):
                array[slot] = carried
            was_early, early = early, bool(are_early(run)[0])
            if was_early and not early:
                pipeline.rebuild(np.array([slot]), np.array([0]))
            silent = run["backfill"][0].as_py()
            if before is not None and not silent:
                carry_move_over(before, pipeline.table.tracks.rows[slot, 0])
                before = None
            pipeline.assess(closed, silent=silent)
            output, risk = pipeline.take(), pipeline.status(slot, 0).risk
            track = [array[slot].copy() for array in arrays]
            replayed.track = pipeline.table.tracks.rows[slot, 0].copy()
            pipeline.table.remove(slot)
            replayed.bars += len(run)
            replayed.alerts += map(Alert.of, _as_first_released(output.alerts) if early else output.alerts)
            risk = _without_tail(risk) if early else risk
            if replayed.other_revision is None and run["revision"][0].as_py() != REVISION:
                replayed.other_revision = replayed.bars - len(run)
            if replayed.other_revision is None:
                replayed.disagreement = replayed.disagreement or _disagreement(run, output.bars[0], risk)
        return replayed


def _as_first_released(alerts: Sequence[records.Alert]) -> Iterator[records.Alert]:
    for alert in (alert for alert in alerts if not alert.kind.startswith(LARGE)):
        severity: records.Severity = "info" if alert.kind == "suspected_split" else alert.severity
        yield replace(alert, severity=severity, risk=_without_tail(alert.risk))


def _without_tail(risk: records.Risk) -> records.Risk:
    blank: dict[str, Any] = dict.fromkeys((*TAIL_FIGURES, "var_level"))
    return replace(risk, **blank)


def _runs(bars: Table) -> list[Table]:
    """Stretches of one release and the same settings, all live or all backfilled."""
    changes = np.diff(are_early(bars))
    for name in ("settings", "revision", "backfill"):
        changes |= pc.not_equal(bars[name][1:], bars[name][:-1]).to_numpy()
    edges = {*range(0, len(bars), _BARS_A_CALL), *(np.flatnonzero(changes) + 1).tolist(), len(bars)}
    return [bars[first:stop] for first, stop in pairwise(sorted(edges))]


def _disagreement(bars: Table, assessed: Rows, risk: object) -> str | None:
    """Compares every bar's detectors, and the last one's risk figures."""
    gauges, first = assessed["gauges"], bars["index"][0].as_py()
    reading = gauges["direction"] != 0
    wrong = pc.list_value_length(bars["detectors"]).to_numpy() != reading.sum(axis=1)
    if not wrong.any():
        live, owners = pc.list_flatten(bars["detectors"]), np.nonzero(reading)[0]
        for name in ("statistic", "boundary"):
            same = np.isclose(pc.struct_field(live, name).to_numpy(), gauges[name][reading], TOLERANCE, FLOOR)
            wrong[owners[~same]] = True
    if wrong.any():
        return f"the detectors' readings are not the replay's from bar {first + int(wrong.argmax()):,} on"
    if first_difference(bars["risk"][-1].as_py(), risk):
        return "the risk figures are not the replay's"
    return None
