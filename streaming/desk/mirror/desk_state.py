"""What others post in Redis beside the workers: the desk's decisions, and how sources and deliveries fare."""

import threading
import time
from typing import Any

from bubblewatch.streaming.desk.mirror.lost_decisions import LostDecisions
from bubblewatch.streaming.feeds.source_status import SourceStatus, source_statuses
from bubblewatch.streaming.notify.decisions import Decisions, DecisionStore
from bubblewatch.streaming.notify.delivery_status import DeliveryStatus, delivery_statuses
from bubblewatch.streaming.state.format import StateError

_READ_SECONDS = 1.0
_PROBE_SECONDS = 2.0
# Each refused probe is an entry in Redis's log of denied commands, so they grow rare.
_RAREST_PROBE_SECONDS = 60.0


class DeskState:
    """Its attributes are replaced whole, so readers need no lock. `problem` says why there are no decisions."""

    def __init__(self, prefix: str, *, read_only: bool) -> None:
        self.decisions = Decisions()
        self.problem: str | None = None
        self.writable = False
        self.lost = LostDecisions(prefix)
        self.sources: list[SourceStatus] = []
        self.deliveries: list[DeliveryStatus] = []
        self._prefix, self._read_only = prefix, read_only
        self._reading = threading.Lock()  # an earlier reading must not overwrite a later one
        self._next_read = self._next_probe = 0.0
        self._probe_pause = _PROBE_SECONDS

    def store(self, client: Any) -> DecisionStore:
        return DecisionStore(client, self._prefix)

    def catch_up(self, client: Any) -> None:
        now = time.monotonic()
        if now < self._next_read:
            return
        self.read_decisions(client)
        self.lost.follow(client, self.decisions, lambda: self.read_decisions(client))
        self.sources = source_statuses(client, self._prefix)
        self.deliveries = delivery_statuses(client, self._prefix)
        if self._read_only or self.problem:
            self.writable = False
        elif now >= self._next_probe:
            self.writable = self.store(client).is_writable()
            longer = min(1.25 * self._probe_pause, _RAREST_PROBE_SECONDS)
            self._probe_pause = _PROBE_SECONDS if self.writable else longer
            self._next_probe = now + self._probe_pause
        self._next_read = now + _READ_SECONDS

    def read_decisions(self, client: Any) -> Decisions:
        with self._reading:
            try:
                self.decisions, self.problem = self.store(client).current(), None
            except StateError as error:
                self.decisions, self.problem = Decisions(), str(error)
            return self.decisions
