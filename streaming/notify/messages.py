"""What people read: one message for a symbol's news, or one digest for a market's."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import get_args
from urllib.parse import urlencode

from bubblewatch.engine.kinds import title_of
from bubblewatch.engine.records import Severity
from bubblewatch.engine.stories import Episode, follow_alert, story_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.streaming.notify.alert_streams import AnyAlert

_NAMED_IN_A_DIGEST = 12
_MOST_LINES = 6
_RANKS = {name: place for place, name in enumerate(get_args(Severity))}
_SPANS = (
    ("year", 365.25 * 86_400),
    ("month", 30.44 * 86_400),
    ("day", 86_400),
    ("hour", 3600),
    ("minute", 60),
)
# What chat services would take for a call to everyone, or for a link.
_MENTION = re.compile(r"<(?=[!@#]|\w+:)|@(?=everyone|here|channel|all\b)|\](?=\()")


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    severity: Severity
    alerts: frozenset[str] = frozenset()
    """The ids of those that it tells of."""


def rank(severity: str) -> int:
    """One that only a newer release knows counts as a warning."""
    return _RANKS.get(severity, _RANKS["warning"])


def subject(alert: AnyAlert) -> tuple[bool, str]:
    """Whether it is of a symbol, and the name of that or of the book."""
    return (True, alert.symbol) if isinstance(alert, Alert) else (False, alert.book)


@dataclass(frozen=True)
class Writer:
    """`held` describes the positions in each symbol."""

    desk_url: str
    digest_from: int
    watchlist: Collection[str]
    held: Mapping[str, str]
    is_in_levels: Callable[[str], bool]

    def compose(self, alerts: Sequence[AnyAlert]) -> list[Message]:
        """Most urgent first."""
        by_subject: dict[tuple[bool, str], list[AnyAlert]] = {}
        for alert in alerts:
            by_subject.setdefault(subject(alert), []).append(alert)
        stories = sorted(by_subject.values(), key=self._urgency, reverse=True)
        if len(stories) >= self.digest_from:
            return [self._digest(stories)]
        return list(map(self._single, stories))

    def notice(self, title: str, text: str) -> Message:
        return Message(f"bubblewatch: {title}", f"{plain(text)}\n{self.desk_url}", "warning")

    def _urgency(self, story: list[AnyAlert]) -> tuple[bool, bool, int, float]:
        lead = _lead(story)
        if not isinstance(lead, Alert):
            return True, True, rank(lead.severity), 0.0
        is_ours = lead.symbol in self.watchlist or lead.symbol in self.held
        return False, is_ours, max(rank(alert.severity) for alert in story), abs(lead.run_up or 0)

    def _single(self, story: list[AnyAlert]) -> Message:
        lead = _lead(story)
        others = [alert.message for alert in story if alert is not lead]
        lines = [
            lead.message,
            *others[-_MOST_LINES:],
            *(self._facts(lead) if isinstance(lead, Alert) else ()),
        ]
        return _message(self._headline(lead), lines, self._link(lead), story)

    def _digest(self, stories: list[list[AnyAlert]]) -> Message:
        leads = list(map(_lead, stories))
        counts = ", ".join(f"{count:,} {kind}" for kind, count in Counter(map(_kind, leads)).most_common())
        lines = [self._line(lead) for lead in leads[:_NAMED_IN_A_DIGEST]]
        if len(leads) > _NAMED_IN_A_DIGEST:
            lines.append(f"and {len(leads) - _NAMED_IN_A_DIGEST:,} more")
        alerts = [alert for story in stories for alert in story]
        symbols = sum(isinstance(lead, Alert) for lead in leads)
        books = f" and {len(leads) - symbols:,} book(s)" if symbols < len(leads) else ""
        return _message(f"{symbols:,} symbols{books}: {counts}", lines, self.desk_url, alerts)

    def _line(self, alert: AnyAlert) -> str:
        if not isinstance(alert, Alert):
            return alert.message
        parts = [self._headline(alert), f"price {_price(alert.price)}"]
        if alert.risk.value_at_risk is not None:
            parts.append(f"value at risk {self._share(alert, alert.risk.value_at_risk)}")
        marks = {"held": self.held, "on the watchlist": self.watchlist}
        return ", ".join([*parts, *(mark for mark, symbols in marks.items() if alert.symbol in symbols)])

    def _headline(self, alert: AnyAlert) -> str:
        move = self._move(alert) if isinstance(alert, Alert) else None
        return f"{subject(alert)[1]}: {_kind(alert)}{f', {move}' if move else ''}"

    def _move(self, alert: Alert) -> str | None:
        if alert.started_at is None or alert.run_up is None:
            return None
        change = format(alert.run_up, "+.4g" if self.is_in_levels(alert.symbol) else "+,.1%")
        return f"{change} in {_span(alert.ts - alert.started_at)}"

    def _facts(self, alert: Alert) -> Iterator[str]:
        yield f"Price: {_price(alert.price)} at {_time(alert.ts, alert.bar)}"
        if alert.started_at is not None and (move := self._move(alert)):
            yield f"Move: {move}, since {_time(alert.started_at, alert.bar)}"
        risk = alert.risk
        shares = {
            f"{(risk.var_level or 0) * 100:g}% value at risk": risk.value_at_risk,
            "expected shortfall": risk.expected_shortfall,
            "volatility": risk.volatility,
            "drawdown": risk.drawdown,
        }
        parts = [f"{name} {self._share(alert, it)}" for name, it in shares.items() if it is not None]
        parts += [] if risk.as_index is None else [f"Aumann-Serrano index {risk.as_index:.3g}"]
        yield f"Risk, on {alert.bar} bars: {', '.join(parts) or f'undefined, as {risk.reason}'}"
        if alert.symbol in self.held:
            yield f"Held: {self.held[alert.symbol]}"

    def _share(self, alert: Alert, figure: float) -> str:
        return format(
            figure, ".4g" if self.is_in_levels(alert.symbol) else ".3%" if 0 < figure < 0.01 else ".1%"
        )

    def _link(self, alert: AnyAlert) -> str:
        if not isinstance(alert, Alert):
            return f"{self.desk_url}#/books?{urlencode({'book': alert.book})}"
        return f"{self.desk_url}#/symbol?{urlencode({'symbol': alert.symbol, 'width': alert.bar})}"


def _lead(story: list[AnyAlert]) -> AnyAlert:
    """The latest alert of the episode that tells the story. If all are over, the gravest of the latest."""
    episodes: dict[str, Episode] = {}
    alerts = sorted((alert for alert in story if isinstance(alert, Alert)), key=lambda alert: alert.ts)
    for alert in alerts:
        follow_alert(episodes, alert)
    if told := story_of(episodes.values()):
        return next(alert for alert in reversed(alerts) if alert.episode == told.lead.id)
    return max(story, key=lambda alert: (alert.ts, rank(alert.severity)))


def _message(title: str, lines: list[str], link: str, alerts: list[AnyAlert]) -> Message:
    severity = max((alert.severity for alert in alerts), key=rank)
    body = "\n".join([*map(plain, lines), link])
    return Message(plain(title), body, severity, frozenset(alert.id for alert in alerts))


def plain(text: str) -> str:
    """Symbols and names are the users' own text: they break no line, and summon no one."""
    printable = "".join(it if it.isprintable() else repr(it)[1:-1] for it in text)
    return _MENTION.sub(lambda found: f"{found[0]}\u200b", printable)


def _kind(alert: AnyAlert) -> str:
    return title_of(alert.kind, alert.direction if isinstance(alert, Alert) else None)


def _price(price: float) -> str:
    return f"{price:,.2f}" if abs(price) >= 10 else f"{price:.5g}"


def _time(moment: datetime, bar: str) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC" if bar.endswith(("s", "m", "h")) else f"{moment:%Y-%m-%d}"


def _span(span: timedelta) -> str:
    seconds = span.total_seconds()
    unit, length = next(((unit, length) for unit, length in _SPANS if seconds >= 3 * length), ("second", 1))
    count = round(seconds / length)
    return f"{count} {unit}{'s' * (count != 1)}"
