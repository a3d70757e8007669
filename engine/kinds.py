"""The kinds of alert, in one table. A new kind is its rule, a row here, and its tests.

The notifier, the page, the metrics and the nightly check read this table, and Prometheus's rules are tested
against it. No kernel's module imports it, so a new row recompiles nothing.
"""

from dataclasses import dataclass
from typing import Literal

from bubblewatch.engine.records import Direction

Phase = Literal["opened", "escalated", "ended", "event"]
Subject = Literal["symbol", "book", "group"]

LARGE_MOVE = "large_move"
EXPLOSIVE = "explosive"
BROAD_MOVE = "broad_move"
UNKNOWN = "unknown"


@dataclass(frozen=True)
class AlertKind:
    """One kind of alert.

    Args:
        name: The `kind` of its alerts.
        family: Shared by the kinds that one rule raises.
        phase: Whether it opens, escalates or ends something that lasts, or is an `event` of one moment.
        direction: None if it has none, or if each alert gives its own.
        title: Its name in a sentence, in lower case.
        replayable: Whether closed bars alone raise it again exactly, so that the nightly replay expects it.
        subject: What its alerts are about.
        prometheus_alert: The rule in Prometheus that fires for it, if one does.
    """

    name: str
    family: str
    phase: Phase
    direction: Direction | None
    title: str
    replayable: bool = True
    subject: Subject = "symbol"
    prometheus_alert: str | None = None


def _row(
    name: str,
    family: str,
    phase: Phase,
    direction: Direction | None,
    title: str,
    rule: str | None = None,
    *,
    replayable: bool = True,
    subject: Subject = "symbol",
) -> tuple[str, AlertKind]:
    alert = rule and f"Bubblewatch{rule}"
    return name, AlertKind(
        name, family, phase, direction, title, replayable and subject == "symbol", subject, alert
    )


KINDS: dict[str, AlertKind] = dict(
    (
        _row("runup", LARGE_MOVE, "opened", "up", "run-up", "Runup"),
        _row("runup_escalated", LARGE_MOVE, "escalated", "up", "run-up now critical"),
        _row("runup_ended", LARGE_MOVE, "ended", "up", "run-up ended"),
        _row("selloff", LARGE_MOVE, "opened", "down", "sell-off", "Selloff"),
        _row("selloff_escalated", LARGE_MOVE, "escalated", "down", "sell-off now critical"),
        _row("selloff_ended", LARGE_MOVE, "ended", "down", "sell-off ended"),
        _row("bubble", EXPLOSIVE, "opened", "up", "bubble", "Bubble"),
        _row("crash", EXPLOSIVE, "opened", "down", "crash", "Crash"),
        _row("escalated", EXPLOSIVE, "escalated", None, "now critical"),
        _row("bubble_ended", EXPLOSIVE, "ended", "up", "bubble ended"),
        _row("crash_ended", EXPLOSIVE, "ended", "down", "crash ended"),
        _row("shock", "shock", "event", None, "shock", "Shock", replayable=False),
        _row("surge", "surge", "event", None, "surge", "Surge", replayable=False),
        _row("level", "level", "event", None, "price level", "Level", replayable=False),
        _row("risk_limit", "risk_limit", "opened", None, "over limit", "RiskLimit"),
        _row("risk_limit_cleared", "risk_limit", "ended", None, "within limit"),
        _row("possible_split", "possible_split", "event", None, "possible split", replayable=False),
        _row("suspected_split", "split", "event", None, "suspected split"),
        _row("book_limit", "book_limit", "opened", None, "over limit", "BookLimit", subject="book"),
        _row("book_limit_cleared", "book_limit", "ended", None, "within limit", subject="book"),
        _row("book_summary", "book_summary", "event", None, "daily summary", subject="book"),
        _row("broad_runup", BROAD_MOVE, "opened", "up", "broad run-up", "BroadRunup", subject="group"),
        _row("broad_runup_ended", BROAD_MOVE, "ended", "up", "broad run-up ended", subject="group"),
        _row(
            "broad_selloff", BROAD_MOVE, "opened", "down", "broad sell-off", "BroadSelloff", subject="group"
        ),
        _row("broad_selloff_ended", BROAD_MOVE, "ended", "down", "broad sell-off ended", subject="group"),
    )
)


def kind_of(name: str) -> AlertKind:
    """The row of that name. A kind from a newer release is an event of the family `unknown`, never an error.

    >>> kind_of("selloff_ended").phase, kind_of("short_squeeze").title
    ('ended', 'short squeeze')
    """
    return KINDS.get(name) or AlertKind(
        name, UNKNOWN, "event", None, name.replace("_", " "), replayable=False
    )


def kinds(
    *, family: str | None = None, phase: Phase | None = None, subject: Subject | None = None
) -> tuple[str, ...]:
    """The names of the kinds that match all that is given, in the table's order."""
    return tuple(
        it.name
        for it in KINDS.values()
        if family in (None, it.family) and phase in (None, it.phase) and subject in (None, it.subject)
    )


def find_kind(family: str, phase: Phase, direction: str | None = None) -> AlertKind:
    """The kind by which a family tells of that phase, in that direction."""
    rows = (KINDS[name] for name in kinds(family=family, phase=phase))
    return next(it for it in rows if it.direction in (None, direction))


EPISODE_KINDS: dict[str, Direction] = {
    it.name: it.direction
    for it in KINDS.values()
    if it.subject == "symbol" and it.phase == "opened" and it.direction
}
"""The kinds that open a symbol's episode, which is named after them, and the way that each goes."""


def episode_kind_of(name: str, direction: str | None) -> str | None:
    """The kind of the symbol's episode that such an alert opens, escalates or ends. None if it has none.

    >>> episode_kind_of("escalated", "down"), episode_kind_of("runup_ended", "up"), episode_kind_of("shock", "up")
    ('crash', 'runup', None)
    """
    kind = kind_of(name)
    ours = (it for it in EPISODE_KINDS if KINDS[it].family == kind.family)
    return next((it for it in ours if EPISODE_KINDS[it] == (kind.direction or direction)), None)


def title_of(name: str, direction: str | None = None) -> str:
    """What to call such an alert. A kind that serves both directions is named with its episode.

    >>> title_of("escalated", "up"), title_of("selloff")
    ('bubble now critical', 'sell-off')
    """
    kind, episode = kind_of(name), episode_kind_of(name, direction)
    return f"{KINDS[episode].title} {kind.title}" if episode and not kind.direction else kind.title
