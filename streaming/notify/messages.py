"""What people read: one message for a symbol's news, or one digest for a market's."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from typing import get_args
from urllib.parse import urlencode

from bubblewatch.engine.alerts import spell_price
from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import EXPLOSIVE, kind_of, title_of
from bubblewatch.engine.records import Severity
from bubblewatch.engine.stories import Story
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert
from bubblewatch.streaming.notify.alert_streams import News
from bubblewatch.streaming.notify.broad_moves import Folded, open_kind
from bubblewatch.streaming.notify.repeats import SymbolFacts, is_about_a_move, is_intraday
from bubblewatch.streaming.state.notices import Notice

NAMED_IN_A_DIGEST = 12
_MOST_LINES = 6
_HEARD_SINGLY = (
    "While it lasts you hear singly only of members that you hold or have starred, or that go far beyond it."
)
_RANKS = {name: place for place, name in enumerate(get_args(Severity))}
_SPANS = (
    ("year", 365.25 * 86_400),
    ("month", 30.44 * 86_400),
    ("day", 86_400),
    ("hour", 3600),
    ("minute", 60),
)
# What chat services would take for a call to someone, or for a link.
_MENTION = re.compile(r"<(?=[!@#]|\w+:|(?i:at)>)|@(?=everyone|here|channel|all\b)|\](?=\()")
_TODAY = re.compile(r"(?<=[\d%]) today\b")
_SINCE = re.compile(r"since \d{4}-\d\d-\d\d( \d\d:\d\d UTC)?")


@dataclass(frozen=True)
class Message:
    """At a paging service it opens the `incident` of that name, or else ends those that it `resolves`."""

    title: str
    body: str
    severity: str
    link: str = ""
    incident: str | None = None
    resolves: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return "\n".join(filter(None, (self.body, self.link)))


@dataclass(frozen=True)
class Bundle:
    """What is waiting about one symbol or book, or one notice. `news` are those that deserve a message."""

    items: tuple[News, ...]
    news: tuple[News, ...]

    @property
    def lead(self) -> News:
        """The latest about the price's move, if any is; of those at one time, the gravest.

        Of a book's, a breach that has not cleared since.
        """
        if all(isinstance(it, BookAlert) for it in self.news):
            latest = {it.name: it for it in self.news if isinstance(it, BookAlert)}
            return max(reversed(latest.values()), key=lambda it: (rank(it.severity), it.ts))
        return max(reversed(self.news), key=_prominence)

    @property
    def severity(self) -> str:
        return max((it.severity for it in self.items), key=rank)


def rank(severity: str) -> int:
    """One that only a newer release knows counts as a warning."""
    return _RANKS.get(severity, _RANKS["warning"])


def group_subject(name: str) -> str:
    return f"group:{name}"


def subject(news: News) -> str:
    """Tells symbols, books, groups and notices apart, whatever their names."""
    if isinstance(news, Notice):
        return f"notice:{news.id}"
    if isinstance(news, GroupAlert):
        return group_subject(news.group)
    return f"symbol:{news.symbol}" if isinstance(news, Alert) else f"book:{news.book}"


@dataclass(frozen=True)
class Writer:
    """`facts` tells of a symbol. `now` decides whether a day is called today."""

    desk_url: str
    facts: Callable[[str], SymbolFacts]
    now: datetime
    groups: Groups = field(default_factory=Groups)

    def urgency(self, bundle: Bundle) -> tuple[bool, bool, int, float]:
        """Books come first, then what is held or watched, then the gravest and the largest."""
        lead = bundle.lead
        if isinstance(lead, GroupAlert):
            return False, True, rank(bundle.severity), lead.members
        if not isinstance(lead, Alert):
            return isinstance(lead, BookAlert), True, rank(bundle.severity), 0.0
        facts = self.facts(lead.symbol)
        size = abs(lead.day_move or 0 if lead.run_up is None else lead.run_up)
        return False, bool(facts.watched or facts.held), rank(bundle.severity), size

    def single(self, bundle: Bundle, folded: Folded | None = None) -> Message:
        lead = bundle.lead
        others = sorted((it for it in bundle.items if it is not lead), key=lambda it: it.ts)
        # What was asked for by name, or is no mere step of the story, is the last to be left out.
        shown = sorted(others, key=lambda it: not (isinstance(it, Alert) and is_about_a_move(it)))[
            -_MOST_LINES:
        ]
        also = [self._aside(it, lead) for it in others if any(it is each for each in shown)]
        also += [f"and {len(others) - len(shown):,} earlier"] * (len(others) > len(shown))
        if isinstance(lead, Notice):
            title, lines, link = f"bubblewatch: {lead.title}", lead.text.splitlines(), lead.link
        elif isinstance(lead, BookAlert):
            cautions = [f"Caution: {note}" for note in lead.notes]
            title, lines = f"{lead.book}: {_kind(lead)}", [*lead.message.split("\n"), *also, *cautions]
            link = f"#/books?{urlencode({'book': lead.book})}"
        elif isinstance(lead, GroupAlert):
            title, link = self._line(lead), _group_address(lead.group)
            lines = [lead.message, *also, *([folded.summary()] if folded else [])]
            lines += [_HEARD_SINGLY] * (kind_of(lead.kind).phase == "opened")
        else:
            named = {it.kind: it for it in shown if isinstance(it, Alert) and it.kind in ("surge", "level")}
            title = ", ".join([self._headline(lead), *(_what(it) for it in named.values())])
            lines = [*self._lead_lines(lead), *also, *self._context(lead)]
            link = _address(lead)
        return self._message(title, lines, bundle.severity, link)

    def going_on(self, folded: Folded) -> Message:
        """For a broad move that has gone much further, or whose opening the reader did not get."""
        name, move = folded.group.name, folded.day_move
        title = f"Group {name}: {open_kind(folded.group).title} goes on"
        title += "" if move is None else f", {move:+,.1%} {self._on_the_day(folded.latest)}"
        severity = "critical" if folded.group.broad < 0 else "warning"
        return self._message(
            title, [folded.breadth(), folded.summary(), _HEARD_SINGLY], severity, _group_address(name)
        )

    def digest(self, bundles: Sequence[Bundle]) -> Message:
        """`bundles` are all of alerts or all notices, the most urgent first."""
        leads = [bundle.lead for bundle in bundles]
        lines = [self._line(it.lead) + self._larger_day(it) for it in bundles[:NAMED_IN_A_DIGEST]]
        if len(leads) > NAMED_IN_A_DIGEST:
            lines.append(f"and {len(leads) - NAMED_IN_A_DIGEST:,} more")
        severity = max((bundle.severity for bundle in bundles), key=rank)
        days = sorted({self._day(it) for bundle in bundles for it in bundle.news})
        dated = f"{days[0]}" if len(days) == 1 else f"{days[0]} to {days[-1]}"
        alerts = [lead for lead in leads if not isinstance(lead, Notice)]
        if not alerts:
            return self._message(f"bubblewatch: {len(leads):,} notices ({dated})", lines, severity, "#/feed")
        counts = Counter(subject(it).partition(":")[0] for it in alerts)
        about = " and ".join(
            _counted(counts[noun], noun) for noun in ("symbol", "book", "group") if counts[noun]
        )
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in Counter(map(_kind, alerts)).most_common())
        is_summaries = all(it.kind == "book_summary" for it in alerts)
        title = f"Daily summary of {about}" if is_summaries else f"{about}: {kinds}"
        times = [it.ts for bundle in bundles for it in bundle.items if isinstance(it, Alert)]
        link = (
            f"#/alerts?{urlencode({'from': _iso(min(times)), 'to': _iso(max(times))})}"
            if times
            else "#/groups"
            if counts["group"]
            else "#/books"
        )
        return self._message(f"{title} ({dated})", lines, severity, link)

    def _larger_day(self, bundle: Bundle) -> str:
        """After a stop, a symbol's latest alert must not hide the day on which it halved."""
        if not isinstance(lead := bundle.lead, Alert):
            return ""
        alerts = (it for it in bundle.items if isinstance(it, Alert) and self._days_move(it))
        largest = max([lead, *alerts], key=lambda it: abs(it.day_move or 0.0))
        return "" if self._day(largest) == self._day(lead) else f"; also {self._days_move(largest)}"

    def _message(self, title: str, lines: Sequence[str], severity: str, link: str) -> Message:
        return Message(plain(title), "\n".join(map(plain, lines)), severity, f"{self.desk_url}{link}")

    def _day(self, news: News) -> date:
        return self.facts(news.symbol).day_of(news.ts) if isinstance(news, Alert) else news.ts.date()

    def _line(self, news: News) -> str:
        if isinstance(news, Notice):
            return f"{news.title}: {news.text}"
        if isinstance(news, BookAlert):
            return news.message.partition("\n")[0]
        if isinstance(news, GroupAlert):
            when = "today" if self._day(news) == self.now.date() else f"on {self._day(news)}"
            when = f"at {news.ts:%Y-%m-%d %H:%M} UTC" if is_intraday(news.bar) else when
            figures = f"{news.breadth:.0%} of members, index {news.move:+,.1%} {when}"
            return f"Group {news.group}: {_kind(news)}, {figures}"
        facts = self.facts(news.symbol)
        marks = {"held": facts.held, "on the watchlist": facts.watched}
        return ", ".join([self._headline(news), f"price {_price(news.price)}", *filter(marks.get, marks)])

    def _headline(self, alert: Alert) -> str:
        """Such as `GME: +92.7% today, run-up, +868.0% in 39 days`."""
        parts = [self._days_move(alert), _what(alert)]
        if alert.outcome is not None and (story := self.facts(alert.symbol).ended_by(alert)):
            turn = "peak" if story.direction == "up" else "low"
            parts[1:] = (
                f"{title_of(story.lead.kind)} ended",
                f"{self._change(alert, story.change)} at its {turn}",
            )
            if self.facts(alert.symbol).spans_a_split(story):
                parts.append("across a suspected split")
        elif alert.started_at is not None and alert.run_up is not None:
            change, span = self._change(alert, alert.run_up), alert.ts - alert.started_at
            if not is_intraday(alert.bar):
                span = self._day(alert) - self.facts(alert.symbol).day_of(alert.started_at)
            if span > timedelta(days=1) or not (parts[0] or "").startswith(f"{change} "):
                parts.append(f"{change} in {_span(span)}")
        elif alert.surge_move is not None:
            parts.append(f"{self._change(alert, alert.surge_move)} within a minute")
        elif alert.kind == "shock" and alert.usual_days is not None:
            parts.append(_usual_days(alert.usual_days))
        if parts[0] and (context := self.groups.context(alert)):
            parts[0] += ", alone" if context.verdict == "alone" else f", its group {context.group_move:+,.1%}"
        return f"{alert.symbol}: {', '.join(filter(None, parts))}"

    def _days_move(self, alert: Alert) -> str | None:
        if alert.day_move is None or kind_of(alert.kind).family == "split":
            return None
        return f"{self._change(alert, alert.day_move)} {self._on_the_day(alert)}"

    def _on_the_day(self, alert: Alert) -> str:
        day = self._day(alert)
        return "today" if day == self.facts(alert.symbol).day_of(self.now) else f"on {day}"

    def _lead_lines(self, alert: Alert) -> Iterator[str]:
        if move := self._days_move(alert):
            close = (
                ""
                if alert.previous_close is None
                else f" from the last close of {_price(alert.previous_close)}"
            )
            usual = "" if alert.usual_days is None else f", which is {_usual_days(alert.usual_days)}"
            context = self.groups.context(alert)
            yield f"{move}{close}{usual}" + (f"; {context.words}" if context else "")
        if alert.kind not in ("shock", "level") or not move:
            yield self._told(alert)
        word = "at" if self._is_timed(alert, alert.ts) else "on"
        yield f"Price: {_price(alert.price)} {word} {self._time(alert, alert.ts)}"
        if alert.volume_ratio is not None and alert.trade_ratio is None:
            is_of_bar = kind_of(alert.kind).replayable
            usual = "the usual bar's" if is_of_bar else "a usual day's"
            so_far = ", so far" if not is_of_bar and self._is_timed(alert, alert.ts) else ""
            yield f"Volume: {_multiple(alert.volume_ratio)} {usual}{so_far}"

    def _context(self, alert: Alert) -> Iterator[str]:
        facts, risk = self.facts(alert.symbol), alert.risk
        if facts.held:
            yield f"Held: {facts.held}"
        ended = facts.ended_by(alert)
        if ended is not None:
            start, peak = (self._when(it, ended, facts) for it in (ended.started_at, ended.peak_at))
            context = self.groups.story_context(ended)
            meanwhile = f"; {context.words}" if context else ""
            yield f"The whole move: {self._change(alert, ended.change)}, from {start} to {peak}{meanwhile}"
        for story in facts.open_after(alert):
            if [it.id for it in story.episodes if it.opened_at <= alert.ts] != [alert.episode]:
                since = self._when(story.started_at, story, facts)
                label = "Story" if story.direction == alert.direction else "Still open"
                yield f"{label}: {title_of(story.lead.kind)} since {since}, {story.grade}"
        shares = {
            f"{(risk.var_level or 0) * 100:g}% value at risk": risk.value_at_risk,
            "expected shortfall": risk.expected_shortfall,
        }
        # A tick's alert has the last close's figures, and that drawdown would belie the move just told.
        if is_of_bar := kind_of(alert.kind).replayable:
            shares |= {"volatility": risk.volatility, "drawdown": risk.drawdown}
        parts = [f"{name} {_share(it, facts)}" for name, it in shares.items() if it is not None]
        if is_of_bar and risk.as_index is not None:
            parts.append(f"Aumann-Serrano index {risk.as_index:.3g}")
        if parts:
            when = "" if is_of_bar else " at the last close"
            yield f"Risk{when}, on {alert.bar} bars: {', '.join(parts)}"

    @staticmethod
    def _when(moment: datetime, story: Story, facts: SymbolFacts) -> str:
        return _moment(moment, facts, timed=is_intraday(story.furthest.bar))

    def _aside(self, news: News, lead: News) -> str:
        if not isinstance(news, Alert):
            return self._line(news)
        return self._told(news) + (f" (at {self._time(news, news.ts)})" if news.ts != lead.ts else "")

    def _told(self, alert: Alert) -> str:
        """The alert's own words, with their time in the symbol's zone."""
        if alert.started_at is None:
            return _TODAY.sub(lambda _: f" {self._on_the_day(alert)}", alert.message)
        since = f"since {self._time(alert, alert.started_at)}"
        return _SINCE.sub(lambda _: since, alert.message)

    def _time(self, alert: Alert, moment: datetime) -> str:
        return _moment(moment, self.facts(alert.symbol), timed=self._is_timed(alert, moment))

    def _is_timed(self, alert: Alert, moment: datetime) -> bool:
        """A daily close that has only a date stands at midnight."""
        is_date = moment.astimezone(self.facts(alert.symbol).zone).time() == time.min
        return is_intraday(alert.bar) or not (kind_of(alert.kind).replayable or is_date)

    def _change(self, alert: Alert, change: float) -> str:
        return format(change, "+.4g" if self.facts(alert.symbol).levels else "+,.1%")


def plain(text: str) -> str:
    """Symbols and names are the users' own text: they break no line, and summon no one."""
    printable = "".join(it if it.isprintable() else repr(it)[1:-1] for it in text)
    return _MENTION.sub(lambda found: f"{found[0]}\u200b", printable)


def _prominence(news: News) -> tuple[bool, datetime, int, bool, bool]:
    if not isinstance(news, Alert):
        return False, news.ts, rank(news.severity), False, False
    is_large = kind_of(news.kind).family != EXPLOSIVE
    return is_about_a_move(news), news.ts, rank(news.severity), is_large, news.episode is not None


def _address(alert: Alert) -> str:
    if is_about_a_move(alert):
        return f"#/story?{urlencode({'symbol': alert.symbol, 'id': alert.id})}"
    return f"#/symbol?{urlencode({'symbol': alert.symbol, 'width': alert.bar})}"


def _group_address(name: str) -> str:
    return f"#/groups?{urlencode({'name': name})}"


def _kind(alert: Alert | BookAlert | GroupAlert) -> str:
    """The end of one breach must not read as all being well."""
    if isinstance(alert, BookAlert) and kind_of(alert.kind).phase == "ended":
        if alert.still_breached:
            return f"still over limit on {', '.join(alert.still_breached)}".replace("_", " ")
        if alert.limit is None:
            return "limit removed"
    return title_of(alert.kind, alert.direction if isinstance(alert, Alert) else None)


def _what(alert: Alert) -> str:
    if alert.level is None:
        return _kind(alert)
    return f"{'above' if alert.direction == 'up' else 'below'} your level of {spell_price(alert.level)}"


def _usual_days(count: float) -> str:
    return f"{_multiple(abs(count))} its usual day"


def _multiple(ratio: float) -> str:
    if ratio < 0.995:
        return "under 1% of" if ratio < 0.01 else f"{ratio:.0%} of"
    return f"{ratio:,.0f} times" if ratio >= 9.95 else f"{ratio:.1f} times"


def _share(figure: float, facts: SymbolFacts) -> str:
    return format(figure, ".4g" if facts.levels else ".3%" if 0 < figure < 0.01 else ".1%")


def _price(price: float) -> str:
    return f"{price:,.2f}" if abs(price) >= 10 else spell_price(price)


def _moment(moment: datetime, facts: SymbolFacts, *, timed: bool) -> str:
    return format(moment.astimezone(facts.zone), "%Y-%m-%d %H:%M %Z" if timed else "%Y-%m-%d")


def _iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _span(span: timedelta) -> str:
    seconds = span.total_seconds()
    if span in (timedelta(days=1), timedelta(days=2)):
        return _counted(span.days, "day")
    unit, length = next(((unit, length) for unit, length in _SPANS if seconds >= 3 * length), ("second", 1))
    return _counted(round(seconds / length), unit)
