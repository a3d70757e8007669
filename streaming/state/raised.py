"""When each alert was raised, by the clock of Redis: the moment at which its worker stored it.

That is the id of its entry in the stream of alerts. A burst can push an alert out of that before it is archived,
so each checkpoint also lists its alerts, briefly, in a stream that is trimmed by age.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec

from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.streaming.state.keys import PartitionKeys

KEPT_MS = 30 * DAY
_ENTRIES_A_READ = 2000


class _Named(msgspec.Struct, gc=False):
    id: str
    symbol: str
    bar: str
    ts: datetime


class Raised(msgspec.Struct, frozen=True, gc=False):
    """The alert of that `id`. `from_history` says that it came from history that was being loaded."""

    id: str
    symbol: str
    bar: str
    ts: datetime
    raised_at: datetime
    from_history: bool = False


_decode_one, _decode_list = msgspec.json.Decoder(_Named).decode, msgspec.json.Decoder(list[_Named]).decode


def listed(alerts: Sequence[str]) -> str:
    """A checkpoint's list, from its alerts as JSON."""
    return msgspec.json.encode(list(map(_decode_one, alerts))).decode()


def read_raised(client: Any, keys: PartitionKeys, after: str) -> Iterator[tuple[str, Raised]]:
    """Each with its id in the stream of alerts, from after that id on. Workers of release 0.2 made no lists."""
    oldest = client.xrange(keys.raised, count=1)
    end = f"({oldest[0][1][b'entries'].split()[0].decode()}" if oldest else "+"
    for entry, fields in _entries(client, keys.alerts, after, end):
        with suppress(ValueError):
            yield entry, _at(entry, _decode_one(fields.get(b"alert", b"")))
    # A list is stored after its alerts, so none that is wanted lies before the millisecond of `after`.
    before = f"{max(int(after.partition('-')[0]) - 1, 0)}-{2**64 - 1}" if oldest else None
    for _, fields in _entries(client, keys.raised, before, "+") if before else ():
        for entry, alert in zip(
            fields[b"entries"].decode().split(), _decode_list(fields[b"alerts"]), strict=True
        ):
            if _order(entry) > _order(after):
                yield entry, _at(entry, alert)


def _entries(client: Any, key: str, after: str, end: str) -> Iterator[tuple[str, dict[bytes, bytes]]]:
    while entries := client.xrange(key, f"({after}", end, count=_ENTRIES_A_READ):
        yield from ((entry.decode(), fields) for entry, fields in entries)
        after = entries[-1][0].decode()


def _order(entry: str) -> tuple[int, ...]:
    return tuple(map(int, entry.split("-")))


def _at(entry: str, alert: _Named) -> Raised:
    return Raised(alert.id, alert.symbol, alert.bar, alert.ts, to_datetime(_order(entry)[0]))
