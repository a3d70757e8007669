"""The routes of price levels. Their docstrings and parameters are part of the OpenAPI description."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import Query
from msgspec import Meta, Struct

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import NotFoundError
from bubblewatch.streaming.desk.views.decisions import deciding
from bubblewatch.streaming.notify.price_levels import NoSuchLevelError, PriceLevels, WatchedLevel
from bubblewatch.streaming.state.registry import Registry

_LONGEST_NAME = 200
Symbol = Annotated[str | None, Query(description="Only this symbol's.")]


class LevelRequest(Struct, forbid_unknown_fields=True):
    """One of `above` and `below`. `by` is a name for the audit trail."""

    symbol: str
    above: float | None = None
    below: float | None = None
    by: Annotated[str, Meta(max_length=_LONGEST_NAME)] = ""


def add_levels(routes: Routes, mirror: Mirror, kafka: KafkaSettings) -> None:
    @contextmanager
    def opened() -> Iterator[PriceLevels]:
        with mirror.ready().redis() as client:
            try:
                yield PriceLevels(Registry(client, mirror.keys.prefix), kafka)
            except NoSuchLevelError as error:
                raise NotFoundError(str(error)) from None

    @routes.get("/api/levels", "503", name="levels")
    def waiting(symbol: Symbol = None) -> list[WatchedLevel]:
        """The price levels that wait for a tick."""
        with opened() as levels:
            return levels.waiting(symbol)

    @routes.post("/api/levels", "404", "503")
    def set_level(request: LevelRequest) -> WatchedLevel:
        """Raise one `level` alert at the first tick above this price, or below it."""
        with deciding(mirror.ready()), opened() as levels:
            return levels.set(request.symbol, above=request.above, below=request.below, by=request.by)

    @routes.delete("/api/levels", "403", "404", "503")
    def remove_levels(
        ids: Annotated[list[int], Query(alias="id", default_factory=list, description="Repeatable.")],
        symbol: Symbol = None,
        by: Annotated[str, Query(max_length=_LONGEST_NAME, description="A name for the audit trail.")] = "",
    ) -> list[WatchedLevel]:
        """Remove the levels with these ids, or without any all of the symbol's. Returns them."""
        with deciding(mirror.ready()), opened() as levels:
            return levels.remove(symbol, ids, by=by)
