"""`python -m benchmarks.service [PART...] [--quick]`. Most figures are wall-clock: use a quiet machine."""

import argparse
import signal
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.service.bars import bar_cost
from benchmarks.service.latency import Load, alert_delays
from benchmarks.service.stage import PARTITIONS, PROCESSOR, START, deployment, run_peer, run_worker, train
from tests.servers import ApacheKafka, Valkey, wait_until
from tests.streaming.rig import Rig


@dataclass(frozen=True)
class Plan:
    new_rig: Callable[[], Rig]
    symbols: int = 5000
    rounds: int = 600  # ticks of each symbol
    repeats: int = 3
    rate: int = 150_000
    bars: int = 8  # of each symbol, for the latency
    sizes: tuple[int, ...] = (1000, 100_000)


def load(rig: Rig, symbols: int, rounds: int, ticks_a_bar: int, **shape: Any) -> None:
    """From the middle of a bar, so that a bar closes for every `ticks_a_bar` ticks."""
    run_peer(
        rig,
        "load",
        **{"start": START + 30_000} | shape,
        symbols=symbols,
        rounds=rounds,
        ticks_a_bar=ticks_a_bar,
    )


def race(plan: Plan, title: str, ticks_a_bar: int, *, with_quix: bool = False, **shape: Any) -> Any:
    """Prints the times on one backlog. Returns the worker's µs a tick, by the clock and of processor."""
    ticks = plan.rounds * plan.symbols
    records, runs = ticks // shape.get("ticks_a_record", 1), defaultdict(list)
    with plan.new_rig() as rig:
        load(rig, plan.symbols, plan.rounds, ticks_a_bar, **shape)
        for repeat in range(plan.repeats):
            train(rig, plan.symbols)
            runs["the worker"].append((ticks, run_worker(rig, records)))
            runs["confluent-kafka"].append((ticks, run_peer(rig, "only_read", records=records)))
            if with_quix:
                own = {"group": f"{rig.settings.kafka.group}-{repeat}", "folder": str(rig.folder)}
                runs["Quix"].append((ticks // 10, run_peer(rig, "running_sum", ticks=ticks // 10, **own)))
    costs = {
        name: np.median(
            [[1e6 * it[kind] / count for kind in ("seconds", "processor")] for count, it in each], 0
        )
        for name, each in runs.items()
    }
    print(f"{title}, {ticks_a_bar} a bar:")
    for name, (wall, processor) in costs.items():
        ratios = "{:.2f} and {:.2f} times the worker's".format(*costs[name] / costs["the worker"])
        print(f"    {name}: {1e6 / wall:,.0f} ticks/s; {wall:.2f} µs, {processor:.2f} of processor: {ratios}")
    return costs["the worker"]


def throughput(plan: Plan) -> None:
    for ticks_a_bar in (300, 60):
        race(plan, "One tick per record", ticks_a_bar, with_quix=True)


def spellings(plan: Plan) -> None:
    plain = race(plan, "Four fields", 300)
    real = race(plan, "Seven fields, a quoted price and an ISO time", 300, real=True)
    print("    {:.2f} times as slow, and {:.2f} times the processor time".format(*real / plain))


def batches(plan: Plan) -> None:
    race(plan, "Batches of 20 records", 300, producer={"batch.num.messages": 20})
    race(plan, "No compression", 300, producer={"compression.type": "none"})
    race(plan, "Arrays of 100 ticks", 300, ticks_a_record=100)


def bars(plan: Plan) -> None:
    with plan.new_rig() as rig:
        bar_cost(rig, plan.symbols, 4 * plan.bars + 2)


def latency(plan: Plan) -> None:
    """The first runs only warm the broker up: while Java compiles, it alone takes hundreds of milliseconds."""
    for _ in range(plan.repeats):
        with plan.new_rig() as rig:
            alert_delays(rig, Load(plan.symbols, plan.rate, 60, plan.bars, False))
    for ticks_a_bar, at_once in product((300, 60), (False, True)):
        runs = []
        for _ in range(plan.repeats):
            with plan.new_rig() as rig:
                runs.append(alert_delays(rig, Load(plan.symbols, plan.rate, ticks_a_bar, plan.bars, at_once)))
        print(
            f"At {plan.rate:,} ticks/s, {ticks_a_bar} a bar, closing {'at once' if at_once else 'in turn'}, "
            f"a worker is {np.median([it.busy for it in runs]):.0%} busy:"
        )
        for name in ("later_bars", "first_bar", "shocks", "leaps", "broker"):
            if each := [delays for it in runs if (delays := getattr(it, name))]:
                median, p99 = np.percentile(pooled := np.concatenate(each), [50, 99])
                singly = ", ".join(f"{np.percentile(it, 99):.0f}" for it in each)
                print(
                    f"    {name}: {len(pooled)} delays, median {median:.0f} ms, p99 {p99:.0f} ms ({singly})",
                    flush=True,
                )


def workers(plan: Plan) -> None:
    """They are frozen while the backlog is written, so that both start on it together."""
    costs = defaultdict(list)
    for count in (1, 2) * plan.repeats:
        with plan.new_rig() as rig:
            rig.configure(kafka={"session_timeout_seconds": 300})
            train(rig, plan.symbols)
            running = [rig.start_worker("--instance-id", f"worker-{it}") for it in range(count)]
            for it in running:
                wait_until(
                    lambda it=it, share=PARTITIONS / count: it.metric("bubblewatch_partition_owned") == share,
                    240,
                )
            before = sum(it.metric(PROCESSOR) for it in running)
            for it in running:
                it.send_signal(signal.SIGSTOP)
            load(rig, plan.symbols, plan.rounds, 300)
            for it in running:
                it.send_signal(signal.SIGCONT)
            rig.drain()
            costs[count].append(sum(it.metric(PROCESSOR) for it in running) - before)
    one, two = (1e6 * np.median(it) / (plan.rounds * plan.symbols) for it in costs.values())
    print(
        f"One worker takes {one:.2f} µs of processor time a tick, and two {two:.2f}: {two / one:.2f} times",
        flush=True,
    )


def scale(plan: Plan) -> None:
    """The cost of a tick within a bar, the time to be ready, and memory."""
    ticks, costs = 2 * plan.rounds * plan.symbols, []
    for symbols in (0, *plan.sizes):
        with plan.new_rig() as rig:
            train(rig, symbols)
            began = time.perf_counter()
            worker = rig.start_worker().ready()
            ready, resident = time.perf_counter() - began, worker.metric("process_resident_memory_bytes")
            worker.close()
            stored = rig.redis.info("memory")["used_memory"]
            print(
                f"{symbols:,} symbols: ready in {ready:.1f} s, "
                f"{resident / 1e6:.0f} MB, and {stored / 1e6:.0f} in Redis"
            )
            if symbols:
                load(rig, symbols, ticks // symbols, ticks, start=START)
                runs = []
                for repeat in range(plan.repeats):
                    if repeat:
                        train(rig, symbols)
                    runs.append(list(run_worker(rig, ticks).values()))
                costs.append(1e6 * np.median(runs, 0) / ticks)
                wall, processor = costs[-1]
                print(
                    f"    a tick takes {wall:.2f} µs, and {processor:.2f} µs of the worker's processor",
                    flush=True,
                )
    print("The most symbols cost {:.2f} and {:.2f} times what the fewest do".format(*costs[-1] / costs[0]))


PARTS = {it.__name__: it for it in (throughput, spellings, batches, bars, latency, workers, scale)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="a tiny version, whose figures mean nothing")
    parser.add_argument("--rate", type=int, default=Plan.rate, help="ticks a second for the latency")
    parser.add_argument("--repeats", type=int, default=Plan.repeats)
    parser.add_argument("--rounds", type=int, default=Plan.rounds, help="ticks of each symbol in a backlog")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        ApacheKafka(Path(name, "kafka"), full_speed=not options.quick) as kafka,
        Valkey(Path(name, "valkey")) as valkey,
    ):
        new_rig = partial(deployment, kafka, valkey, Path(name))
        plan = Plan(new_rig, rounds=options.rounds, repeats=options.repeats, rate=options.rate)
        for part in options.parts:
            PARTS[part](Plan(new_rig, 200, 100, 1, 10_000, 2, (200,)) if options.quick else plan)


if __name__ == "__main__":
    main()
