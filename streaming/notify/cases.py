"""Case work: the notes on a symbol or a story, and a story's owner and status.

Nothing is ever overwritten. Each step is an entry in the audit trail, and a story's case is what the entries
on any of its episodes add up to.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from msgspec import Struct

from bubblewatch.streaming.state.audit import Decision

Status = Literal["new", "investigating", "closed"]
ACTIONS = ("note", "case")


class Case(Struct):
    """Where the work on a story stands. Only a closed one has an `outcome`. `notes` is a count."""

    status: str = "new"
    owner: str | None = None
    outcome: str | None = None
    notes: int = 0
    updated_at: datetime | None = None


def is_case_work(decision: Decision) -> bool:
    """A note that came with an acknowledgement or a mute counts too."""
    return decision.action in ACTIONS or bool(decision.note and decision.symbol)


def thread_of(entries: Iterable[Decision]) -> list[Decision]:
    """Oldest first. A note that acknowledged several episodes at once stands once."""
    thread: list[Decision] = []
    for entry in sorted(entries, key=lambda it: it.at):
        if not (thread and entry.action == "acknowledge" and _is_same_act(thread[-1], entry)):
            thread.append(entry)
    return thread


def case_of(thread: Iterable[Decision]) -> Case:
    case = Case()
    for entry in thread:
        case.notes, case.updated_at = case.notes + bool(entry.note), entry.at
        if entry.owner is not None:
            case.owner = entry.owner or None
        if entry.status is not None:
            case.status, case.outcome = entry.status, entry.outcome
    return case


def _is_same_act(one: Decision, other: Decision) -> bool:
    alike = (one.action, one.by, one.note) == (other.action, other.by, other.note)
    return alike and one.episode != other.episode and (other.at - one.at).total_seconds() < 5
