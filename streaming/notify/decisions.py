"""Acknowledgements, mutes and the watchlist, each change with its entry in an audit trail."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec
from redis.exceptions import NoPermissionError, ReadOnlyError, ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.streaming.state.audit import ENTRIES_KEPT, audit_key
from bubblewatch.streaming.state.audit import Decision as Decision
from bubblewatch.streaming.state.format import StateError, corrupt

VERSION = 1
LONGEST_NOTE = 1000
LONGEST_MUTE = timedelta(days=366)
_LONGEST_NAME = 200

# KEYS: the decisions, the audit trail. ARGV: version, field, value (none to delete), entry, entries kept.
_DECIDE = """
local version = redis.call('HGET', KEYS[1], 'version')
if version and version ~= ARGV[1] then return version end
if ARGV[3] ~= '' then redis.call('HSET', KEYS[1], 'version', ARGV[1], ARGV[2], ARGV[3])
elseif redis.call('HDEL', KEYS[1], ARGV[2]) == 0 then return ARGV[1] end
redis.call('XADD', KEYS[2], 'MAXLEN', '~', ARGV[5], '*', 'decision', ARGV[4])
return ARGV[1]
"""

Action = Literal["acknowledge", "unacknowledge", "mute", "unmute", "watch", "unwatch"]


@dataclass(frozen=True)
class Decisions:
    """Those in force: acknowledgements by episode id, the others by symbol."""

    acknowledged: dict[str, Decision] = field(default_factory=dict)
    muted: dict[str, Decision] = field(default_factory=dict)
    watchlist: dict[str, Decision] = field(default_factory=dict)


class DecisionStore:
    """Raises `InputError` for a bad argument, `StateError` for a newer format, and the client's own errors."""

    def __init__(self, client: Any, prefix: str) -> None:
        self._client = client
        self._keys = f"{prefix}:{{desk}}:decisions", audit_key(prefix)

    def is_writable(self) -> bool:
        """False on a replica, or for a user who may only read. Changes nothing."""
        try:
            self._run("", b"", b"")
        except (ReadOnlyError, NoPermissionError):
            return False
        except ResponseError as error:  # a refusal inside a script comes as a plain error
            if not any(word in str(error) for word in ("READONLY", "read only", "ACL", "permission")):
                raise
            return False
        return True

    def current(self, now: datetime | None = None) -> Decisions:
        fields, found, now = self._client.hgetall(self._keys[0]), Decisions(), now or datetime.now(UTC)
        _check_version(fields.pop(b"version", None))
        for decision in map(_decoded, fields.values()):
            if decision.action == "acknowledge" and decision.episode is not None:
                found.acknowledged[decision.episode] = decision
            elif decision.action == "watch":
                found.watchlist[decision.symbol] = decision
            elif decision.action == "mute" and decision.until and decision.until > now:
                found.muted[decision.symbol] = decision
        return found

    def audit(self, count: int = 100) -> list[Decision]:
        """The latest changes, newest first."""
        entries = self._client.xrevrange(self._keys[1], count=count)
        return [_decoded(fields.get(b"decision", b"")) for _, fields in entries]

    def acknowledge(self, symbol: str, episode: str, *, note: str = "", by: str = "") -> Decision:
        """`episode` is the id of the alert that opened it. Only its end is notified from now on."""
        return self._decide("acknowledge", symbol, by, note, episode=episode)

    def unacknowledge(self, symbol: str, episode: str, *, by: str = "") -> Decision:
        return self._decide("unacknowledge", symbol, by, episode=episode)

    def mute(self, symbol: str, seconds: float, *, note: str = "", by: str = "") -> Decision:
        if not 0 < seconds <= LONGEST_MUTE.total_seconds():
            raise InputError(f"a mute must last longer than zero and at most {LONGEST_MUTE.days} days")
        return self._decide("mute", symbol, by, note, until=datetime.now(UTC) + timedelta(seconds=seconds))

    def unmute(self, symbol: str, *, by: str = "") -> Decision:
        return self._decide("unmute", symbol, by)

    def watch(self, symbol: str, *, by: str = "") -> Decision:
        return self._decide("watch", symbol, by)

    def unwatch(self, symbol: str, *, by: str = "") -> Decision:
        return self._decide("unwatch", symbol, by)

    def _decide(self, action: Action, symbol: str, by: str, note: str = "", **particulars: Any) -> Decision:
        check_symbol(symbol)
        decision = Decision(action, symbol, datetime.now(UTC), by.strip(), note.strip(), **particulars)
        texts = {"note": note, "name": by, "episode id": decision.episode or ""}
        for name, text in texts.items():
            if len(text) > (most := LONGEST_NOTE if name == "note" else _LONGEST_NAME):
                raise InputError(f"the {name} is longer than {most:,} characters")
            if any("\ud800" <= character <= "\udfff" for character in text):
                raise InputError(f"the {name} is not Unicode text")
        entry = msgspec.json.encode(decision)
        name = f"{action.removeprefix('un')}:{symbol if decision.episode is None else decision.episode}"
        self._run(name, b"" if action.startswith("un") else entry, entry)
        return decision

    def _run(self, name: str, value: bytes, entry: bytes) -> None:
        _check_version(self._client.eval(_DECIDE, 2, *self._keys, VERSION, name, value, entry, ENTRIES_KEPT))


def _check_version(stored: bytes | None) -> None:
    if stored not in (None, b"%d" % VERSION):
        raise StateError("unknown_version", "the desk's decisions are in a newer format: run a newer release")


def _decoded(value: bytes) -> Decision:
    try:
        return msgspec.json.decode(value, type=Decision)
    except ValueError as error:
        raise corrupt(f"one of the desk's decisions is unreadable ({error})") from None
