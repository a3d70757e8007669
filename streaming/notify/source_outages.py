"""A source that stays down is news too: without it, silence would pass for a calm market."""

from collections.abc import Iterable

from bubblewatch.streaming.feeds.source_status import SourceStatus

PATIENCE_SECONDS = 300.0


class SourceOutages:
    def __init__(self) -> None:
        self._down_since: dict[str, float] = {}
        self._told: set[str] = set()

    def news(self, statuses: Iterable[SourceStatus], now: float) -> list[tuple[str, str]]:
        """A title and a text for each source that has failed or stayed down, and for each that is back."""
        news, down_since = [], {}
        for status in statuses:
            if status.state == "live":
                if status.name in self._told:
                    self._told.remove(status.name)
                    news.append((f"{status.name} is live again", "Its symbols are watched again."))
                continue
            since = down_since[status.name] = self._down_since.get(status.name, now)
            is_lasting = status.state != "starting" and now - since >= PATIENCE_SECONDS
            if status.name not in self._told and (is_lasting or status.state == "failed"):
                self._told.add(status.name)
                text = f"{len(status.symbols):,} symbol(s) are not being watched: {status.detail}"
                news.append((f"{status.name} is down", text))
        self._down_since = down_since
        return news
