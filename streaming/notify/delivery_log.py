"""The record of when each alert reached each destination, or why it did not."""

import threading
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec

KEPT = 100_000
_ENTRIES_A_READ = 5000
OUTCOMES = {
    "delivered": "Delivered",
    "folded": "Delivered within another message",
    "counted": "Only counted in a digest or a group's message, and not named",
    "unconfirmed": "Sent, but the service did not confirm it",
    "failed": "Failed, and kept to be tried again",
    "quiet_hours": "Held for the quiet hours",
    "history": "Not sent: it came from loaded history",
    "muted": "Not sent: the symbol was muted",
    "acknowledged": "Not sent: the episode was acknowledged",
    "not_routed": "Not sent",
    "already_told": "Not sent: it was no news",
    "with_group": "Not sent: its group's message stands for it",
    "unreadable": "Not sent: the notifier could not read it",
}
"""After `failed` and `quiet_hours` another entry follows. The others are final."""


class Delivery(msgspec.Struct, frozen=True, gc=False):
    """What became of one alert, given by its id, at one destination, and when by the clock.

    `outcome` is one of `OUTCOMES`, or of a later release. `title` is that of the message, if there was one.
    """

    alert: str
    destination: str
    at: datetime
    outcome: str
    detail: str = ""
    title: str = ""
    version: int = 1


def describe(delivery: Delivery) -> str:
    """Such as `Not sent: below the route's severity`."""
    words, detail = OUTCOMES.get(delivery.outcome, delivery.outcome), delivery.detail
    return f"{words}{', as' if ':' in words else ':'} {detail}" if detail else words


def deliveries_key(prefix: str) -> str:
    """Stream: the latest `Delivery` records, as JSON in the field `delivery`."""
    return f"{prefix}:{{notify}}:deliveries"


def read_deliveries(
    client: Any, prefix: str, after: str = "0-0", count: int = _ENTRIES_A_READ
) -> list[tuple[str, Delivery]]:
    """The next records, oldest first, each with its entry's id. Give the last id as `after` to go on."""
    found: list[tuple[str, Delivery]] = []
    while not found and (entries := client.xrange(deliveries_key(prefix), f"({after}", count=count)):
        for entry, fields in entries:
            after = entry.decode()
            with suppress(ValueError):
                found.append((after, msgspec.json.decode(fields.get(b"delivery", b""), type=Delivery)))
    return found


class DeliveryLog:
    """The latest records in memory, by alert. One thread may catch up while others look."""

    def __init__(self, prefix: str) -> None:
        self._prefix, self._after = prefix, "0-0"
        self._order: deque[str] = deque()
        self._by_alert: dict[str, tuple[Delivery, ...]] = {}
        self._reading = threading.Lock()

    def catch_up(self, client: Any) -> None:
        with self._reading:
            while entries := read_deliveries(client, self._prefix, self._after):
                self._after = entries[-1][0]
                for _, delivery in entries:
                    self._add(delivery)

    def of(self, alert: str) -> list[Delivery]:
        """Oldest first. Empty if no destination was set up when it was raised."""
        return list(self._by_alert.get(alert, ()))

    def _add(self, delivery: Delivery) -> None:
        known = self._by_alert.get(delivery.alert, ())
        # A restarted notifier notes again that what is waiting is held, or fails.
        if any((it.destination, it.outcome) == (delivery.destination, delivery.outcome) for it in known):
            return
        self._by_alert[delivery.alert] = (*known, delivery)
        if not known:
            self._order.append(delivery.alert)
        if len(self._order) > KEPT:
            del self._by_alert[self._order.popleft()]
