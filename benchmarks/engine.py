"""The engine alone, with default settings: ticks into bars, closed bars against scipy, and memory."""

import argparse
import os
import subprocess
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq

from benchmarks.timing import cpu_seconds
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.ticks.buffers import CLOSED

START, MINUTE = 1_699_999_980_000, 60_000
BATCH = 20_000
WINDOW = Settings().risk_window


def pipeline_of(symbols: int) -> Pipeline:
    pipeline = Pipeline(Settings())
    for number in range(symbols):
        pipeline.table.add(f"SYMBOL-{number}")
    return pipeline


def feed(pipeline: Pipeline, slots: Integers, ts: Integers, prices: Floats) -> None:
    for first in range(0, len(ts), BATCH):
        part = slice(first, first + BATCH)
        pipeline.ingest(slots[part], ts[part], prices[part], ts[part], ts[part], prices[part])
        if pipeline.take().rejects:
            raise RuntimeError("the benchmark's ticks were refused")


def tick_costs(symbols: int, ticks: int, duration: int) -> Iterator[float]:
    """Seconds a tick in rounds of `duration` ms. Symbols come in random order, the worst for the caches."""
    rng, pipeline = np.random.default_rng(0), pipeline_of(symbols)
    slots, prices = rng.integers(0, symbols, ticks), rng.normal(100, 0.03, ticks).round(2)
    ts = START + np.arange(ticks) * duration // ticks
    feed(pipeline, slots, ts, prices)
    for number in range(1, 8):
        yield cpu_seconds(partial(feed, pipeline, slots, ts + number * duration, prices)) / ticks


def one_bar_each(closes: Floats, number: int) -> Rows:
    closed = np.zeros(len(closes), CLOSED)
    closed["slot"], bars = np.arange(len(closes)), closed["bar"]
    bars["start"] = bars["ts"] = START + number * MINUTE
    bars["close"], bars["adjustment"], bars["ticks"] = closes, 1.0, 1
    return closed


def brentq_index(returns: Floats) -> float:
    """A tight use of scipy: a narrow bracket about the normal law's root, and ten digits."""
    losses, normal = -returns, 2 * returns.sum() / (returns @ returns)
    return 1 / float(brentq(lambda a: np.expm1(a * losses).sum() / a, normal / 2, normal * 2, rtol=1e-10))


def seconds_a_bar(symbols: int) -> tuple[float, float]:
    """The engine's and scipy's. Each symbol repeats its window, whose mean is positive, so the index exists."""
    rng, pipeline = np.random.default_rng(0), pipeline_of(symbols)
    shocks = rng.standard_t(5, (symbols, WINDOW))
    shocks = (shocks - shocks.mean(axis=1, keepdims=True)) / shocks.std(axis=1, keepdims=True)
    # Sharpe ratios of a bubble-free window whose mean happens to be positive.
    returns = 0.001 * (shocks + np.abs(rng.standard_normal((symbols, 1))) / WINDOW**0.5 + 1e-3)
    closes, ours, scipys, sample = np.full(symbols, 100.0), [], [], returns[:200]
    for number in range(2 * WINDOW):
        closes *= 1 + returns[:, number % WINDOW]
        ours.append(cpu_seconds(partial(pipeline.assess, one_bar_each(closes, number))))
        pipeline.take()
        if number >= WINDOW:  # in turns, so that both meet the same machine
            scipys.append(cpu_seconds(lambda: [brentq_index(row) for row in sample]))
    indexes = pipeline.table.tracks.rows["risk"]["as_index"][: len(sample), 0]
    np.testing.assert_allclose(indexes, [brentq_index(row) for row in sample], rtol=1e-7)
    return float(np.mean(ours[WINDOW:])) / symbols, float(np.mean(scipys)) / len(sample)


def resident_bytes() -> int:
    command = ["ps", "-o", "rss=", "-p", str(os.getpid())]
    return 1024 * int(subprocess.run(command, capture_output=True, check=True).stdout)


def bytes_a_symbol(symbols: int) -> float:
    """The growth of the resident set, once every symbol has had ticks and every page of its windows is written."""
    ones = np.ones(symbols, np.int64)
    feed(pipeline_of(1), ones[:3] - 1, START + MINUTE * np.arange(3), np.ones(3))  # loads the kernels
    before, pipeline = resident_bytes(), pipeline_of(symbols)
    for number in range(4):
        feed(pipeline, np.arange(symbols), ones * (START + number * MINUTE), np.full(symbols, 100.0 + number))
    for window in pipeline.table.tracks[1:]:
        window[:symbols] = 1
    return (resident_bytes() - before) / symbols


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a twentieth of the symbols and ticks")
    shrink = 20 if parser.parse_args().quick else 1
    few, usual, many, ticks = (size // shrink for size in (1_000, 5_000, 100_000, 5_000_000))

    print(f"memory at {many:,} symbols: {bytes_a_symbol(many):,.0f} bytes a symbol and width")
    rate = 1e-6 / min(tick_costs(usual, ticks, MINUTE))
    print(f"ticks into bars at {usual:,} symbols, {ticks // usual:,} a bar: {rate:.1f} million a second")
    sizes = (few, usual, many // 5, many)
    interleaved = list(zip(*(tick_costs(size, ticks // 2, MINUTE // 10) for size in sizes), strict=True))
    for symbols, cost in zip(sizes, np.min(interleaved, axis=0), strict=True):
        print(f"a tick within a bar at {symbols:,} symbols: {1e9 * cost:.1f} ns")
    ours, scipys = seconds_a_bar(usual)
    print(f"a closed bar: {ours * 1e6:.2f} us; brentq: {scipys * 1e6:.1f} us; 1/{scipys / ours:.1f}")


if __name__ == "__main__":
    main()
