"""The keepers as one service, which `serve` and `watch` host and `keeper` runs alone."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import generate_latest

from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.books.gauges import BookGauges
from bubblewatch.streaming.books.keeper import BookKeeper


class KeeperService:
    """Without `publishes` it writes nothing, and only has the figures."""

    def __init__(self, settings: ServiceSettings, *, publishes: bool = True) -> None:
        self.books = BookKeeper(settings.redis, settings.books, publishes=publishes)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self.books.running():
            yield

    def metrics(self) -> bytes:
        return generate_latest(BookGauges(self.books))

    def is_alive(self) -> bool:
        return self.books.is_alive()

    def why_not_ready(self) -> str | None:
        return self.books.why_not_ready()
