"""Acknowledgements, mutes, the watchlist and case work, each change with its entry in the audit trail."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec
from redis.exceptions import NoPermissionError, ReadOnlyError, ResponseError

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.state.symbol_table import check_symbol
from bubblewatch.streaming.notify.cases import ACTIONS, is_case_work
from bubblewatch.streaming.state.audit import ENTRIES_KEPT, audit_keys
from bubblewatch.streaming.state.audit import Decision as Decision
from bubblewatch.streaming.state.format import StateError, corrupt

VERSION = 1
LONGEST_NOTE = 1000
LONGEST_CASE_NOTE = 20_000
LONGEST_MUTE = timedelta(days=366)
_LONGEST_NAME = 200

# KEYS: the decisions in force, their trail, the cases. ARGV: version, field (none for case work alone), value
# (none to delete), entry, entries kept, whether it is case work.
_DECIDE = """
local version = redis.call('HGET', KEYS[1], 'version')
if version and version ~= ARGV[1] then return version end
if string.sub(ARGV[2], 1, 6) == 'watch:' and ARGV[3] ~= '' and redis.call('HEXISTS', KEYS[1], ARGV[2]) == 1 then
    return ARGV[1]  -- it is on the watchlist already
end
if ARGV[3] ~= '' then redis.call('HSET', KEYS[1], 'version', ARGV[1], ARGV[2], ARGV[3])
elseif redis.call('HDEL', KEYS[1], ARGV[2]) == 0 and ARGV[2] ~= '' then return ARGV[1] end
if ARGV[6] ~= '' then redis.call('XADD', KEYS[3], '*', 'decision', ARGV[4]) end
if ARGV[2] ~= '' then redis.call('XADD', KEYS[2], 'MAXLEN', '~', ARGV[5], '*', 'decision', ARGV[4]) end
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
        self.client = client
        self._trail = audit_keys(prefix)
        self._keys = f"{prefix}:{{desk}}:decisions", self._trail.decisions, self._trail.cases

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
        fields, found, now = self.client.hgetall(self._keys[0]), Decisions(), now or datetime.now(UTC)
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
        entries = (it for key in self._trail for it in self.client.xrevrange(key, count=count))
        found = dict.fromkeys(_decoded(fields.get(b"decision", b"")) for _, fields in entries)
        return sorted(found, key=lambda decision: decision.at, reverse=True)[:count]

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

    def note(self, symbol: str, story: str | None, note: str, *, by: str = "") -> Decision:
        """On a story, by its id, or without one on the symbol itself."""
        if not note.strip():
            raise InputError("the note is empty")
        return self._decide("note", symbol, by, note, episode=story)

    def change_case(
        self,
        symbol: str,
        story: str,
        *,
        owner: str | None,
        status: str | None,
        outcome: str | None,
        note: str = "",
        by: str = "",
    ) -> Decision:
        """An `owner` or `status` that is None stays as it is."""
        changes = [
            None if owner is None else f"assigned to {owner}" if owner else "unassigned",
            status and (f"closed: {outcome}" if outcome else f"status: {status}"),
        ]
        particulars = {"owner": owner, "status": status, "outcome": outcome}
        detail = "; ".join(filter(None, changes))
        return self._decide("case", symbol, by, note, episode=story, detail=detail, **particulars)

    def _decide(self, action: str, symbol: str, by: str, note: str = "", **particulars: Any) -> Decision:
        check_symbol(symbol)
        decision = Decision(action, symbol, datetime.now(UTC), by.strip(), note.strip(), **particulars)
        longest_note = LONGEST_CASE_NOTE if action in ACTIONS else LONGEST_NOTE
        texts = {
            "note": note,
            "name": by,
            "episode id": decision.episode or "",
            "owner": decision.owner or "",
            "outcome": decision.outcome or "",
        }
        for name, text in texts.items():
            if len(text) > (most := longest_note if name == "note" else _LONGEST_NAME):
                raise InputError(f"the {name} is longer than {most:,} characters")
            if any("\ud800" <= character <= "\udfff" for character in text):
                raise InputError(f"the {name} is not Unicode text")
        entry = msgspec.json.encode(decision)
        if action in ACTIONS:
            self._run("", b"", entry, case_work=True)
        else:
            name = f"{action.removeprefix('un')}:{symbol if decision.episode is None else decision.episode}"
            self._run(
                name, b"" if action.startswith("un") else entry, entry, case_work=is_case_work(decision)
            )
        return decision

    def _run(self, name: str, value: bytes, entry: bytes, *, case_work: bool = False) -> None:
        arguments = VERSION, name, value, entry, ENTRIES_KEPT, "1" * case_work
        _check_version(self.client.eval(_DECIDE, len(self._keys), *self._keys, *arguments))


def _check_version(stored: bytes | None) -> None:
    if stored not in (None, b"%d" % VERSION):
        raise StateError("unknown_version", "the desk's decisions are in a newer format: run a newer release")


def _decoded(value: bytes) -> Decision:
    try:
        return msgspec.json.decode(value, type=Decision)
    except ValueError as error:
        raise corrupt(f"one of the desk's decisions is unreadable ({error})") from None
