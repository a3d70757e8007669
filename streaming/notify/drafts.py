"""From what is waiting for a destination to its messages: what is news, what goes together, and in what order."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import msgspec

from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import kind_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert
from bubblewatch.streaming.notify.alert_streams import News, is_ending
from bubblewatch.streaming.notify.broad_moves import Folded, open_kind, speaks_for
from bubblewatch.streaming.notify.destinations import Refusal
from bubblewatch.streaming.notify.messages import (
    NAMED_IN_A_DIGEST,
    Bundle,
    Message,
    Writer,
    group_subject,
    subject,
)
from bubblewatch.streaming.notify.repeats import (
    Told,
    after_telling,
    is_about_a_move,
    why_no_news,
    why_only_resolves,
)
from bubblewatch.streaming.state.notices import Notice

_INCIDENTS_KEPT = 20


@dataclass(frozen=True)
class Draft:
    """A message, and what it tells of. A digest has several bundles.

    A group's message stands for its members' `folded` alerts. With `goes_on` it has no alert of its own.
    """

    message: Message
    bundles: tuple[Bundle, ...]
    folded: tuple[Bundle, ...] = ()
    goes_on: Folded | None = None

    @property
    def items(self) -> list[News]:
        return [it for bundle in (*self.bundles, *self.folded) for it in bundle.items]

    @cached_property
    def _named(self) -> set[str]:
        return {subject(it.lead) for it in self.bundles[:NAMED_IN_A_DIGEST]}

    def outcome(self, news: News) -> str:
        if subject(news) not in self._named:
            return "counted"
        return "delivered" if len(self.bundles) == 1 and news is self.bundles[0].lead else "folded"


@dataclass
class Drafter:
    """`told` is by subject, and `note_sent` keeps it up to date. `refused` collects what gets no message.

    With `pages`, each matter has its own message, which the matter's end resolves.
    """

    writer: Writer
    told: dict[str, Told]
    digest_from: int
    pages: bool = False
    wants_repeats_of: Callable[[Alert], bool] = lambda _: False
    follows: Callable[[str], bool] = lambda _: True
    refused: list[tuple[News, Refusal]] = field(default_factory=list)

    def drafts(self, waiting: Sequence[News]) -> list[Draft]:
        """Groups go first, then other alerts, books' reports and notices. Any that are many go as a digest."""
        piles: dict[int, list[Bundle]] = defaultdict(list)
        resolving = []
        bundles, members, drafts = self._fold(list(self._bundles(waiting)))
        for bundle in sorted(bundles, key=self.writer.urgency, reverse=True):
            if self.pages and is_ending(bundle.lead):
                resolving += self._resolution(bundle)
            else:
                piles[_pile(bundle.lead)].append(bundle)
        for _, pile in sorted(piles.items()):
            if len(pile) >= self.digest_from:
                folded = (each for it in pile for each in members.get(subject(it.lead), ()))
                drafts.append(Draft(self.writer.digest(pile), tuple(pile), tuple(folded)))
                continue
            for it in pile:
                own = tuple(members.get(subject(it.lead), ()))
                message = self.writer.single(
                    it, self._folded(it.lead.group, own) if own and isinstance(it.lead, GroupAlert) else None
                )
                drafts.append(Draft(replace(message, incident=it.lead.id), (it,), own))
        return drafts + resolving

    def note_sent(self, draft: Draft) -> Mapping[str, Told]:
        """Returns what has changed."""
        changed = {}
        if (folded := draft.goes_on) is not None:
            name, direction = group_subject(folded.group.name), open_kind(folded.group).direction
            told = self.told.get(name, Told())
            ts = max(folded.latest.ts, folded.group.episodes[-1].opened_at)
            told = msgspec.structs.replace(told, ts=ts, price=folded.index, direction=direction)
            changed[name] = self.told[name] = told
        for bundle in (it for it in draft.bundles if not isinstance(it.lead, Notice)):
            lead, name = bundle.lead, subject(bundle.lead)
            told = self.told.get(name, Told())
            if isinstance(lead, Alert):
                alerts = [it for it in bundle.news if isinstance(it, Alert)]
                told = after_telling(alerts, told, self.writer.facts(lead.symbol))
            elif isinstance(lead, GroupAlert):
                way = None if is_ending(lead) else lead.direction
                told = msgspec.structs.replace(told, ts=lead.ts, price=lead.index, direction=way)
            if self.pages:
                told = _with_incidents(told, _matter(lead), draft.message)
            changed[name] = self.told[name] = told
        return changed

    def _fold(self, bundles: list[Bundle]) -> tuple[list[Bundle], dict[str, list[Bundle]], list[Draft]]:
        """Those that keep their message; by subject, those that a group's alert takes along; and groups' own."""
        kept, by_group = list[Bundle](), defaultdict[str, list[Bundle]](list)
        members, drafts = {}, []
        for bundle in bundles:
            name = self._speaking_for(bundle)
            (kept if name is None else by_group[name]).append(bundle)
        opening = {
            subject(it.lead) for it in kept if isinstance(it.lead, GroupAlert) and not is_ending(it.lead)
        }
        for name, own in by_group.items():
            folded, told = self._folded(name, own), self.told.get(group_subject(name), Told())
            is_known = folded.is_known(told)
            if group_subject(name) in opening:
                members[group_subject(name)] = own
            elif len(own) >= self.digest_from and (not is_known or folded.has_gone_further(told)):
                drafts.append(Draft(self.writer.going_on(folded), (), tuple(own), folded))
            elif is_known:
                reason = Refusal("with_group", f"{name} is in a {open_kind(folded.group).title}")
                self.refused += ((it, reason) for bundle in own for it in bundle.items)
            else:
                kept += own
        return kept, members, drafts

    def _speaking_for(self, bundle: Bundle) -> str | None:
        """The largest of its symbol's groups whose broad move accounts for all its news."""
        lead, groups = bundle.lead, self.writer.groups
        if not isinstance(lead, Alert) or (self.pages and is_ending(lead)) or self.wants_repeats_of(lead):
            return None
        for group in reversed(groups.of_symbol(lead.symbol)):
            if not (group.broad and self.follows(open_kind(group).name)):
                continue
            facts = self.writer.facts(lead.symbol)
            if facts.held or facts.watched:
                return None
            if all(isinstance(it, Alert) and speaks_for(groups, group, it) for it in bundle.news):
                return group.name
        return None

    def _folded(self, name: str, bundles: Sequence[Bundle]) -> Folded:
        groups = self.writer.groups
        return Folded(groups, groups.series[name], [it.lead for it in bundles if isinstance(it.lead, Alert)])

    def _bundles(self, waiting: Sequence[News]) -> Iterator[Bundle]:
        groups: dict[tuple[str, int, str], list[News]] = defaultdict(list)
        for news in waiting:
            groups[subject(news), _pile(news), _matter(news) if self.pages else ""].append(news)
        for (name, *_), items in groups.items():
            reasons = [self._why_no_news(it, self.told.get(name, Told())) for it in items]
            if all(reasons):
                self.refused += (
                    (it, Refusal("already_told", str(why))) for it, why in zip(items, reasons, strict=True)
                )
            else:
                yield Bundle(
                    tuple(items), tuple(it for it, why in zip(items, reasons, strict=True) if not why)
                )

    def _why_no_news(self, news: News, told: Told) -> str | None:
        if not isinstance(news, Alert) or self.wants_repeats_of(news):
            return None
        facts = self.writer.facts(news.symbol)
        if not self.pages and (why := why_only_resolves(news, told, facts)):
            return why
        return why_no_news(news, told, facts)

    def _resolution(self, bundle: Bundle) -> list[Draft]:
        lead = bundle.lead
        if incidents := self.told.get(subject(lead), Told()).incidents.get(_matter(lead)):
            return [Draft(replace(self.writer.single(bundle), resolves=incidents), (bundle,))]
        self.refused += (
            (it, Refusal("not_routed", "it is over, and no incident is open")) for it in bundle.items
        )
        return []


def _pile(news: News) -> int:
    if isinstance(news, Notice):
        return 2
    if isinstance(news, GroupAlert):
        return -1
    return int(isinstance(news, BookAlert) and kind_of(news.kind).phase == "event")


def _matter(news: News) -> str:
    """Within a subject: its move, one of its limits, or something that has no end."""
    if isinstance(news, Alert) and is_about_a_move(news):
        return "move"
    if isinstance(news, GroupAlert):
        return kind_of(news.kind).direction or ""
    if isinstance(news, Notice) or kind_of(news.kind).phase == "event":
        return ""
    return news.name if isinstance(news, BookAlert) else next((it.name for it in news.detectors), "limit")


def _with_incidents(told: Told, matter: str, message: Message) -> Told:
    incidents = dict(told.incidents)
    if message.resolves:
        incidents.pop(matter, None)
    elif message.incident and matter:
        incidents[matter] = (*incidents.get(matter, ()), message.incident)[-_INCIDENTS_KEPT:]
    return msgspec.structs.replace(told, incidents=incidents)
