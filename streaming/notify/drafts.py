"""From what is waiting for a destination to its messages: what is news, what goes together, and in what order."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec

from bubblewatch.engine.kinds import kind_of
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.books import BookAlert
from bubblewatch.streaming.notify.alert_streams import News, is_ending
from bubblewatch.streaming.notify.destinations import Refusal
from bubblewatch.streaming.notify.messages import Bundle, Message, Writer, subject
from bubblewatch.streaming.notify.repeats import Told, after_telling, is_about_a_move, why_no_news
from bubblewatch.streaming.state.notices import Notice

_INCIDENTS_KEPT = 20


@dataclass(frozen=True)
class Draft:
    """A message, and what it tells of. A digest has several bundles."""

    message: Message
    bundles: tuple[Bundle, ...]

    @property
    def items(self) -> list[News]:
        return [it for bundle in self.bundles for it in bundle.items]

    def outcome(self, news: News) -> str:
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
    refused: list[tuple[News, Refusal]] = field(default_factory=list)

    def drafts(self, waiting: Sequence[News]) -> list[Draft]:
        """Alerts go first, then books' reports, then notices. Any of the three that are many go as a digest."""
        piles: dict[int, list[Bundle]] = defaultdict(list)
        resolving = []
        for bundle in sorted(self._bundles(waiting), key=self.writer.urgency, reverse=True):
            if self.pages and is_ending(bundle.lead):
                resolving += self._resolution(bundle)
            else:
                piles[_pile(bundle.lead)].append(bundle)
        drafts = []
        for _, bundles in sorted(piles.items()):
            if len(bundles) >= self.digest_from:
                drafts.append(Draft(self.writer.digest(bundles), tuple(bundles)))
            else:
                drafts += (
                    Draft(replace(self.writer.single(it), incident=it.lead.id), (it,)) for it in bundles
                )
        return drafts + resolving

    def note_sent(self, draft: Draft) -> Mapping[str, Told]:
        """Returns what has changed."""
        changed = {}
        for bundle in (it for it in draft.bundles if not isinstance(it.lead, Notice)):
            lead, name = bundle.lead, subject(bundle.lead)
            told = self.told.get(name, Told())
            if isinstance(lead, Alert):
                alerts = [it for it in bundle.news if isinstance(it, Alert)]
                told = after_telling(alerts, told, self.writer.facts(lead.symbol))
            if self.pages:
                told = _with_incidents(told, _matter(lead), draft.message)
            changed[name] = self.told[name] = told
        return changed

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
        return why_no_news(news, told, self.writer.facts(news.symbol))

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
    return int(isinstance(news, BookAlert) and kind_of(news.kind).phase == "event")


def _matter(news: News) -> str:
    """Within a subject: its move, one of its limits, or something that has no end."""
    if isinstance(news, Alert) and is_about_a_move(news):
        return "move"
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
