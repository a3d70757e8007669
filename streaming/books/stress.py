"""Stress tests and what-ifs of the books that a keeper has valued. They run in the thread that asks."""

import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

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
from bubblewatch.streaming.books.background import in_background
from bubblewatch.streaming.books.prices import Prices
from bubblewatch.streaming.connections import REDIS_ERRORS, UnreachableError, redis_client, redis_unreachable
from bubblewatch.streaming.state.registry import Registry

_MOST_ASKED = 500  # symbols that are followed because a question named them
_SMALL_BOOK = 200  # positions
_MOST_JOBS = 2
_ANSWERS_STAND_SECONDS = 120.0
Answer = TypeVar("Answer")


class _Prepared(NamedTuple):
    """A book with the prices of symbols that it does not hold, and with all the history at hand."""

    source: tuple[object, ...]
    market: Market
    past: Market
    test: StressTest
    notes: tuple[str, ...]


class BookStress:
    """Its host sets `archive`, if it can reach one. `patience` is the seconds to wait for long work."""

    def __init__(self, redis: RedisSettings) -> None:
        self.archive = ArchivedCloses(lambda: None, None)
        self._redis = redis
        self._registry: Registry | None = None
        self._prices: Prices | None = None
        self._peers: tuple[object, list[str]] = (None, [])
        self._asked: dict[str, None] = {}
        self._prepared: dict[str, _Prepared] = {}
        self._jobs: dict[Hashable, tuple[float, Future[Any]]] = {}  # with the time until which each stands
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
        test = prepared.test
        self._work(valuation, (test, *requests), lambda: [test.run(it, most=0) for it in requests], patience)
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

        def compared() -> WhatIf:
            quotes, name = _together(others, valuation.quotes), valuation.summary["name"]
            before = revalue(name, valuation.positions, prepared.market, terms, quotes=quotes)
            positions = after_orders(before, prepared.market, orders)
            markets = prepared.market, prepared.past
            return msgspec.convert(compare(before, positions, markets, requests, horizon), WhatIf)

        question = prepared.test, horizon, *orders, *requests
        return self._work(valuation, question, compared, patience)

    def _work(
        self, valuation: Valuation, question: Hashable, work: Callable[[], Answer], patience: float
    ) -> Answer:
        """A large book's takes seconds. So it is done once, in the background, and its answer stands a while."""
        if len(valuation.holdings) <= _SMALL_BOOK:
            return work()
        with self._lock:
            now = time.monotonic()
            self._jobs = {it: job for it, job in self._jobs.items() if now < job[0] or not job[1].done()}
            if (
                question not in self._jobs
                and sum(not job.done() for _, job in self._jobs.values()) < _MOST_JOBS
            ):
                self._jobs[question] = now + _ANSWERS_STAND_SECONDS, in_background("stress", work)
            _, job = self._jobs.get(question, (now, None))
        if job is None or not wait([job], patience).done:
            raise UnreachableError("the scenarios are still being worked out")
        return cast(Answer, job.result())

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
