"""What groups tell. These cross the wire as they are, so only the standard library is used."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class GroupAlert:
    """A broad move opens or ends. Published at least once, always with the same `id`.

    `ts` is the latest close of the bar that raised it, and `episode` the id of the opening alert. `breadth` is the
    share of the `members` that count towards the move, and `usual_breadth` what that share has been. `move` is the
    index's over the bar. `from_history` says that the bar was no news when the service saw it.
    """

    id: str
    group: str
    bar: str
    kind: str
    ts: datetime
    severity: str
    direction: str
    episode: str
    opened_at: datetime
    members: int
    breadth: float
    usual_breadth: float
    index: float
    move: float
    desk: str
    message: str
    from_history: bool = False
    version: int = 1


@dataclass(frozen=True)
class BroadMove:
    """A `broad_selloff` or a `broad_runup`. `ended_at` is None while it is open.

    `widest` is its largest breadth, and `change` the index's furthest move from the close before it opened.
    """

    id: str
    kind: str
    opened_at: datetime
    ended_at: datetime | None
    widest: float
    change: float


@dataclass(frozen=True)
class Context:
    """A symbol's `move` beside its group's: over the day for an alert, and from start to peak for a story.

    `group_move` is the index's, and `others_move` that of the other members. `verdict` is `with` if they went at
    least half as far the same way, `alone` if less than a quarter, and otherwise `beyond`. `words` say all that.
    """

    group: str
    move: float
    group_move: float
    others_move: float
    verdict: str
    words: str
