"""What one destination has read and not yet dealt with, and what became of the rest."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

from bubblewatch.streaming.notify.alert_streams import Batch, News
from bubblewatch.streaming.notify.bookmark import Progress
from bubblewatch.streaming.notify.delivery_log import Delivery
from bubblewatch.streaming.state.notices import Notice


class Backlog:
    """All that is `pending` is either `waiting` to go, or held for quiet hours.

    `deliveries` are the entries for the delivery log that are not stored yet. They are stored with `progress`.
    """

    def __init__(self, destination: str, stored: Progress, clock: Callable[[], datetime]) -> None:
        self.read_to = stored.place
        self.deliveries: list[Delivery] = []
        self._destination, self._clock = destination, clock
        self._place, self._done = stored.place, set(stored.done)
        self._waiting: dict[str, News] = {}
        self._held: dict[str, News] = {}
        self._noted: dict[str, set[str]] = {}
        self._has_caught_up = False  # until then, `_done` may name what has not been read again

    @property
    def waiting(self) -> list[News]:
        return list(self._waiting.values())

    @property
    def pending(self) -> list[News]:
        return [*self._held.values(), *self._waiting.values()]

    def is_waiting(self, news: News) -> bool:
        return news.id in self._waiting

    def take(self, batch: Batch) -> Batch:
        """Returns the part that has not been seen before."""

        def is_new(name: str) -> bool:
            return not (name in self._done or name in self._waiting or name in self._held)

        fresh = Batch(
            batch.place,
            [it for it in batch.news if is_new(it.id)],
            list(filter(is_new, batch.history)),
            list(filter(is_new, batch.unreadable)),
        )
        self._has_caught_up |= batch.place == self.read_to
        self.read_to = batch.place
        self.add(fresh.news)
        self.note(fresh.history, "history")
        self.note(fresh.unreadable, "unreadable")
        self._done.update(fresh.history, fresh.unreadable)
        return fresh

    def add(self, items: Iterable[News]) -> None:
        self._waiting |= {it.id: it for it in items}

    def hold(self, news: News, is_held: bool) -> None:
        source, target = (self._waiting, self._held) if is_held else (self._held, self._waiting)
        if source.pop(news.id, None) is not None:
            target[news.id] = news
            self.note_once([news] * is_held, "quiet_hours")

    def settle(self, items: Sequence[News], outcome: str, detail: str = "", title: str = "") -> None:
        self.note(_alert_ids(items), outcome, detail, title)
        for news in items:
            self._done.add(news.id)
            for known in (self._waiting, self._held, self._noted):
                known.pop(news.id, None)

    def note(self, alerts: Iterable[str], outcome: str, detail: str = "", title: str = "") -> None:
        now = self._clock()
        self.deliveries += (Delivery(it, self._destination, now, outcome, detail, title) for it in alerts)

    def note_once(self, items: Sequence[News], outcome: str, detail: str = "", title: str = "") -> None:
        """Of what stays pending."""
        first = [it for it in _alert_ids(items) if outcome not in self._noted.setdefault(it, set())]
        self.note(first, outcome, detail, title)
        for alert in first:
            self._noted[alert].add(outcome)

    def progress(self) -> Progress:
        if self._has_caught_up and not (self._waiting or self._held):
            self._place, self._done = self.read_to, set()
        return Progress(self._place, frozenset(self._done))

    def while_sending(self, items: Sequence[News], title: str) -> Progress:
        """With these counted as dealt with."""
        done = frozenset(self._done.union(it.id for it in items))
        return Progress(self._place, done, title, in_flight_alerts=tuple(_alert_ids(items)))


def _alert_ids(items: Iterable[News]) -> list[str]:
    return [it.id for it in items if not isinstance(it, Notice)]
