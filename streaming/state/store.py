"""One partition's state in Redis: claiming it, reading it and writing checkpoints."""

import secrets
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state import raised
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.format import FORMAT, StateError, corrupt
from bubblewatch.streaming.state.keys import Keys
from bubblewatch.streaming.state.layouts import CURRENT, Kind, Layout, earlier_forms, migrated, salt_of
from bubblewatch.streaming.state.outbox_records import OutboxBatch
from bubblewatch.streaming.state.progress import Progress

_CHECKPOINT = (resources.files(__package__) / "checkpoint.lua").read_text("utf-8")
# A maintenance command claims with a hold, which keeps workers and other commands out until it lapses.
_CLAIM = """
local now = tonumber(ARGV[3])
if tonumber(redis.call('HGET', KEYS[1], 'held_until') or 0) > now then return 0 end
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'held_until', ARGV[2] == '0' and 0 or now + ARGV[2])
return 1
"""
_SET_IF_OWNER = """
if redis.call('HGET', KEYS[1], 'owner') == ARGV[1] then redis.call('HSET', KEYS[1], ARGV[2], ARGV[3]) end
"""
_text_of = cache(str)  # there are few offsets, and Lua is slower still at spelling a number
_META_FIELDS = ("format", "sequence", "settings", "progress", "torn", "halted")


class FencedError(Exception):
    """The partition's state in Redis is no longer the one that this owner left there."""


@dataclass(frozen=True)
class Meta:
    """`fingerprint` is None where no checkpoint was ever stored."""

    sequence: int
    fingerprint: str | None
    progress: Progress
    halted: str
    format: int = FORMAT


class PartitionStore:
    def __init__(self, client: Any, keys: Keys, number: int, alerts_kept: int = 25_000) -> None:
        self.client, self.number = client, number
        self.keys = keys.partition(number)
        self.sequence = 0  # of the last checkpoint known to be stored
        self._all_partitions = keys.partitions
        self._alerts_kept = alerts_kept
        self._owner, self._has_claimed = secrets.token_hex(12), False
        self._checkpoint = client.register_script(_CHECKPOINT)

    def claim(self, hold_seconds: int = 0) -> bool:
        """Become the only one who may write, which fences out the last. False while maintenance holds it."""
        self.client.sadd(self._all_partitions, self.number)
        now = self.client.time()[0]  # managed servers refuse TIME in a script
        self._has_claimed = bool(self.client.eval(_CLAIM, 1, self.keys.meta, self._owner, hold_seconds, now))
        return self._has_claimed

    def release_hold(self) -> None:
        self.client.eval(_SET_IF_OWNER, 1, self.keys.meta, self._owner, "held_until", 0)

    def is_owner(self) -> bool:
        return bool(self.client.hget(self.keys.meta, "owner") == self._owner.encode())

    def halt(self, error: StateError) -> None:
        self.client.eval(_SET_IF_OWNER, 1, self.keys.meta, self._owner, "halted", f"{error.reason}: {error}")

    def meta(self) -> Meta:
        reads = self.client.pipeline(transaction=True)  # or a first checkpoint could come in between
        reads.hmget(self.keys.meta, _META_FIELDS).exists(self.keys.screens).exists(self.keys.tracks)
        header, screens, tracks = reads.execute()
        fields = {name: value for name, value in zip(_META_FIELDS, header, strict=True) if value is not None}
        halted = fields.get("halted", b"").decode(errors="replace")
        if not fields.keys() & {"format", "sequence", "progress", "torn"}:
            if screens or tracks:
                raise corrupt(f"partition {self.number} has symbols but no offset")
            self.sequence = 0
            return Meta(0, None, Progress(), halted)
        if "torn" in fields:
            raise corrupt(f"a checkpoint of partition {self.number} failed halfway")
        if fields.get("format", b"").isdigit() and not 1 <= int(fields["format"]) <= FORMAT:
            raise StateError(
                "unknown_version",
                f"partition {self.number} is stored in format {int(fields['format'])}, and this release reads "
                f"up to format {FORMAT}: run a newer release, or its `bubblewatch state downgrade`",
            )
        try:
            progress = msgspec.json.decode(fields["progress"], type=Progress)
            self.sequence = int(fields["sequence"])
            return Meta(self.sequence, fields["settings"].decode(), progress, halted, int(fields["format"]))
        except (KeyError, ValueError) as error:
            raise corrupt(f"the header of partition {self.number} is unreadable ({error!r})") from None

    def screens(self) -> dict[str, bytes]:
        """By symbol. Fetched in pieces, so that Redis keeps answering others."""
        return {
            name.decode(errors="replace"): row
            for name, row in self.client.hscan_iter(self.keys.screens, count=5000)
        }

    def track_fields(self) -> list[str]:
        return [name.decode(errors="replace") for name in self.client.hkeys(self.keys.tracks)]

    def tracks(self, fields: Sequence[str]) -> tuple[list[bytes | None], list[bytes | None]]:
        """These tracks' rows and windows, as of one checkpoint even while a worker writes."""
        if not fields:
            return [], []
        keys = list(map(self.keys.window, fields))
        if self._has_claimed:  # nobody else writes
            return self.client.hmget(self.keys.tracks, fields), self.client.mget(keys)
        reads = self.client.pipeline(transaction=True)  # a read-only user may run no script
        for key in keys:  # a cluster's pipeline refuses MGET
            reads.get(key)
        *windows, rows = reads.hmget(self.keys.tracks, fields).execute()
        return rows, windows

    def outbox_batches(self) -> Iterator[tuple[int, OutboxBatch]]:
        """What was stored but may not have reached Kafka, oldest first."""
        for name in sorted(self.client.hkeys(self.keys.outbox), key=lambda name: (len(name), name)):
            if (value := self.client.hget(self.keys.outbox, name)) is None:
                continue
            kinds = (it for it in (ASSESSED, *earlier_forms(ASSESSED)) if value[:4] == _crc(value[4:], it))
            if not name.isdigit() or (kind := next(kinds, None)) is None:
                raise corrupt(f"unsent records of partition {self.number} fail their checksum")
            yield int(name), with_bars_as(ASSESSED, msgspec.msgpack.decode(value[4:], type=OutboxBatch), kind)

    def alerts_since(self, milliseconds: int) -> Iterator[tuple[int, Alert]]:
        """Stored alerts, each with the time at which it was stored."""
        for entry, fields in self.client.xrange(self.keys.alerts, max(milliseconds, 0)):
            try:
                yield int(entry.partition(b"-")[0]), msgspec.json.decode(fields[b"alert"], type=Alert)
            except (KeyError, ValueError):
                continue  # history for display; nothing depends on it

    def write(self, checkpoint: Checkpoint, layout: Layout = CURRENT) -> int:
        """Store it as the next checkpoint, and return its number. After a Redis error, call again."""
        keys, changed = self.keys, [*checkpoint.deleted_tracks, *checkpoint.tracks.names]
        alerts = [it.value.decode() for it in checkpoint.outgoing.unsent if it.topic == "alerts"]
        lists = {
            "delivered": list(map(str, checkpoint.delivered)),
            "remainders": list(map(str, checkpoint.remainders)),
            "deleted_screens": checkpoint.deleted_screens,
            "deleted_tracks": checkpoint.deleted_tracks,
            "screens": checkpoint.screens.names,
            "tracks": checkpoint.tracks.names,
            "offsets": list(map(_text_of, checkpoint.entry_offsets)),
            "window_bytes": checkpoint.window_bytes,
            "alerts": alerts,
            "raised": raised.listed(alerts),
            "raised_since": str(now_ms() - raised.KEPT_MS),
            "alerts_kept": self._alerts_kept,
        }
        arguments = [
            self._owner,
            self.sequence + 1,
            layout.number,
            checkpoint.fingerprint,
            checkpoint.progress,
            msgspec.json.encode(changed) if changed else b"",
            msgspec.json.encode(lists),
            # Views from here on, which is what lets our connections send the call without copying it.
            _sealed(checkpoint.outgoing, layout),
            *(it.data for it in (checkpoint.screens, checkpoint.tracks, checkpoint.entries)),
            *(_sealed(it, layout) for it in checkpoint.remainders.values()),
        ]
        windows = map(keys.window("").__add__, checkpoint.deleted_tracks + checkpoint.entries.names)
        names = [keys.meta, keys.screens, keys.tracks, keys.outbox, keys.alerts, keys.changes, keys.raised]
        names += windows
        if self._checkpoint(names, arguments) != b"applied":
            raise FencedError(f"partition {self.number} has another owner, or Redis has gone back in time")
        self.sequence += 1
        return self.sequence


def with_bars_as(wanted: Kind, outgoing: OutboxBatch, kind: Kind = ASSESSED) -> OutboxBatch:
    if kind == wanted:
        return outgoing
    return msgspec.structs.replace(
        outgoing, bars=migrated(np.frombuffer(outgoing.bars, kind), wanted).tobytes()
    )


def _sealed(outgoing: OutboxBatch, layout: Layout) -> memoryview:
    data = msgspec.msgpack.encode(outgoing) if len(outgoing) else b""
    return memoryview(data and _crc(data, layout.rows["assessed"]) + data)


def _crc(data: bytes, bars: Kind) -> bytes:
    return zlib.crc32(data, salt_of(bars)).to_bytes(4, "little")
