"""The market reviews of all a worker's partitions, as one step of its loop."""

import logging
import time
from collections.abc import Iterable
from functools import partial
from weakref import WeakKeyDictionary

from bubblewatch.schemas.sections.worker import WorkerSettings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.feeds.source_status import source_statuses
from bubblewatch.streaming.state.notices import post_notice
from bubblewatch.streaming.state.registry import Registry
from bubblewatch.streaming.worker.markets.partition_review import MarketReview
from bubblewatch.streaming.worker.output.writers import Writers
from bubblewatch.streaming.worker.owned_partition import OwnedPartition

log = logging.getLogger(__name__)

_EVERY_SECONDS = 2.0


class MarketReviews:
    def __init__(self, settings: WorkerSettings, registry: Registry, writers: Writers) -> None:
        self._settings, self._registry, self._writers = settings, registry, writers
        self._reviews: WeakKeyDictionary[OwnedPartition, MarketReview] = WeakKeyDictionary()
        self._due_at = 0.0

    def take_turn(self, partitions: Iterable[OwnedPartition], *, may_close: bool) -> None:
        """Raises if Redis fails, and then keeps what it has to tell."""
        if time.monotonic() < self._due_at:
            return
        self._due_at = time.monotonic() + _EVERY_SECONDS
        client, prefix = self._registry.client, self._registry.keys.prefix
        sources = source_statuses(client, prefix)
        for owned in partitions:
            if not owned.can_read or owned.is_far_behind:
                continue
            if (review := self._reviews.get(owned)) is None:
                review = self._reviews[owned] = MarketReview(owned.partition, self._settings, now_ms())
            write = partial(self._writers.close_session, owned.partition.number)
            review.review(sources, now_ms(), owned.clock() if may_close else None, write)
            while review.notices:
                notice = review.notices[0]
                if post_notice(client, prefix, notice):
                    log.warning("%s: %s", notice.title, notice.text)
                del review.notices[0]
