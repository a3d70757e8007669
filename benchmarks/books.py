"""Marking and revaluing a book of 5,000 positions in the live service, beside its value at risk alone in pandas.

The worker's own code fills a real Valkey with daily bars on four partitions. The symbols follow three calendars,
and a fifth of the positions are in euros. Times are medians over the rounds. They include reading
Redis and judging the limits, but not the list of positions, which is made when someone asks for it.
"""

import argparse
import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.valuation import revalue
from bubblewatch.schemas.books import Position
from bubblewatch.schemas.sections.books import BookLimits, BookSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.books.keeper import BookKeeper
from bubblewatch.streaming.books.store import BookStore
from tests.batch.risk.markets import QUANTILE, book_gains, volatility, walks
from tests.servers import Valkey
from tests.streaming.rig import Bench

PARTITIONS, BARS = 4, 256


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """By the clock, and of this process's processor time."""
    gc.collect()  # the workers' garbage is in this process too
    start, used = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - start, time.process_time() - used


def close_bars(benches: list[Bench], prices: pd.DataFrame) -> None:
    times = prices.index.as_unit("ms").asi8.tolist()
    for number, bench in enumerate(benches):
        records = [
            [{"symbol": symbol, "ts": ts, "price": p} for ts, p in zip(times, closes, strict=True) if p == p]
            for symbol, closes in prices.iloc[:, number::PARTITIONS].to_dict("list").items()
        ]
        for first in range(0, len(records), 100):
            bench.feed(records[first : first + 100]).save()
        pipeline = bench.partition.pipeline
        slots = pipeline.table.all_slots()
        pipeline.advance(slots, np.full(len(slots), times[-1] // DAY * DAY + DAY + 2000))
        bench.save()


def send_ticks(benches: list[Bench], prices: pd.Series, ts: int) -> None:
    for number, bench in enumerate(benches):
        ticks = [
            {"symbol": symbol, "ts": ts, "price": p} for symbol, p in prices.iloc[number::PARTITIONS].items()
        ]
        bench.feed(ticks).save()


def mark_in_memory(keeper: BookKeeper) -> object:
    [kept] = keeper.kept.values()
    return kept.valuation.marked(kept.valuation.quotes, breached=(), traded_pnl=0.0).summary


def revalue_in_memory(keeper: BookKeeper) -> object:
    [kept] = keeper.kept.values()
    terms, quotes = kept.valuation.terms, kept.valuation.quotes
    return revalue("book", kept.held.positions, kept.market, terms, quotes=quotes).summary


def in_pandas(prices: pd.DataFrame, units: pd.Series, in_euros: list[str]) -> float:
    dollars = prices * np.where(prices.columns.isin(in_euros), prices[["EURUSD"]], 1.0)
    return QUANTILE * volatility(book_gains(dollars, dollars[units.index].iloc[-1] * units))


def measure(valkey: Valkey, count: int, rounds: int) -> dict[str, np.ndarray]:
    symbols = [f"S{number:04}" for number in range(count)]
    prices = walks(" ".join([*symbols, "EURUSD"]), days=BARS + rounds, drift=0.001)
    holidays = np.zeros(prices.shape, bool)
    for calendar in range(3):
        holidays[5 + 9 * calendar : BARS - 1 : 30, calendar:count:3] = True
    prices = pd.DataFrame(np.where(holidays, np.nan, prices), prices.index, prices.columns)
    units = pd.Series(np.random.default_rng(0).integers(-300, 1000, count) + 0.5, symbols)
    in_euros = symbols[::5]
    currencies = dict.fromkeys(in_euros, "EUR")
    positions = [Position(name, size, currency=currencies.get(name)) for name, size in units.items()]

    benches = [
        Bench(valkey.client(), number, bars=["1d"], bad_print_factor=0) for number in range(PARTITIONS)
    ]
    close_bars(benches, prices[:BARS])
    store = BookStore(valkey.client(), "bubblewatch")
    store.replace(positions)
    settings = (
        RedisSettings(url=valkey.url),
        BookSettings(limits=(BookLimits(max_value_at_risk=1, max_day_loss="50%", max_position_share=0.5),)),
    )
    keeper = BookKeeper(*settings)
    keeper.refresh()  # loads the kernels

    taken: dict[str, list[tuple[float, float]]] = {}
    for end in range(BARS + 1, BARS + rounds + 1):
        opens_at = prices.index[end - 1].value // 10**6
        for turn, factor in enumerate((0.99, 1.01)):
            send_ticks(benches, factor * prices.iloc[end - 1], opens_at + turn)
            name = "marking, after every symbol ticks" if turn else "after every symbol opens a day"
            taken.setdefault(name, []).append(seconds(keeper.refresh))
        taken.setdefault("marking alone, prices in memory", []).append(
            seconds(lambda: mark_in_memory(keeper))
        )
        close_bars(benches, prices[end - 1 : end].shift(freq="1h"))
        steps = {
            "after every symbol closes a bar": keeper.refresh,
            "revaluing alone, prices in memory": lambda: revalue_in_memory(keeper),
            "when nothing has changed": keeper.refresh,
            "after the positions are replaced": lambda: (store.replace(positions), keeper.refresh()),
            "at the start, reading every window": BookKeeper(*settings).refresh,
        }
        for name, step in steps.items():
            taken.setdefault(name, []).append(seconds(step))
        known = prices[end - BARS : end]
        taken.setdefault("pandas", []).append(seconds(lambda known=known: in_pandas(known, units, in_euros)))
    [book] = keeper.books
    assert not book.unmeasured and np.isclose(
        book.value_at_risk, in_pandas(known, units, in_euros), rtol=1e-9
    )
    return {name: np.median(times, axis=0) for name, times in taken.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny book, to check that this runs")
    count, rounds = (20, 1) if parser.parse_args().quick else (5000, 5)
    with tempfile.TemporaryDirectory() as folder, Valkey(Path(folder)) as valkey:
        times = measure(valkey, count, rounds)
    peer = times.pop("pandas")
    print(f"{count:,} positions{'by the clock':>43}{'processor time':>24}")
    for name, taken in {"the value at risk alone, in pandas": peer, **times}.items():
        cells = (f"{1000 * it:11,.1f} ms {it / whole:6.2f} × " for it, whole in zip(taken, peer, strict=True))
        print(f"{name:36}{''.join(cells)}")


if __name__ == "__main__":
    main()
