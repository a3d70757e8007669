"""Stress tests and what-ifs of the books that a keeper has valued. They run in the thread that asks."""

import threading
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from bubblewatch.engine.risk.books.days import Quotes
from bubblewatch.engine.risk.books.holdings import wanted_symbols
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.symbols import spellings
from bubblewatch.engine.risk.books.valuation import STORED_BARS, Valuation, revalue
from bubblewatch.engine.risk.books.wording import named
from bubblewatch.engine.risk.stress.requests import Move, Request
from bubblewatch.engine.risk.stress.stress_test import StressTest, other_peers
from bubblewatch.engine.risk.stress.what_if import after_orders, compare
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.stress import Order, Scenario, WhatIf
from bubblewatch.streaming.books.archived_closes import ArchivedCloses
from bubblewatch.streaming.books.prices import Prices
from bubblewatch.streaming.connections import REDIS_ERRORS, redis_client, redis_unreachable
from bubblewatch.streaming.state.registry import Registry

_MOST_ASKED = 500  # symbols that are followed because a question named them
_WHAT_IF_SECONDS = 5.0  # for which an answer stands, since a page asks again and again


class _Prepared(NamedTuple):
    """A book with the prices of symbols that it does not hold, and with all the history at hand."""

    source: tuple[object, ...]
    market: Market
    past: Market
    test: StressTest
    notes: tuple[str, ...]


class BookStress:
    """Its host sets `archive`, if it can reach one. `patience` is the seconds to wait for that to be read."""

    def __init__(self, redis: RedisSettings) -> None:
        self.archive = ArchivedCloses(lambda: None, None)
        self._redis = redis
        self._registry: Registry | None = None
        self._prices: Prices | None = None
        self._peers: tuple[object, list[str]] = (None, [])
        self._asked: dict[str, None] = {}
        self._prepared: dict[str, _Prepared] = {}
        self._last_what_if: tuple[object, float, WhatIf] | None = None
        self._lock = threading.Lock()

    def close(self) -> None:
        if self._registry is not None:
            self._registry.client.close()

    def scenarios(
        self,
        valuation: Valuation,
        market: Market,
        requests: Sequence[Request],
        *,
        most: int | None,
        patience: float,
        checks: bool = False,
    ) -> list[Scenario]:
        """Each lists its `most` largest positions. With `checks`, a move of an unknown symbol is an error."""
        prepared, _ = self._prepare(valuation, market, _moved(requests), patience)
        if checks:
            prepared.test.check(requests)
        found = msgspec.convert([prepared.test.run(it, valuation, most) for it in requests], list[Scenario])
        return [
            it
            if isinstance(request, Move)
            else msgspec.structs.replace(it, notes=(*it.notes, *prepared.notes))
            for request, it in zip(requests, found, strict=True)
        ]

    def what_if(
        self,
        valuation: Valuation,
        market: Market,
        orders: Sequence[Order],
        requests: Sequence[Request],
        horizon: int,
        patience: float,
    ) -> WhatIf:
        terms = valuation.terms
        traded = wanted_symbols([order.position for order in orders], terms.currency, terms.books.rates)
        prepared, others = self._prepare(valuation, market, traded | _moved(requests), patience)
        question, last = (prepared.test, tuple(orders), tuple(requests), horizon), self._last_what_if
        if last and last[0] == question and time.monotonic() - last[1] < _WHAT_IF_SECONDS:
            return last[2]
        quotes, name = _together(others, valuation.quotes), valuation.summary["name"]
        before = revalue(name, valuation.positions, prepared.market, terms, quotes=quotes)
        positions = after_orders(before, prepared.market, orders)
        fields = compare(before, positions, (prepared.market, prepared.past), requests, horizon)
        self._last_what_if = question, time.monotonic(), (answer := msgspec.convert(fields, WhatIf))
        return answer

    def _prepare(
        self, valuation: Valuation, market: Market, asked: Collection[str], patience: float
    ) -> tuple[_Prepared, Quotes]:
        try:
            with self._lock:
                others, quotes = self._follow(valuation, market, asked)
        except REDIS_ERRORS as error:
            raise redis_unreachable(self._redis, error) from None
        recent, bar, name = {**others.histories, **market.histories}, market.bar, valuation.summary["name"]
        self.archive.catch_up(recent, bar, patience)
        source = valuation.marker, others, self.archive.generation
        prepared = self._prepared.get(name)
        if prepared is None or prepared.source != source:
            merged = replace(market, histories=recent, day_closes={**others.day_closes, **market.day_closes})
            past = replace(merged, histories={it: self.archive.whole(it, bar, recent[it]) for it in recent})
            test = StressTest(valuation, past)
            cut = [
                symbol
                for symbol in test.symbols
                if symbol in recent and len(recent[symbol].periods) >= STORED_BARS
                if not self.archive.reaches(symbol, bar, recent[symbol])
            ]
            note = f"No archive in reach has the older bars of {named(cut)} yet."
            prepared = self._prepared[name] = _Prepared(source, merged, past, test, (note,) * bool(cut))
        return prepared, quotes

    def _follow(self, valuation: Valuation, market: Market, asked: Collection[str]) -> tuple[Market, Quotes]:
        """The peers, and what has been asked about, unless a book holds them."""
        monitor = valuation.terms.monitor
        assert isinstance(monitor, Settings)
        self._registry = self._registry or Registry(redis_client(self._redis), self._redis.prefix)
        if self._prices is None or self._prices.settings is not monitor:
            self._prices = Prices(self._registry, monitor, market.bar, writes=False)
        watched = market.watched() if market.watched else frozenset()
        if self._peers[0] is not watched:
            self._peers = watched, other_peers(watched)
        now = [symbol for symbol in asked if symbol in watched]
        self._asked = dict.fromkeys([*now, *list(self._asked)[:_MOST_ASKED]])
        self._prices.follow({*self._peers[1], *self._asked} - market.histories.keys())
        return self._prices.market, self._prices.quotes


def _moved(requests: Iterable[Request]) -> set[str]:
    names = (symbol for it in requests if isinstance(it, Move) for symbol, _ in it.moves)
    return {spelling for name in names for spelling in spellings(name)}


def _together(first: Quotes, second: Quotes) -> Quotes:
    places = {**first.places, **{symbol: len(first.ts) + place for symbol, place in second.places.items()}}
    return Quotes(
        places, *(np.append(getattr(first, it), getattr(second, it)) for it in ("prices", "ts", "days"))
    )
