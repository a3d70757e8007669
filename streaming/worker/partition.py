"""One partition of the tick topic in memory: applies records to the engine, and collects what they cause."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Integers, Row
from bubblewatch.engine.pipeline import REJECT_DETAILS, Pipeline, Reject
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.engine.ticks.adjustments import (
    declare_adjusted,
    note_restated,
    note_suspected,
    overrule,
    schedule,
)
from bubblewatch.engine.ticks.levels import remove_level, set_level
from bubblewatch.engine.ticks.screening import CLOCK_SKEW
from bubblewatch.engine.training import backfill
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.schemas.ticks import (
    Adjusted,
    Adjustment,
    Clock,
    Forget,
    History,
    Mark,
    NotASplit,
    RemoveLevel,
    SessionClose,
    SetLevel,
    SymbolControl,
    Tick,
)
from bubblewatch.streaming.state.format import window_capacity
from bubblewatch.streaming.state.outbox_records import OutboxRecord
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.recovery import recover
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.rejections import tick_fault
from bubblewatch.streaming.state.store import Meta, PartitionStore
from bubblewatch.streaming.wire import Record, Records
from bubblewatch.streaming.worker.reading.arrival import arrival_times
from bubblewatch.streaming.worker.reading.decoding import Command, Step, decode
from bubblewatch.streaming.worker.reading.fast_json import Ticks
from bubblewatch.streaming.worker.reading.schema_registry import SchemaRegistry
from bubblewatch.streaming.worker.reading.symbol_names import UNKNOWN, SymbolNames
from bubblewatch.streaming.worker.rejected_ticks import RejectionTally

log = logging.getLogger(__name__)

_NAME_BYTES_A_SYMBOL, _NAME_BYTES_TO_SPARE = 500, 16 * 1024 * 1024
_REFUSED_AS: dict[type, str] = {
    Mark: "invalid_time",
    SessionClose: "invalid_time",
    History: "invalid_history",
    SetLevel: "invalid_level",
}


class Partition(PartitionState):
    """A symbol's state lives on the partition where it first appeared. A record that arrives
    elsewhere, as after partitions were added, is forwarded to that one and applied there exactly once.
    """

    def __init__(
        self,
        topic: str,
        number: int,
        pipeline: Pipeline,
        fingerprint: str,
        progress: Progress,
        registry: Registry,
    ) -> None:
        super().__init__(number, pipeline, fingerprint, progress)
        self.topic = topic
        self._registry = registry
        self._elsewhere: dict[str, int] = {}
        self._names = SymbolNames()
        self._tally = RejectionTally()

    @classmethod
    def recovered(
        cls, store: PartitionStore, meta: Meta, registry: Registry, current: StoredSettings, topic: str
    ) -> Self:
        """As Redis holds it. Raises `StateError` if a part is damaged or missing."""
        pipeline = Pipeline(*engine_settings(current))
        partition = cls(topic, store.number, pipeline, current.fingerprint, meta.progress, registry)
        recover(partition, store, meta, registry)
        return partition

    def consume(self, records: Records, now: int, schemas: SchemaRegistry | None = None) -> None:
        """Apply records in order. If the schema registry or Redis fails, nothing has changed."""
        records, forwarded = _without_repeats(records, self.progress.forwarded)
        if self._names.size > _NAME_BYTES_TO_SPARE + _NAME_BYTES_A_SYMBOL * len(self.pipeline.table.slots):
            self._names = SymbolNames()  # most are of symbols that were refused or have gone
        steps = decode(records, self._names, schemas)
        if self.progress.ahead:
            steps = list(self._not_yet_applied(steps, records.offsets))
        self._find_locations(steps)
        if len(records) and not records.stamped_by_broker:
            records.rows["timestamp"] = arrival_times(records.rows["timestamp"], self.progress.clock, now)
            self.progress.clock = int(records.rows["timestamp"][-1])
        ticks_before = self.counts["ticks",]
        with self.lock:
            for step in steps:
                if isinstance(step, Ticks):
                    self._apply_ticks(step, records, now)
                elif isinstance(step, Command):
                    self._apply_command(step, records[step.record])
                else:
                    self._refuse(records[step.record], step.reason, step.detail, step.part)
            if self.counts["ticks",] - ticks_before > len(self.pipeline.output.rejects):
                self.progress.last_accepted_at = now
            self._dead_letter_rejects(records)
        for batch in records.unreadable:
            self._dead_letter(batch.reason, batch.detail, batch.offset, None, batch.data)
            self._tally.add("", batch.reason, batch.detail)
        self._tally.move_to(self.progress, self.pipeline.table, now)
        self.counts["records",] += len(records)
        self.counts["lost",] += records.missing
        self.progress.offset, self.progress.forwarded = records.next_offset, forwarded
        self.progress.leader_epoch = records.leader_epoch
        self.progress.ahead = self._ahead_of(records.next_offset)

    def _ahead_of(self, offset: int) -> dict[str, int]:
        """The symbols whose state already has the record at this offset."""
        return {symbol: until for symbol, until in self.progress.ahead.items() if until > offset}

    def _not_yet_applied(self, steps: Iterable[Step], offsets: Integers) -> Iterator[Step]:
        """By name, so that a symbol which has since moved to another partition is not sent its ticks again."""
        ahead = self.progress.ahead
        firsts = np.array([ahead.get(symbol, 0) for symbol in self._names.names], np.int64)
        for step in steps:
            if isinstance(step, Ticks):
                yield step[offsets[step.records] >= firsts[step.symbols]]
            elif (
                not isinstance(step, Command)
                or isinstance(step.control, Clock)
                or offsets[step.record] >= ahead.get(step.control.symbol, 0)
            ):
                yield step

    def _slots(self, ticks: Ticks) -> tuple[Integers, list[str]]:
        """Each tick's slot or UNKNOWN, and the symbols that have none."""
        noted, here = self._names.slots, self.pipeline.table.slots
        slots = noted[ticks.symbols]
        if slots.min(initial=0) != UNKNOWN:
            return slots, []
        numbers = np.unique(ticks.symbols[slots == UNKNOWN])
        symbols = [self._names.names[number] for number in numbers.tolist()]
        noted[numbers] = [here.get(symbol, UNKNOWN) for symbol in symbols]
        return noted[ticks.symbols], [symbol for symbol in symbols if symbol not in here]

    def _find_locations(self, steps: Iterable[Step]) -> None:
        named: set[str] = set()
        for step in steps:
            if isinstance(step, Ticks):
                named.update(self._slots(step)[1])
            elif isinstance(step, Command) and not isinstance(step.control, Clock):
                named.add(step.control.symbol)
        if not named:
            return
        if len(self._elsewhere) > self.pipeline.settings.max_symbols:
            self._elsewhere.clear()
        here = self.pipeline.table.slots
        new = [symbol for symbol in named if symbol not in here and symbol not in self._elsewhere]
        new = [symbol for symbol in new if _symbol_fault(symbol) is None]
        locations = self._registry.claim_locations(new, self.number)
        misrouted = {
            symbol: location
            for symbol, location in zip(new, locations, strict=True)
            if location != self.number
        }
        self._registry.note_misrouted(list(misrouted), self.number)
        self._elsewhere |= misrouted
        if misrouted:
            log.warning(
                "%d symbol(s), such as %r, arrive on partition %d but live on another, and are forwarded: "
                "key ticks by symbol, then run `bubblewatch state repartition`",
                len(misrouted),
                min(misrouted),
                self.number,
            )

    def _admit(self, symbol: str, record: Record, part: Tick | None = None) -> int | None:
        """The symbol's slot, new if need be; or None, with the record or its part dead-lettered."""
        table = self.pipeline.table
        if symbol in table.slots:
            return table.slots[symbol]
        try:
            return table.add(symbol, record.timestamp)
        except InputError as error:
            reason = "invalid_symbol" if _symbol_fault(symbol) else "too_many_symbols"
            self._refuse(record, reason, str(error), _part_of(record, part))
            self.departed.append(symbol)
            return None

    def _apply_ticks(self, ticks: Ticks, records: Records, now: int) -> None:
        slots, strangers = self._slots(ticks)
        if strangers:
            ticks, slots = self._sort_out(ticks, slots, records)
        if len(slots) == 0:
            return
        received, offsets = records.rows["timestamp"][ticks.records], records.offsets[ticks.records]
        self.pipeline.ingest(slots, ticks.ts, ticks.prices, received, offsets, ticks.sizes)
        self.counts["ticks",] += len(slots)
        self.progress.last_tick_at, self.progress.last_read_at = int(received[-1]), now

    def _sort_out(self, ticks: Ticks, slots: Integers, records: Records) -> tuple[Ticks, Integers]:
        """Admit new symbols, forward those that live elsewhere, and return the ticks that stay."""
        here, away = self.pipeline.table.slots, dict[tuple[int, int], list[Tick]]()
        places = np.flatnonzero(slots == UNKNOWN)
        for i, number in zip(places.tolist(), ticks.symbols[places].tolist(), strict=True):
            if (symbol := self._names.names[number]) in here:  # admitted with an earlier tick
                slots[i] = here[symbol]
                continue
            record = int(ticks.records[i])
            tick = Tick(symbol, int(ticks.ts[i]), float(ticks.prices[i]), _size(ticks.sizes[i]))
            if symbol in self._elsewhere:
                away.setdefault((record, self._elsewhere[symbol]), []).append(tick)
            elif self._rejects_first_tick(tick, records.rows[record]):
                self.departed.append(symbol)  # its location was claimed for nothing
            elif (slot := self._admit(symbol, records[record], tick)) is not None:
                slots[i] = slot
        for (record, location), group in away.items():
            self._forward(records[record], location, msgspec.json.encode(group))
        return ticks[slots != UNKNOWN], slots[slots != UNKNOWN]

    def _rejects_first_tick(self, tick: Tick, row: Row) -> bool:
        """As the engine would, but before the symbol is made."""
        settings, output, ts = self.pipeline.settings, self.pipeline.output, int(tick.ts)
        latest = int(row["timestamp"]) + settings.milliseconds("max_future")
        reason = tick_fault(settings, tick.symbol, ts, tick.price, latest)
        if reason is None or _symbol_fault(tick.symbol):
            return False
        output.rejects.append(Reject(tick.symbol, ts, tick.price, reason, int(row["offset"])))
        output.rejects_sizes.append(math.nan if tick.size is None else tick.size)
        self.counts["ticks",] += 1
        return True

    def _apply_command(self, command: Command, record: Record) -> None:
        control = command.control
        if isinstance(control, Clock):
            symbols = len(self.pipeline.table.slots)
            clock = max(0, min(control.ts, record.timestamp))
            self.pipeline.mark_clock(clock, record.timestamp, self._ahead_of(record.offset))
            if len(self.pipeline.table.slots) < symbols:  # their slots will go to others
                self._names.slots[:] = UNKNOWN
            self.counts["clocks",] += 1
        elif control.symbol in self._elsewhere:
            self._forward(record, self._elsewhere[control.symbol], record.value or b"")
        elif (
            isinstance(control, Forget | RemoveLevel | Mark)
            and control.symbol not in self.pipeline.table.slots
        ):
            self.departed.append(control.symbol)  # its location was claimed for nothing
        elif (slot := self._admit(control.symbol, record)) is not None:
            try:
                self._apply_control(control, slot, record.timestamp)
            except (InputError, OverflowError) as error:
                self._refuse(record, _REFUSED_AS.get(type(control), "invalid_adjustment"), str(error))

    def _apply_control(self, control: SymbolControl, slot: int, received: int) -> None:
        pipeline = self.pipeline
        pipeline.table.touched[slot] = True
        if isinstance(control, Adjustment):
            schedule(
                pipeline.table.screens[slot], to_milliseconds(control.ts), control.split, control.dividend
            )
        elif isinstance(control, NotASplit):
            overrule(pipeline.table.screens[slot], pipeline.table.bars[slot], to_milliseconds(control.ts))
        elif isinstance(control, Adjusted):
            declare_adjusted(pipeline.table.screens[slot], to_milliseconds(control.ts))
        elif isinstance(control, Mark):
            time = min(to_milliseconds(control.ts), received + CLOCK_SKEW)
            pipeline.advance(np.array([slot]), np.array([time]), received)
        elif isinstance(control, SessionClose):
            pipeline.end_session(slot, to_milliseconds(control.ts), received, received)
        elif isinstance(control, SetLevel):
            any_sign = pipeline.settings.profile(control.symbol).levels
            set_level(
                pipeline.table.screens[slot], control.id, control.above, control.below, any_sign=any_sign
            )
        elif isinstance(control, RemoveLevel):
            remove_level(pipeline.table.screens[slot], control.id)
        elif isinstance(control, Forget):
            last_ts = int(pipeline.table.screens["newest"][slot])
            pipeline.start_afresh(slot, control.split) if control.keep_levels else pipeline.remove(slot)
            if control.split != 1:
                table, symbol = pipeline.table, control.symbol
                slot = table.slots[symbol] if symbol in table.slots else table.add(symbol, received)
                note_restated(table.screens[slot], control.split, last_ts, received)
            self._names.slots[:] = UNKNOWN  # its slot will go to another
        else:
            self._apply_history(control, slot, received)

    def _apply_history(self, history: History, slot: int, received: int) -> None:
        labels = self.pipeline.labels
        ts, closes = np.array(history.ts, np.int64), np.array(history.closes, np.float64)
        factors = np.array(history.adjustments or np.ones(len(ts)), np.float64)
        volumes = np.array(history.volumes or np.full(len(ts), np.nan), np.float64)
        if history.bar not in labels or not len(ts) == len(closes) == len(factors) == len(volumes):
            raise InputError(f"history needs lists of one length, and a bar of {', '.join(labels)}")
        if len(ts) and ts[-1] > received:
            raise InputError("history reaches into the future")
        added = backfill(
            self.pipeline,
            slot,
            labels.index(history.bar),
            ts,
            closes,
            factors,
            volumes,
            alerts=history.alerts,
        )
        if history.suspected and added:
            kept = slice(-window_capacity(self.pipeline.settings), None)
            note_suspected(self.pipeline.table.screens[slot], ts[kept], factors[kept])

    def _forward(self, record: Record, location: int, value: bytes) -> None:
        origin = f"{self.number}:{record.offset}".encode()
        self.unsent.append(OutboxRecord("ticks", record.key, value, partition=location, origin=origin))
        self.counts["forwarded",] += 1

    def _dead_letter_rejects(self, records: Records) -> None:
        rejects: list[Reject] = self.pipeline.output.rejects
        places = np.searchsorted(records.offsets, [it.origin for it in rejects]).tolist() if rejects else []
        sizes = self.pipeline.output.rejects_sizes
        record_at = lru_cache(1)(records.__getitem__)  # or an array is copied for each of its ticks
        for reject, size, place in zip(rejects, sizes, places, strict=True):
            tick = Tick(reject.symbol, reject.ts, reject.price, _size(size))
            if place < len(records) and (record := record_at(place)).offset == reject.origin:
                key, value = record.key, _part_of(record, tick) or record.value
            else:  # a held tick's record may be long gone; the tick itself is not
                key, value = reject.symbol.encode(), msgspec.json.encode(tick)
            self._dead_letter(reject.reason, REJECT_DETAILS[reject.reason], reject.origin, key, value)
            self._tally.add(reject.symbol, reject.reason, reject)
        rejects.clear()
        sizes.clear()

    def _refuse(self, record: Record, reason: str, detail: str, part: bytes | None = None) -> None:
        self._dead_letter(reason, detail, record.offset, record.key, record.value if part is None else part)
        self._tally.add((record.key or b"").decode(errors="replace"), reason, detail)

    def _dead_letter(
        self, reason: str, detail: str, offset: int, key: bytes | None, value: bytes | None
    ) -> None:
        letter = DeadLetter.of(reason, detail, (self.topic, self.number, offset), key, value)
        self.unsent.append(OutboxRecord("dead_letters", letter.key, msgspec.json.encode(letter)))
        self.counts["rejects", reason] += 1


def _size(size: float) -> float | None:
    return None if math.isnan(size) else float(size)


def _symbol_fault(symbol: str) -> InputError | None:
    try:
        check_symbol(symbol)
    except InputError as error:
        return error
    return None


def _part_of(record: Record, tick: Tick | None) -> bytes | None:
    """The tick's own bytes if it is one of an array; None where the record is nothing but that tick."""
    return msgspec.json.encode(tick) if tick and not (record.value or b"").startswith(b"{") else None


def _without_repeats(records: Records, forwarded: dict[int, int]) -> tuple[Records, dict[int, int]]:
    """Forwarding is at least once and in order, so an origin offset that is not new is a repeat."""
    repeats, latest = [], dict(forwarded)
    for number in np.flatnonzero(records.rows["origin"]["size"] > 0).tolist():
        source, _, offset = (records.part(number, "origin") or b"").partition(b":")
        if source.isdigit() and offset.isdigit() and len(source) < 6 and len(offset) < 19:
            if int(offset) <= latest.get(int(source), -1):
                repeats.append(number)
            else:
                latest[int(source)] = int(offset)
    return replace(records, rows=np.delete(records.rows, repeats)) if repeats else records, latest
