"""The keepers as one service, which `serve` and `watch` host and `keeper` runs alone."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from prometheus_client import generate_latest

from bubblewatch.schemas.nightly import ReadHistory
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.books.archived_closes import ArchivedCloses
from bubblewatch.streaming.books.gauges import BookGauges
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.derived.keeper import DerivedKeeper
from bubblewatch.streaming.groups.gauges import GroupGauges
from bubblewatch.streaming.groups.keeper import GroupKeeper
from bubblewatch.streaming.keeping.keeper import Keeper


class KeeperService:
    """Without `publishes` it writes nothing, and only has the figures."""

    def __init__(self, settings: ServiceSettings, *, publishes: bool = True) -> None:
        self.books = BookKeeper(settings.redis, settings.books, publishes=publishes)
        self.derived = DerivedKeeper(settings, publishes=publishes)
        self.groups = GroupKeeper(settings, publishes=publishes)
        self._all: list[Keeper] = [self.books, self.groups, *([self.derived] if settings.derived else [])]

    def use_archive(self, folder: Callable[[], Path | None], read: ReadHistory | None) -> None:
        """For closes that are older than those in Redis. `folder` is None while there is no archive in reach."""
        self.books.stress.archive = ArchivedCloses(folder, read)
        self.derived.archive = folder, read

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as running:
            for keeper in self._all:
                running.enter_context(keeper.running())
            yield

    def metrics(self) -> bytes:
        return generate_latest(BookGauges(self.books)) + generate_latest(GroupGauges(self.groups))

    def is_alive(self) -> bool:
        return all(keeper.is_alive() for keeper in self._all)

    def why_not_ready(self) -> str | None:
        return next(filter(None, (keeper.why_not_ready() for keeper in self._all)), None)
