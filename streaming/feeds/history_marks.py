"""Which alerts came from loaded history: those of a track up to a time that is marked before it is loaded."""

from collections.abc import Sequence
from typing import Any

import msgspec

from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state.keys import track_field
from bubblewatch.streaming.state.raised import Raised

# Marks are dated by the clock of whoever loads, and alerts by that of Redis.
_SKEW_MS = 1000
_decode_marks = msgspec.json.Decoder(list[tuple[int, int]]).decode


def history_key(prefix: str) -> str:
    """Hash: `track_field` to the time, in milliseconds, up to which its alerts are history; and `version`."""
    return f"{prefix}:{{notify}}:history"


def _marks_key(prefix: str) -> str:
    """Hash: `track_field` to all its marks so far as JSON, each as when it was set and its time."""
    return f"{prefix}:{{notify}}:history_marks"


def mark_as_history(client: Any, prefix: str, fields: Sequence[str], until: int) -> None:
    """Earlier marks are kept, so that an alert which was live does not turn into history with a later load."""
    now, known = now_ms(), _marks(client, prefix, fields)
    added = {
        field: msgspec.json.encode([*marks, (now, until)])
        for field, marks in zip(fields, known, strict=True)
        if all(until > marked for _, marked in marks)
    }
    if added:
        client.hset(_marks_key(prefix), mapping=added)
    client.hset(history_key(prefix), mapping=dict.fromkeys(fields, until) | {"version": 1})


def were_history(client: Any, prefix: str, alerts: Sequence[Raised]) -> list[bool]:
    """Whether a mark covered each when it was raised."""
    fields = list({track_field(it.bar, it.symbol) for it in alerts})
    marks = dict(zip(fields, _marks(client, prefix, fields), strict=True))
    return [
        any(
            to_milliseconds(it.ts) <= until and at <= to_milliseconds(it.raised_at) + _SKEW_MS
            for at, until in marks[track_field(it.bar, it.symbol)]
        )
        for it in alerts
    ]


def _marks(client: Any, prefix: str, fields: Sequence[str]) -> list[list[tuple[int, int]]]:
    """Release 0.2 kept the last mark alone, and no date for it."""
    if not fields:
        return []
    stored = zip(
        client.hmget(_marks_key(prefix), fields), client.hmget(history_key(prefix), fields), strict=True
    )
    return [_decode_marks(marks) if marks else [(0, int(last))] if last else [] for marks, last in stored]
