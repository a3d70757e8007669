"""Partitions written by the worker's own code, for a keeper to read."""

import numpy as np
import pandas as pd

from bubblewatch.schemas.sections.books import BookLimits, BookSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.books.store import BookStore
from tests.streaming.rig import Bench


def milliseconds(time):
    return pd.Timestamp(time).value // 10**6


class Service:
    """Three partitions, of daily bars unless others are given."""

    def __init__(self, valkey, bars=("1d",), **monitor):
        self.valkey, self.client = valkey, valkey.client()
        self.benches = [Bench(self.client, number, bars=list(bars), **monitor) for number in range(3)]
        self.store = BookStore(self.client, "bubblewatch")

    def bench(self, symbol):
        return self.benches[sum(symbol.encode()) % 3]

    def close(self, prices):
        """Send these closes, and close their bars."""
        for symbol, closes in prices.items():
            if ticks := [
                {"symbol": symbol, "ts": milliseconds(day), "price": p} for day, p in closes.dropna().items()
            ]:
                pipeline = self.bench(symbol).feed([ticks]).partition.pipeline
                pipeline.advance(
                    np.array([pipeline.table.slots[symbol]]), np.array([ticks[-1]["ts"] + 86_402_000])
                )
        for bench in self.benches:
            bench.save()

    def tick(self, time, **prices):
        """Twice, so that a jump is believed."""
        for symbol, price in prices.items():
            ticks = [{"symbol": symbol, "ts": milliseconds(time) + later, "price": price} for later in (0, 1)]
            self.bench(symbol).feed(ticks).save()

    def keeper(self, settings=None, **limits):
        books = BookSettings(limits=(BookLimits(**limits),), **(settings or {}))
        return BookKeeper(RedisSettings(url=self.valkey.url), books)

    def alerts(self):
        return [(alert.kind, alert.book, alert.name) for alert in reversed(self.store.alerts(100))]


def books_of(keeper):
    keeper.refresh()
    assert keeper.problem is None
    return keeper.books
