"""One partition of the tick topic in memory: applies records to the engine, and collects what they cause."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, Self

import msgspec
import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.pipeline import REJECT_DETAILS, Pipeline, Reject
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.engine.ticks.adjustments import schedule
from bubblewatch.engine.ticks.screening import CLOCK_SKEW
from bubblewatch.engine.training import backfill
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.schemas.ticks import Adjustment, Clock, History, Mark, Tick
from bubblewatch.streaming.state.format import Progress
from bubblewatch.streaming.state.outbox_records import ORIGIN_HEADER, OutboxRecord
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.recovery import recover
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.store import Meta, PartitionStore
from bubblewatch.streaming.worker.decoding import Command, Refusal, decode
from bubblewatch.streaming.worker.fast_json import Ticks

log = logging.getLogger(__name__)

ConsumerRecord = Any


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

    @classmethod
    def recovered(
        cls, store: PartitionStore, meta: Meta, registry: Registry, current: StoredSettings, topic: str
    ) -> Self:
        """As Redis holds it. Raises `StateError` if a part is damaged or missing."""
        pipeline = Pipeline(*engine_settings(current))
        partition = cls(topic, store.number, pipeline, current.fingerprint, meta.progress, registry)
        recover(partition, store, meta, registry)
        return partition

    def consume(self, records: Sequence[ConsumerRecord], now: int) -> None:
        """Apply records in order. If Redis fails, which only new symbols can find out, nothing has changed."""
        end = records[-1].offset + 1
        forwarded = self.progress.forwarded
        if [record for record in records if record.headers]:
            records, forwarded = _without_repeats(records, forwarded)
        steps = decode([record.value for record in records])
        slots = [self._known_slots(step) if isinstance(step, Ticks) else None for step in steps]
        if len(steps) > 1 or slots[0] is None:
            self._find_locations(steps)
            slots = [None] * len(steps)  # a clock among the steps may free slots
        with self.lock:
            for step, known in zip(steps, slots, strict=True):
                if isinstance(step, Ticks):
                    self._apply_ticks(step, known, records, now)
                elif isinstance(step, Command):
                    self._apply_command(step, records[step.record])
                else:
                    self._refuse(records[step.record], step.reason, step.detail, step.part)
            self._dead_letter_rejects(records)
        self.counts["records",] += len(records)
        self.progress.offset, self.progress.forwarded = end, forwarded

    def _known_slots(self, ticks: Ticks) -> Integers | None:
        slots = map(self.pipeline.table.slots.__getitem__, ticks.names)
        try:
            return np.fromiter(slots, np.int64, len(ticks.names))[ticks.symbols]
        except KeyError:
            return None

    def _find_locations(self, steps: Iterable[Ticks | Command | Refusal]) -> None:
        named: set[str] = set()
        for step in steps:
            if isinstance(step, Ticks):
                named.update(step.names)
            elif isinstance(step, Command) and not isinstance(step.control, Clock):
                named.add(step.control.symbol)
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

    def _admit(self, symbol: str, record: ConsumerRecord, part: Tick | None = None) -> int | None:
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

    def _apply_ticks(
        self, ticks: Ticks, slots: Integers | None, records: Sequence[ConsumerRecord], now: int
    ) -> None:
        if slots is None and (slots := self._known_slots(ticks)) is None:
            ticks, slots = self._sort_out(ticks, records)
        if len(slots) == 0:
            return
        first, last = int(ticks.records[0]), int(ticks.records[-1])
        span, positions = records[first : last + 1], ticks.records - first
        received = np.fromiter([record.timestamp for record in span], np.int64, len(span))
        contiguous = span[-1].offset - span[0].offset == last - first
        offsets = (
            span[0].offset + positions if contiguous else np.array([it.offset for it in span])[positions]
        )
        self.pipeline.ingest(slots, ticks.ts, ticks.prices, received[positions], offsets)
        self.counts["ticks",] += len(slots)
        self.progress.last_tick_at, self.progress.last_read_at = span[-1].timestamp, now

    def _sort_out(self, ticks: Ticks, records: Sequence[ConsumerRecord]) -> tuple[Ticks, Integers]:
        """Admit new symbols, forward those that live elsewhere, and return the ticks that stay."""
        here = self.pipeline.table.slots
        slots = np.array([here.get(name, -1) for name in ticks.names], np.int64)[ticks.symbols]
        away: dict[tuple[int, int], list[Tick]] = {}
        for i in np.flatnonzero(slots < 0).tolist():
            symbol, record = ticks.names[ticks.symbols[i]], int(ticks.records[i])
            tick = Tick(symbol, int(ticks.ts[i]), float(ticks.prices[i]))
            if symbol in self._elsewhere:
                away.setdefault((record, self._elsewhere[symbol]), []).append(tick)
            elif (slot := self._admit(symbol, records[record], tick)) is not None:
                slots[i] = slot
        for (record, location), group in away.items():
            self._forward(records[record], location, msgspec.json.encode(group))
        stay = slots >= 0
        kept = Ticks(
            ticks.names, ticks.symbols[stay], ticks.ts[stay], ticks.prices[stay], ticks.records[stay]
        )
        return kept, slots[stay]

    def _apply_command(self, command: Command, record: ConsumerRecord) -> None:
        control = command.control
        if isinstance(control, Clock):
            self.pipeline.mark_clock(max(0, min(control.ts, record.timestamp)), record.timestamp)
            self.counts["clocks",] += 1
        elif control.symbol in self._elsewhere:
            self._forward(record, self._elsewhere[control.symbol], record.value)
        elif (slot := self._admit(control.symbol, record)) is not None:
            try:
                self._apply_control(control, slot, record.timestamp)
            except (InputError, OverflowError) as error:
                reasons = {Adjustment: "invalid_adjustment", Mark: "invalid_time", History: "invalid_history"}
                self._refuse(record, reasons[type(control)], str(error))

    def _apply_control(self, control: Adjustment | Mark | History, slot: int, received: int) -> None:
        pipeline = self.pipeline
        pipeline.table.touched[slot] = True
        if isinstance(control, Adjustment):
            schedule(
                pipeline.table.screens[slot], to_milliseconds(control.ts), control.split, control.dividend
            )
        elif isinstance(control, Mark):
            time = min(to_milliseconds(control.ts), received + CLOCK_SKEW)
            pipeline.advance(np.array([slot]), np.array([time]), received)
        else:
            ts, closes = np.array(control.ts, np.int64), np.array(control.closes, np.float64)
            factors = np.array(control.adjustments or np.ones(len(ts)), np.float64)
            if control.bar not in pipeline.labels or not len(ts) == len(closes) == len(factors):
                raise InputError(
                    f"history needs lists of one length, and a bar of {', '.join(pipeline.labels)}"
                )
            if len(ts) and ts[-1] > received:
                raise InputError("history reaches into the future")
            backfill(
                pipeline, slot, pipeline.labels.index(control.bar), ts, closes, factors, alerts=control.alerts
            )

    def _forward(self, record: ConsumerRecord, location: int, value: bytes) -> None:
        origin = f"{self.number}:{record.offset}".encode()
        self.unsent.append(OutboxRecord("ticks", record.key, value, partition=location, origin=origin))
        self.counts["forwarded",] += 1

    def _dead_letter_rejects(self, records: Sequence[ConsumerRecord]) -> None:
        rejects: list[Reject] = self.pipeline.output.rejects
        by_offset = {record.offset: record for record in records} if rejects else {}
        for reject in rejects:
            tick, record = Tick(reject.symbol, reject.ts, reject.price), by_offset.get(reject.origin)
            # A held tick's record may be long gone; the tick itself is not.
            value = (_part_of(record, tick) or record.value) if record else msgspec.json.encode(tick)
            key = record.key if record else reject.symbol.encode()
            self._dead_letter(reject.reason, REJECT_DETAILS[reject.reason], reject.origin, key, value)
        rejects.clear()

    def _refuse(self, record: ConsumerRecord, reason: str, detail: str, part: bytes | None = None) -> None:
        self._dead_letter(reason, detail, record.offset, record.key, record.value if part is None else part)

    def _dead_letter(
        self, reason: str, detail: str, offset: int, key: bytes | None, value: bytes | None
    ) -> None:
        letter = DeadLetter.of(reason, detail, (self.topic, self.number, offset), key, value)
        self.unsent.append(OutboxRecord("dead_letters", letter.key, msgspec.json.encode(letter)))
        self.counts["rejects", reason] += 1


def _symbol_fault(symbol: str) -> InputError | None:
    try:
        check_symbol(symbol)
    except InputError as error:
        return error
    return None


def _part_of(record: ConsumerRecord, tick: Tick | None) -> bytes | None:
    """The tick's own bytes if it is one of an array; None where the record is nothing but that tick."""
    return msgspec.json.encode(tick) if tick and not record.value.startswith(b"{") else None


def _without_repeats(
    records: Sequence[ConsumerRecord], forwarded: dict[int, int]
) -> tuple[list[ConsumerRecord], dict[int, int]]:
    """Forwarding is at least once and in order, so an origin offset that is not new is a repeat."""
    kept, latest = [], dict(forwarded)
    for record in records:
        source, _, offset = (dict(record.headers).get(ORIGIN_HEADER) or b"").partition(b":")
        if source.isdigit() and offset.isdigit() and len(source) < 6 and len(offset) < 19:
            if int(offset) <= latest.get(int(source), -1):
                continue
            latest[int(source)] = int(offset)
        kept.append(record)
    return kept, latest
