"""One story for a symbol, however many episodes it has open at however many bar widths."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from bubblewatch.engine.records import Alert, Direction

Grade = Literal["small but steady", "large", "large and beyond chance"]
GRADES: tuple[Grade, ...] = get_args(Grade)
DIRECTIONS: dict[str, Direction] = {"bubble": "up", "crash": "down", "runup": "up", "selloff": "down"}
LARGE = ("runup", "selloff")


@dataclass(frozen=True)
class Episode:
    """An open `bubble`, `crash`, `runup` or `selloff`. `id` is that of the alert that opened it."""

    id: str
    kind: str
    severity: str
    started_at: datetime
    opened_at: datetime
    run_up: float
    peak_at: datetime
    peak_price: float
    bar: str = ""


@dataclass(frozen=True)
class Story:
    """`episodes` are those that go in its `direction`, and `lead` is the one to show. It is critical if any is.

    A run-up or sell-off is `large`, a bubble or crash alone is `small but steady`, and both together are
    `large and beyond chance`.
    """

    grade: Grade
    direction: Direction
    severity: str
    lead: Episode
    episodes: tuple[Episode, ...]

    @property
    def rank(self) -> int:
        """From 1 for the lowest grade to 3."""
        return GRADES.index(self.grade) + 1


def story_of(episodes: Iterable[Episode]) -> Story | None:
    """The story of one symbol's open episodes. If they go both ways, the latest large move decides.

    >>> from bubblewatch.engine import Monitor, story_of
    >>> monitor = Monitor(row_label="1d")
    >>> alerts = monitor.update_many("NEW", ["2024-03-04", "2024-03-05", "2024-03-06"], [10, 13, 17])
    >>> story = story_of(monitor.status("NEW").episodes)
    >>> story.grade, story.lead.kind, round(story.lead.run_up, 2)
    ('large', 'runup', 0.7)
    """
    ranked = sorted(episodes, key=lambda it: (it.kind not in LARGE, -abs(it.run_up), it.opened_at, it.id))
    if not ranked:
        return None
    direction = DIRECTIONS[max(ranked, key=lambda it: (it.kind in LARGE, it.opened_at)).kind]
    told = tuple(it for it in ranked if DIRECTIONS[it.kind] == direction)
    large = [it.kind in LARGE for it in told]
    severity = "critical" if any(it.severity == "critical" for it in told) else "warning"
    return Story(GRADES[any(large) + (any(large) and not all(large))], direction, severity, told[0], told)


def follow_alert(episodes: dict[str, Episode], alert: Alert) -> None:
    """Keep `episodes`, by id, up to date with an alert: for those who have the alerts and not the state."""
    if not (alert.episode and alert.started_at and alert.peak_at):
        return
    known = episodes.pop(alert.episode, None)
    if not alert.kind.endswith("_ended"):
        escalated = "bubble" if alert.direction == "up" else "crash"
        episodes[alert.episode] = Episode(
            id=alert.episode,
            kind=escalated if alert.kind == "escalated" else alert.kind.removesuffix("_escalated"),
            severity=alert.severity,
            started_at=alert.started_at,
            opened_at=known.opened_at if known else alert.ts,
            run_up=alert.run_up or 0.0,
            peak_at=alert.peak_at,
            peak_price=alert.peak_price or 0.0,
            bar=alert.bar,
        )
