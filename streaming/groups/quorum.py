"""Up to which bar a group can be counted, though its members' partitions do not keep in step."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import msgspec

from bubblewatch.engine.numerics.periods import DAY, NEVER
from bubblewatch.engine.risk.books.market import bar_width
from bubblewatch.engine.settings import Settings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.groups.closed_bars import Member, PartitionBars
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.registry import Registry

LONGEST_WAIT_SECONDS = 300.0
_LOOK_SECONDS = 1.0


@dataclass(slots=True)
class _Wait:
    """For a member that stands at `period` while half of its group has gone on."""

    period: int
    since: float
    since_ms: int
    looked_at: float = -_LOOK_SECONDS
    is_excused: bool = False


class Quorum:
    """A bar is counted as soon as every member has closed it or a later one.

    Or else once half have, and the others are excused: after the patience if nothing suggests that their bar is
    coming, and at last in any case.
    """

    def __init__(self, registry: Registry, settings: Settings, bar: str) -> None:
        self._registry, self._settings, self._bar = registry, settings, bar
        self._waits: dict[str, _Wait] = {}

    def reached(
        self, expected: Mapping[str, Member], partitions: Sequence[PartitionBars], patience: float
    ) -> tuple[int, bool]:
        """The last period that can be counted, and whether a later one waits for someone."""
        periods = sorted(it.period for it in expected.values())
        if not periods or periods[0] == (half := periods[len(periods) // 2]):
            return periods[0] if periods else NEVER, False
        now, waits = time.monotonic(), {}
        for name, member in expected.items():
            if member.period < half:
                if name not in self._waits or self._waits[name].period != member.period:
                    self._waits[name] = _Wait(member.period, now, now_ms())
                waits[name] = self._waits[name]
        due = [
            name
            for name, it in waits.items()
            if now - it.since >= patience and now - it.looked_at >= _LOOK_SECONDS
        ]
        by_partition = defaultdict(list)
        for name in due:
            by_partition[next((it for it in partitions if name in it.symbols), None)].append(name)
        for partition, names in by_partition.items():
            if partition is not None:
                self._look(partition, {name: expected[name] for name in names}, half, now)
        reached = min([half, *(it.period for it in waits.values() if not it.is_excused)])
        return reached, reached < half

    def forget(self, symbols: set[str]) -> None:
        for name in symbols:
            self._waits.pop(name, None)

    def _look(self, partition: PartitionBars, members: Mapping[str, Member], period: int, now: float) -> None:
        clock, width, progress = now_ms(), bar_width(self._bar), Progress()
        with suppress(ValueError):
            stored = self._registry.client.hget(partition.reader.keys.meta, "progress")
            progress = msgspec.json.decode(stored or b"{}", type=Progress)
        bars = partition.reader.symbols(list(members), len(self._settings.bars)).open_bars
        for (name, member), own in zip(
            members.items(), bars[:, self._settings.bars.index(self._bar)], strict=True
        ):
            wait = self._waits[name]
            opened = [it for it in (own["previous"], own["current"]) if it["ticks"]]
            ends = [int(it["end"]) for it in opened if it["start"] < period + width // 2]
            # New York closes a day long after Tokyo has.
            usual_close = [member.ts + period - member.period] * (width >= DAY)
            if any(clock < it <= clock + width for it in (*ends, *usual_close)):
                wait.since, wait.since_ms = now, clock
            is_behind = progress.checkpointed_at < wait.since_ms or (
                progress.lag > 0 and progress.last_tick_at < wait.since_ms
            )
            is_coming = bool(ends) or is_behind or wait.since == now
            wait.is_excused = not is_coming or now - wait.since >= LONGEST_WAIT_SECONDS
            wait.looked_at = now
