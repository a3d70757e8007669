"""Follows the legs' closed bars, and writes each formula's closes as ordinary ticks under its own symbol."""

import logging
import time
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from msgspec.structs import replace

from bubblewatch.engine.derived import closes
from bubblewatch.engine.derived.closes import Derived, LegCloses, OutOfReachError, derive
from bubblewatch.engine.derived.formulas import Formula, parse_formulas
from bubblewatch.engine.derived.legs import refused_words
from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.numerics.periods import DAY, LATEST, parse_duration
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.schemas.ticks import Adjusted, Adjustment, Forget, Mark, SessionClose, Tick
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.derived.history import histories
from bubblewatch.streaming.derived.store import DerivedStore, Written
from bubblewatch.streaming.derived.stored_legs import Archive, StoredLegs
from bubblewatch.streaming.feeds.history import Trainer
from bubblewatch.streaming.feeds.publishing import publisher, send_by_symbol
from bubblewatch.streaming.keeping.keeper import Keeper
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.inbox import PipedKafka
from bubblewatch.streaming.state.notices import Notice, post_notice
from bubblewatch.streaming.state.registry import Registry, engine_settings

log = logging.getLogger(__name__)
# For an archive that is being filled, and for legs whose history is on its way.
_PATIENCE_SECONDS = 60.0
_RETRY_SECONDS = 1.0
_SENDING_SECONDS = 8  # less than the hold, so that no second keeper sends the same


class _Wait(NamedTuple):
    awaited: str
    since: float
    retry_at: float


class DerivedKeeper(Keeper):
    """Of several, one writes. `warnings` say which formulas stand still, and why."""

    def __init__(self, settings: ServiceSettings, *, publishes: bool) -> None:
        super().__init__("derived symbols", settings.redis)
        self.formulas = {it.symbol: it for it in parse_formulas(settings.derived)}
        self.warnings: list[str] = []
        self.archive: Archive = (lambda: None), None
        self._settings, self._publishes = settings, publishes
        # Under `watch` history raises its past alerts, for the desk to chart, and there is no other keeper.
        self._is_alone = isinstance(settings.kafka, PipedKafka)
        self._store: DerivedStore | None = None
        self._legs: tuple[str, StoredLegs] | None = None
        self._seen: dict[str, object] = {}
        self._said: dict[str, list[str]] = {}
        self._waiting: dict[str, _Wait] = {}

    def catch_up(self, registry: Registry) -> None:
        holder = "watch" if self._is_alone else None
        store = self._store = self._store or DerivedStore(registry.client, registry.keys.prefix, holder)
        self.warnings = store.warnings()
        if self._publishes and store.hold() and (legs := self._stored_legs(registry)):
            names = {leg.symbol for formula in self.formulas.values() for leg in formula.legs}
            counts = legs.counts(names | self.formulas.keys(), legs.settings.bars[0])
            for symbol, formula in self.formulas.items():
                seen = [counts.get(leg.symbol) for leg in formula.legs], symbol in counts
                is_due = symbol in self._waiting and time.monotonic() >= self._waiting[symbol].retry_at
                if (
                    is_due or (seen != self._seen.get(symbol) and symbol not in self._waiting)
                ) and store.hold():
                    self._said[symbol] = list(self._follow(formula, legs, store, counts))
                    self._seen[symbol] = seen
            if (warnings := [it for said in self._said.values() for it in said]) != self.warnings:
                store.set_warnings(warnings)
                for warning in set(warnings) - set(self.warnings):
                    log.warning("%s", warning)
                self.warnings = warnings
        else:
            self._seen.clear()
        self.loaded = True

    def leave(self, registry: Registry) -> None:
        if self._publishes and self._store is not None:
            self._store.let_go()

    def _stored_legs(self, registry: Registry) -> StoredLegs | None:
        if (fingerprint := registry.current_fingerprint()) is None:
            return None
        if self._legs is None or self._legs[0] != fingerprint:
            legs = StoredLegs(registry, engine_settings(registry.settings(fingerprint))[0], self.archive)
            self._legs, self._seen = (fingerprint, legs), {}
        return self._legs[1]

    def _has_patience(self, symbol: str, awaited: Literal["legs", "archive"]) -> bool:
        """The formula is tried again shortly. Under `watch` the archive is sure to come, if late."""
        now, before = time.monotonic(), self._waiting.get(symbol)
        since = before.since if before and before.awaited == awaited else now
        self._waiting[symbol] = _Wait(awaited, since, now + _RETRY_SECONDS)
        return now - since < _PATIENCE_SECONDS * (10 if self._is_alone and awaited == "archive" else 1)

    def _follow(
        self, formula: Formula, stored: StoredLegs, store: DerivedStore, counts: Mapping[str, tuple[int, int]]
    ) -> Iterator[str]:
        """Writes what is due, and yields the warnings."""
        symbol, bar, registry = formula.symbol, stored.settings.bars[0], stored.registry
        names, written = sorted({leg.symbol for leg in formula.legs}), store.written(symbol)
        levels = stored.settings.profile(symbol).levels
        if written is None and registry.location(symbol) is not None:
            yield f"{symbol} has prices of its own, so its formula is not used: give that another name."
            return
        legs = stored.latest(names, bar)
        if absent := [name for name in names if name not in legs or name not in counts]:
            if not self._has_patience(symbol, "legs"):
                yield f"{symbol} cannot be worked out: there is no closed bar of {', '.join(absent)}."
            return
        lineages = tuple(counts[name][0] for name in names)
        mark = written.mark if written and _goes_on(written, formula, bar, lineages) else None
        try:
            found = derive(formula, legs, mark, levels=levels) if mark else None
            if found and len(found.ts) and symbol not in counts and registry.location(symbol) is None:
                found = mark = None  # the workers have forgotten it
        except OutOfReachError:
            found = None
        if found is None:
            legs, archive_lags = stored.whole(names, bar)
            if len(legs) < len(names) or (archive_lags and self._has_patience(symbol, "archive")):
                return
            try:
                found = derive(formula, legs, mark, levels=levels)
            except OutOfReachError:
                found, mark = derive(formula, legs, levels=levels), None
        self._waiting.pop(symbol, None)
        if written and mark:
            if found.mark != mark:
                self._send_closes(formula, found, stored)
                store.write(symbol, replace(written, mark=found.mark, bars=written.bars + len(found.ts)))
        elif len(found.ts):
            store.write(symbol, Written(formula.text, bar))
            self._send_history(formula, found, stored, written)
            store.write(symbol, Written(formula.text, bar, found.mark, len(found.ts), lineages))
            for note in closes.assumed_lags(formula, legs):
                log.warning("%s", note)
        elif not found.refused:
            yield f"{symbol} cannot be worked out: its legs have no bar in common."
        if found.refused and not len(found.ts):
            yield refused_words(formula, found.refused)
        yield from self._report_stale(formula, legs, stored)

    def _send_history(
        self, formula: Formula, found: Derived, stored: StoredLegs, was: Written | None
    ) -> None:
        symbol, registry = formula.symbol, stored.registry
        is_new = registry.location(symbol) is None
        trainer = Trainer(stored.settings, registry, past_alerts=self._is_alone and is_new)
        with publisher(self._settings.kafka, patience=_SENDING_SECONDS) as topic:
            trainer.mark_as_history(symbol, stored.settings.bars, int(found.ts[-1]))
            if was is not None:
                topic.send(symbol, Forget(symbol, keep_levels=was.formula == formula.text))
            trainer.train(topic, histories(formula, found, stored), is_new=True)
            topic.send(symbol, Adjusted(symbol, LATEST))  # its legs' splits are announced, so no jump is one
        if was is None or was.formula != formula.text:
            detail = f"{symbol} = {formula.text}" + (
                f"; it was {was.formula}, and starts afresh" if was else ""
            )
            write_audit(registry.client, registry.keys.prefix, "settings", detail, symbol=symbol)

    def _send_closes(self, formula: Formula, found: Derived, stored: StoredLegs) -> None:
        """Those that the workers have already, from a keeper that ended before it could say so, are left out."""
        symbol, settings, registry = formula.symbol, stored.settings, stored.registry
        trainer = Trainer(settings, registry)
        newest = trainer.stored(symbol).newest
        pairs = zip(found.ts.tolist(), found.closes.tolist(), strict=True)
        ticks = [Tick(symbol, ts, close) for ts, close in pairs if newest is None or ts > newest]
        if not ticks:
            return
        first, last = int(found.ts[0]), int(found.ts[-1])
        loaded = stored.loaded_until(leg.symbol for leg in formula.legs)
        if loaded >= first:  # what is history for a leg is no news here either
            trainer.mark_as_history(symbol, settings.bars, min(loaded, last))
        width = parse_duration(settings.bars[0], "bar")
        with publisher(self._settings.kafka, patience=_SENDING_SECONDS) as topic:
            if found.adjustment != 1 and len(ticks) == len(found.ts):
                topic.send(symbol, Adjustment(symbol, first, 1 / found.adjustment))
            send_by_symbol(topic, ticks)
            # The legs' bars have closed, so this one need not wait for the clock.
            end = min(last - last % width + width + settings.milliseconds("grace"), now_ms())
            topic.send(symbol, SessionClose(symbol, last + 1) if width == DAY else Mark(symbol, end))

    def _report_stale(
        self, formula: Formula, legs: Mapping[str, LegCloses], stored: StoredLegs
    ) -> Iterator[str]:
        client, prefix, symbol = stored.registry.client, stored.registry.keys.prefix, formula.symbol
        for leg, ts in closes.stale_legs(formula, legs):
            text, desk = closes.stale_words(formula, leg, ts), stored.settings.profile(symbol).desk
            name = f"stale_leg:{ts}:{leg}:{symbol}"
            notice = Notice(f"{symbol}: a leg is stale", text, symbol=symbol, desk=desk, id=name)
            if max(int(it.ts[-1]) for it in legs.values()) > stored.loaded_until(legs):
                post_notice(
                    client,
                    prefix,
                    notice,
                )
            yield text


def _goes_on(written: Written, formula: Formula, bar: str, lineages: tuple[int, ...]) -> bool:
    """A short history starts afresh when a leg has been given a longer one."""
    is_same = parse_formulas({formula.symbol: written.formula})[0].term == formula.term and written.bar == bar
    return is_same and (written.lineages == lineages or written.bars > LOOKBACK)
