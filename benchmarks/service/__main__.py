"""`python -m benchmarks.service [throughput] [latency] [scale] [--quick]`. Wall-clock: use a quiet machine."""

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.service.stage import START, VOLATILITY, deployment, run_contender, run_peer, train
from tests.servers import ApacheKafka, Valkey
from tests.streaming.rig import Rig

NewRig = Callable[[], Rig]


def one_tick_a_record(new_rig: NewRig, symbols: int, ticks_a_bar: int, repeats: int) -> tuple[float, float]:
    """Prints the three rates, and returns the worker's and Quix's."""
    rounds = 300 if repeats > 1 else 60
    ticks, quix_ticks = rounds * symbols, 60 * symbols
    rates: dict[str, list[float]] = {"bare": [], "worker": [], "quix": []}
    with new_rig() as rig:
        # From the middle of a bar, so that a bar closes for every `ticks_a_bar` ticks.
        shape = {"ticks_a_bar": ticks_a_bar, "records_a_symbol": rounds, "ticks_a_record": 1}
        run_peer(rig, "load", symbols=symbols, start=START + 30_000, **shape)
        for repeat in range(repeats):
            rates["bare"].append(ticks / run_contender(rig, "bare", ticks))
            train(rig, symbols)
            rates["worker"].append(ticks / run_contender(rig, "worker", ticks))
            own = {"group": f"{rig.settings.kafka.group}-quix{repeat}", "folder": str(rig.folder / "quix")}
            rates["quix"].append(
                quix_ticks / run_peer(rig, "running_sum", ticks=quix_ticks, **own)["seconds"]
            )
    bare, worker, quix = map(statistics.median, rates.values())
    print(
        f"1 tick a record, {ticks_a_bar} a bar: bare {bare:,.0f}/s, Quix {quix:,.0f}/s, worker {worker:,.0f}/s"
    )
    print(f"    {worker / bare:.0%} of the bare loop (target 75%), {worker / quix:.2f} times Quix (target 2)")
    return worker, quix


def arrays(new_rig: NewRig, symbols: int, ticks_a_bar: int, repeats: int, quix: float) -> None:
    with new_rig() as rig:
        run_peer(
            rig, "load", symbols=symbols, ticks_a_bar=ticks_a_bar, records_a_symbol=1, ticks_a_record=1000
        )
        seconds = []
        for _ in range(repeats):
            train(rig, symbols)
            seconds.append(run_contender(rig, "worker", symbols))
    rate = 1000 * symbols / statistics.median(seconds)
    print(
        f"1,000 a record, {ticks_a_bar} a bar: worker {rate:,.0f}/s, {rate / quix:.1f} times Quix (target 20)"
    )


def latency(new_rig: NewRig, symbols: int, half_load: int, seconds: int) -> None:
    """The ticks' time runs faster than the clock, so that a bar closes every few seconds.

    A tenth of the market is running up, which makes some thirty alerts a bar.
    """
    run_up = 1.2 * VOLATILITY
    for rate, within in (
        (half_load, math.inf),
        (half_load, 1.0),
        (half_load, 0.0),
        (half_load * 2 // 3, 1.0),
    ):
        a_round = symbols / rate  # seconds in which every symbol ticks once
        closing = min(max(within, a_round), 60 * a_round)
        stagger = 1 + round(1000 * (closing / a_round - 1))
        with new_rig() as rig:
            train(rig, symbols, run_up)
            rig.start_worker().ready()
            market = {"symbols": symbols, "ticks_a_bar": 60, "run_up": run_up, "stagger": stagger}
            result = run_peer(rig, "latency", rate=rate, seconds=seconds, **market)
        print(f"Latency at {result['rate']:,.0f} ticks/s, all bars closing within {closing:.2f} s:")
        # The first bar after a backfill announces every episode that the history left open.
        for name, first in (("later bars", False), ("the first bar", True)):
            if delays := [delay for bar, delay in result["delays"] if (bar == 0) == first]:
                median, p99 = np.percentile(delays, [50, 99])
                print(
                    f"    {name}: {len(delays)} alerts, median {median:.0f} ms, p99 {p99:.0f} ms (target 100)"
                )


def scale(new_rig: NewRig, sizes: tuple[int, ...], ticks: int, soak_rounds: int) -> None:
    """The cost of a tick within a bar, time to be ready, memory a symbol, and memory while bars keep closing."""
    with new_rig() as rig:
        train(rig, 0)
        ready, resident = start_worker(rig)
        baseline = resident()
        print(f"No symbols: ready in {ready:.1f} s, {baseline / 1e6:.0f} MB")
    for symbols in sizes:
        with new_rig() as rig:
            train(rig, symbols)
            load = partial(run_peer, rig, "load", symbols=symbols, ticks_a_record=1)
            load(ticks_a_bar=ticks, records_a_symbol=ticks // symbols)
            bare, worker = (1e6 * run_contender(rig, name, ticks) / ticks for name in ("bare", "worker"))
            print(
                f"{symbols:,} symbols: a tick takes {worker:.1f} µs, {worker / bare:.2f} times the bare loop's"
            )
            ready, resident = start_worker(rig)
            each, stored = (
                (resident() - baseline) / symbols,
                rig.redis.info("memory")["used_memory"] / symbols,
            )
            print(f"    ready in {ready:.1f} s; {each:,.0f} bytes each, {stored:,.0f} in Redis")
            soak, bars = [], sizes[-1] // symbols
            for round_ in range(soak_rounds):
                load(ticks_a_bar=2, records_a_symbol=2 * bars, start=START + (1 + round_ * bars) * 60_000)
                rig.drain(timeout=600)
                soak.append(f"{resident() / 1e6:.0f}")
            print(f"    MB after each {bars * symbols:,} further bars: {', '.join(soak)}", flush=True)


def start_worker(rig: Rig) -> tuple[float, Callable[[], float]]:
    """The seconds until it is ready, and a gauge of its resident bytes."""
    began = time.perf_counter()
    worker = rig.start_worker().ready()
    return time.perf_counter() - began, partial(worker.metric, "process_resident_memory_bytes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["throughput", "latency", "scale"])
    parser.add_argument("--quick", action="store_true", help="a tiny version, whose figures mean nothing")
    parser.add_argument(
        "--rate", type=int, help="ticks a second for the latency; by default half the worker's most"
    )
    options = parser.parse_args()
    symbols, repeats = (200, 1) if options.quick else (5000, 3)
    with (
        tempfile.TemporaryDirectory() as name,
        ApacheKafka(Path(name, "kafka"), full_speed=not options.quick) as kafka,
        Valkey(Path(name, "valkey")) as valkey,
    ):
        new_rig, rate = partial(deployment, kafka, valkey, Path(name)), options.rate
        if "throughput" in options.parts or ("latency" in options.parts and not rate):
            for ticks_a_bar in (60,) if options.quick else (300, 60):
                most, quix = one_tick_a_record(new_rig, symbols, ticks_a_bar, repeats)
                arrays(new_rig, symbols, ticks_a_bar, repeats, quix)
            rate = rate or (10_000 if options.quick else int(most / 2))
        if "latency" in options.parts:
            latency(new_rig, symbols, rate, 1 if options.quick else 36)
        if "scale" in options.parts:
            scale(new_rig, *(((200,), 2000, 2) if options.quick else ((1000, 5000, 100_000), 1_000_000, 6)))


main()
