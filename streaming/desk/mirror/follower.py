"""Keeps one partition's tracks and alerts in memory current, reading only what changed."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import compress
from typing import Any

import msgspec
import numpy as np
from redis.exceptions import ResponseError

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.state.compiled_settings import compile_rules
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.stored_settings import StoredSettings
from bubblewatch.streaming.desk.mirror.history import EntryId, StoredAlerts
from bubblewatch.streaming.desk.mirror.track_table import Terms, TrackTable
from bubblewatch.streaming.desk.records import Partition
from bubblewatch.streaming.state.format import FORMAT, StateError
from bubblewatch.streaming.state.keys import Keys, split_field, track_field
from bubblewatch.streaming.state.progress import Progress
from bubblewatch.streaming.state.reader import PartitionReader, StoredTracks
from bubblewatch.streaming.state.registry import batches, engine_settings
from bubblewatch.streaming.state.rejections import Rejection

log = logging.getLogger(__name__)
BATCH = 2000
_RELIST_SECONDS = 60
_READABLE = [b"%d" % number for number in range(1, FORMAT + 1)]  # the desk is upgraded before the workers
_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_fields = msgspec.json.Decoder(list[str] | None).decode
Entry = tuple[bytes, dict[bytes, bytes]]


def text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")


class TermsBySymbol:
    """One version of the stored settings, as the terms of each track."""

    def __init__(self, stored: StoredSettings) -> None:
        self.settings, boundaries = engine_settings(stored)
        self._rules = compile_rules(self.settings, boundaries)[0]
        self._terms: dict[tuple[str, int], Terms] = {}

    def terms(self, field: str) -> Terms:
        bar, symbol = split_field(field)
        index = self.settings.profile_index(symbol)
        if (bar, index) not in self._terms:
            self._terms[bar, index] = Terms(
                bar, self.settings, self.settings.profiles[index], self._rules[index]
            )
        return self._terms[bar, index]


@dataclass(frozen=True)
class MirroredState:
    """What all followers write to, under `lock`."""

    table: TrackTable
    history: StoredAlerts
    lock: AbstractContextManager[Any]


class Follower:
    def __init__(self, number: int, keys: Keys, state: MirroredState) -> None:
        self.status = Partition(number)
        self.rejections: list[Rejection] = []
        self._number, self._keys, self._state = number, keys.partition(number), state
        self._all_keys = keys
        self._terms: TermsBySymbol | None = None
        self._change: tuple[bytes, int] | None = None  # the id and the number of the last one applied
        self._tracks: set[str] | None = None  # the fields in Redis; None until they are scanned
        self._alert: bytes | None = None
        self._symbols: set[str] = set()
        self._listed_at = 0.0

    def follow(self, client: Any, terms_of: Callable[[str], TermsBySymbol]) -> None:
        """Catch up. Whatever is wrong with this partition alone ends in `status.problem`."""
        keys = self._keys
        try:
            steps = client.pipeline(transaction=True)  # the counts must be those of the last change listed
            steps.hmget(keys.meta, "format", "settings", "progress", "halted")
            steps.hlen(keys.screens).hlen(keys.tracks)
            steps.xrange(keys.changes, self._change[0] if self._change else "-", count=BATCH)
            (version, fingerprint, progress, halted), symbols, tracks, changes = steps.execute()
            status, self.rejections = _describe(self._number, progress, halted)
            self._follow_alerts(client)
            if version is not None and version not in _READABLE:
                raise StateError(
                    "unknown_version", f"its state has format {text(version)}: run a newer release"
                )
            if fingerprint:
                self._follow_tracks(client, terms_of(text(fingerprint)), _entries(changes), tracks)
                self._follow_symbols(client, symbols)
            else:
                self._forget_tracks()
        except StateError as error:
            self._forget_tracks()
            status = Partition(self._number, problem=str(error))
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            self._forget_tracks()
            status = Partition(self._number, problem="one of its keys holds something other than its state")
        self.status = status

    def forget(self) -> None:
        self._forget_tracks()
        with self._state.lock:
            self._state.history.clear(self._number)

    def _forget_tracks(self) -> None:
        self._terms, self._tracks, self._symbols = None, None, set()
        self._remove(self._state.table.fields(self._number))

    def _follow_tracks(self, client: Any, terms: TermsBySymbol, changes: list[Entry], count: int) -> None:
        if terms is not self._terms:
            self._forget_tracks()
            self._terms = terms
        fields = _changed_fields(changes, self._change)
        # `state import` writes tracks without listing them as changes; their count gives it away.
        if self._tracks is None or fields is None or (not fields and count != len(self._tracks)):
            self._load_tracks(client)
            return
        for part in batches(fields, BATCH):
            stored = PartitionReader(client, self._all_keys, self._number).tracks(part)
            kept = stored.whole | stored.damaged
            found = list(compress(part, kept))
            self._put(found, StoredTracks(stored.rows[kept], stored.whole[kept], stored.damaged[kept]))
            self._tracks.update(found)
            if deleted := set(part).difference(found):
                self._remove(deleted)
                self._tracks -= deleted
        self._change = _position(changes)

    def _load_tracks(self, client: Any) -> None:
        self._tracks = None  # should the scan fail halfway, the next turn begins it again
        # The position comes first: what changes during the scan is then read once more, never missed.
        self._change = _position(client.xrevrange(self._keys.changes, count=1))
        seen: set[str] = set()
        for found, stored in PartitionReader(client, self._all_keys, self._number).all_tracks():
            self._put(found, stored)
            seen.update(found)
        self._remove(self._state.table.fields(self._number).keys() - seen)
        self._tracks = seen

    def _follow_symbols(self, client: Any, stored: int) -> None:
        """Give a blank track to each symbol that has had ticks, but no closed bar yet."""
        age = time.monotonic() - self._listed_at
        if self._terms is None or age < (_RELIST_SECONDS if stored == len(self._symbols) else 1):
            return
        symbols = set(map(text, client.hkeys(self._keys.screens)))
        widths, known = self._terms.settings.bars, self._state.table.fields(self._number)
        self._remove([track_field(bar, symbol) for symbol in self._symbols - symbols for bar in widths])
        fields = [track_field(bar, symbol) for symbol in symbols for bar in widths]
        for part in batches([name for name in fields if name not in known], BATCH):
            self._put(part, StoredTracks.blank(len(part)))
        self._symbols, self._listed_at = symbols, time.monotonic()

    def _put(self, fields: list[str], stored: StoredTracks) -> None:
        if not fields or self._terms is None:
            return
        with self._state.lock:
            self._state.table.put(self._number, fields, stored.rows, stored.whole, self._terms.terms)

    def _remove(self, fields: Iterable[str]) -> None:
        # A symbol may outlive its track, as after a change of settings, so its name is looked for again.
        self._listed_at = -np.inf
        with self._state.lock:
            self._state.table.remove(self._number, fields)

    def _follow_alerts(self, client: Any) -> None:
        key, history = self._keys.alerts, self._state.history
        while True:
            # From the last entry read, inclusive: finding it again proves that none in between is gone.
            steps = client.pipeline(transaction=True).xrange(key, self._alert or "-", count=BATCH)
            entries, oldest = map(_entries, steps.xrange(key, count=1).execute())
            continues = bool(entries) and entries[0][0] == self._alert
            unseen = bool(entries) and not continues and _was_trimmed(client.xinfo_stream(key))
            if self._alert is not None and not continues:
                self._alert = None
                with self._state.lock:
                    history.clear(self._number)
                continue
            if not entries or not oldest:
                return
            alerts = _decoded(entries[continues:], self._number)
            with self._state.lock:
                history.extend(self._number, alerts)
                history.trim(
                    self._number, EntryId.parse((entries if unseen else oldest)[0][0]), unseen=unseen
                )
            self._alert = entries[-1][0]
            if len(entries) < BATCH:
                return


def _describe(number: int, stored: bytes | None, halted: bytes | None) -> tuple[Partition, list[Rejection]]:
    try:
        progress = msgspec.json.decode(stored or b"{}", type=Progress)
        status = Partition(
            number,
            worker=progress.worker or None,
            checkpointed_at=to_datetime(progress.checkpointed_at) if progress.checkpointed_at else None,
            last_tick_at=to_datetime(progress.last_tick_at) if progress.last_tick_at > 0 else None,
            lag=progress.lag,
            problem=text(halted) or None,
            troubles=progress.troubles,
            findings=progress.findings,
            markets=progress.markets,
            last_accepted_at=to_datetime(progress.last_accepted_at) if progress.last_accepted_at else None,
        )
    except (msgspec.DecodeError, UnicodeDecodeError, OverflowError):
        return Partition(number, problem=text(halted) or "its record of progress is corrupt"), []
    return status, progress.rejections


def _entries(reply: list[Any]) -> list[Entry]:
    """In a transaction, the cluster's client leaves an entry's fields as a flat list."""
    return [
        (entry, fields if isinstance(fields, dict) else dict(zip(fields[::2], fields[1::2], strict=True)))
        for entry, fields in reply
    ]


def _number(change: Entry) -> int:
    number = change[1].get(b"number", b"")
    return int(number) if number.isdigit() else -1


def _position(changes: list[Entry]) -> tuple[bytes, int] | None:
    return (changes[-1][0], _number(changes[-1])) if changes else None


def _changed_fields(changes: list[Entry], last: tuple[bytes, int] | None) -> set[str] | None:
    """The fields written since the last change applied, or None if only a new scan can tell."""
    if _position(changes[:1]) != last:
        return None
    changed: set[str] = set()
    for number, change in enumerate(changes[1:], last[1] + 1 if last else 0):
        try:
            fields = _decode_fields(change[1].get(b"tracks", b"null"))
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        if fields is None or _number(change) != number:
            return None
        changed.update(fields)
    return changed


def _was_trimmed(stream: dict[str, Any]) -> bool:
    return bool(stream.get("entries-added", 0) > stream["length"])


def _decoded(entries: list[Entry], partition: int) -> list[tuple[EntryId, Alert]]:
    alerts = []
    for entry, values in entries:
        try:
            alerts.append((EntryId.parse(entry), _decode_alert(values.get(b"alert", b""))))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            log.warning("Left out the unreadable alert %s of partition %d: %s", text(entry), partition, error)
    return alerts
