"""The groups in Redis: their definitions, their ledger, and the points that they have counted."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np

from bubblewatch.engine.groups.breadth import GROUP, MEMBER, POINT
from bubblewatch.engine.groups.group import Group
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.schemas.groups import VERSION, GroupKeys, GroupLedger, StoredDefinitions, StoredGroup
from bubblewatch.streaming.keeping.ledger_store import LedgerStore
from bubblewatch.streaming.state.format import StateError

Stored = TypeVar("Stored", GroupLedger, StoredDefinitions)


class _Versioned(msgspec.Struct):
    version: int


def group_of(stored: StoredGroup) -> Group:
    """With rows of its own."""
    members, state = (
        np.frombuffer(bytearray(stored.members), MEMBER),
        np.frombuffer(bytearray(stored.state), GROUP),
    )
    return Group(stored.name, stored.bar, stored.symbols, members, state)


def brought_up_to(stored: StoredGroup, group: Group) -> StoredGroup:
    rows = {"members": group.members.tobytes(), "state": group.state.tobytes()}
    return msgspec.structs.replace(stored, symbols=list(group.symbols), **rows)


class GroupStore:
    def __init__(self, client: Any, prefix: str) -> None:
        self.keys, self._client = GroupKeys(prefix), client
        self._ledger = LedgerStore(client, self.keys.ledger, self.keys.alerts)
        self._definitions: tuple[bytes | None, StoredDefinitions | None] = None, None

    def definitions(self) -> StoredDefinitions | None:
        """The same object for as long as they do not change."""
        if (value := self._client.get(self.keys.definitions)) != self._definitions[0]:
            decoded = (
                _decoded(msgspec.json, value, StoredDefinitions, self.keys.definitions) if value else None
            )
            self._definitions = value, decoded
        return self._definitions[1]

    def define(self, definitions: StoredDefinitions) -> None:
        self._client.set(self.keys.definitions, msgspec.json.encode(definitions))

    def sequence(self) -> int:
        return self._ledger.sequence()

    def ledger(self) -> tuple[int, dict[str, StoredGroup]]:
        sequence, value = self._ledger.read()
        ledger = _decoded(msgspec.msgpack, value, GroupLedger, self.keys.ledger) if value else GroupLedger()
        for it in ledger.groups:
            if (len(it.members), len(it.state)) != (len(it.symbols) * MEMBER.itemsize, GROUP.itemsize):
                raise _damaged(self.keys.ledger)
        return sequence, {it.name: it for it in ledger.groups}

    def commit(
        self,
        sequence: int,
        groups: Sequence[StoredGroup],
        alerts: Sequence[GroupAlert],
        points: Mapping[str, Rows],
    ) -> bool:
        """All of it, or nothing if another keeper has committed since. `points` are by lineage."""
        records = [
            (self.keys.points(lineage), rows.tobytes()) for lineage, rows in points.items() if len(rows)
        ]
        ledger = msgspec.msgpack.encode(GroupLedger(list(groups)))
        return self._ledger.commit(sequence, ledger, list(map(msgspec.json.encode, alerts)), records)

    def points(self, group: StoredGroup, known: Rows) -> Rows:
        """Those of the group as this ledger has it, given the ones that were read before."""
        last = int(np.frombuffer(group.state, GROUP)["period"][0])
        after = int(known["period"][-1]) if len(known) else None
        if after == last:
            return known
        for count in (0,) if after is None else (2, 64, 0):
            entries = self._client.lrange(self.keys.points(group.lineage), -count, -1)
            rows = np.frombuffer(b"".join(it for it in entries if len(it) % POINT.itemsize == 0), POINT)
            if after is not None and len(rows) and rows["period"][0] <= after:
                added = rows[(after < rows["period"]) & (rows["period"] <= last)]
                return np.frombuffer(known.tobytes() + added.tobytes(), POINT)
        return rows[: rows["period"].searchsorted(last, side="right")]

    def forget_points(self, lineage: str) -> None:
        self._client.delete(self.keys.points(lineage))

    def alerts_after(self, entry: bytes) -> list[tuple[bytes, GroupAlert | None]]:
        """With the ids of their entries. None stands for one that cannot be read."""
        found: list[tuple[bytes, GroupAlert | None]] = []
        for name, fields in self._client.xrange(self.keys.alerts, b"(" + entry):
            try:
                found.append((name, msgspec.json.decode(fields.get(b"alert", b""), type=GroupAlert)))
            except ValueError:
                found.append((name, None))
        return found


def _decoded(codec: Any, value: bytes, kind: type[Stored], key: str) -> Stored:
    try:
        if (version := codec.decode(value, type=_Versioned).version) <= VERSION:
            decoded: Stored = codec.decode(value, type=kind)
            return decoded
    except ValueError:
        raise _damaged(key) from None
    raise StateError("unknown_version", f"the stored groups have version {version}: run a newer release")


def _damaged(key: str) -> StateError:
    return StateError("corrupt_state", f"the groups' key {key} is damaged: delete it, and they start afresh")
