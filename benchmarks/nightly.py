"""A whole nightly run against pyexuber's wild bootstrap, its memory, and how right its verdicts are.

Run as `python -m benchmarks.nightly [--symbols N] [--archive] [--quick]`. The run is the real command,
on random walks of 1,000 bars. One in fifty ends in a bubble. Times are processor time.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy starts its threads

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import exuber
import numpy as np
import pandas as pd
from kafka import TopicPartition

from benchmarks.timing import cpu_seconds
from bubblewatch.batch.nightly.archive.parquet import open_archive
from bubblewatch.batch.nightly.sources import ArchiveSource
from bubblewatch.engine import Settings
from bubblewatch.schemas.sections.nightly import NightlySettings
from bubblewatch.streaming.connections import kafka_consumer
from bubblewatch.streaming.nightly import LiveService
from tests.batch.nightly.markets import Tape, bubble, days, play, walk
from tests.servers import ApacheKafka, Noida, Valkey
from tests.servers.maven import why_no_apache_kafka
from tests.streaming.rig import Rig

TARGET, ARCHIVE_TARGET = 20, 20
PLANTED_EVERY, RUN_BARS = 50, 60


@dataclass(frozen=True)
class Run:
    cpu: float
    wall: float
    megabytes: float
    results: dict[str, Any]


def prices(number: int, bars: int) -> np.ndarray:
    return walk(bars, number) if number % PLANTED_EVERY else bubble(bars, number, bars - RUN_BARS, RUN_BARS)


def nightly(folder: Path, symbols: int, bars: int, draws: int) -> Run:
    frame = pd.DataFrame({f"S{number}": prices(number, bars) for number in range(symbols)})
    frame.set_axis(pd.to_datetime(days(bars), unit="ms")).rename_axis("date").reset_index().to_parquet(
        file := folder / "prices.parquet"
    )
    flags = ["--prices", str(file), "--out", str(folder), "--draws", str(draws)]
    started = time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-m", "bubblewatch.cli", "nightly", *flags], stdout=subprocess.DEVNULL
    ) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit(f"the run failed: {json.loads((folder / 'results.json').read_text())['parts']}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    results = json.loads((folder / "results.json").read_text())
    return Run(usage.ru_utime + usage.ru_stime, time.monotonic() - started, megabytes, results)


def peer_seconds(number: int, bars: int, draws: int) -> float:
    y, started = np.log(prices(number, bars)), time.process_time()
    exuber.radf_wb_cv(y, nboot=draws, dist_rad=True, seed=number)
    return time.process_time() - started


def print_verdicts(results: dict[str, Any], bars: int) -> None:
    def planted(each: dict[str, Any]) -> bool:
        return int(each["symbol"][1:]) % PLANTED_EVERY == 0

    symbols, episodes = results["symbols"], results["episodes"]
    found = [planted(each) for each in symbols if each["verdict"] == "explosive"]
    draws = np.mean([each["tests"]["gsadf"]["draws"] for each in symbols])
    print(
        f"Explosive symbols: {sum(found)} of {sum(map(planted, symbols))} planted, and {found.count(False)} "
        f"others; {draws:.0f} draws a symbol on average"
    )
    began = pd.Timestamp(days(bars)[-RUN_BARS], unit="ms").isoformat()
    true = np.array([planted(e) and e["direction"] == "up" and e["last"] > began for e in episodes], bool)
    confirmed = np.array([each["verdict"] == "confirmed" for each in episodes], bool)
    print(
        f"Episodes confirmed: {confirmed[true].sum()} of {true.sum()} in planted bubbles, and "
        f"{confirmed[~true].sum()} of {(~true).sum()} others"
    )
    for rate in results["alert_rates"]:
        print(
            f"{rate['kind']} alerts: {rate['alerts']}, and {rate['expected_alerts']:.0f} expected without bubbles"
        )


def print_archive_costs(folder: Path, symbols: int, bars: int, quick: bool) -> None:
    """From a real broker, as the workers publish, beside kafka-python's `poll` reading the same and no more."""
    tape, count = Tape().configure(), symbols * bars
    for number in range(symbols):
        tape.trade(f"S{number}", prices(number, bars))
    broker = Noida if quick or why_no_apache_kafka() else ApacheKafka
    with (
        broker(folder / "kafka") as kafka,
        Valkey(folder / "valkey") as valkey,
        Rig(kafka.address, valkey.url, folder) as rig,
        closing(LiveService(rig.settings)) as live,
    ):
        play(rig, tape)
        writing = []
        for attempt in range(1 if quick else 4):  # the first warms the broker's caches, and our kernels
            with open_archive(folder / f"archive-{attempt}") as archive:
                source = ArchiveSource(archive, live, Settings())
                writing.append(cpu_seconds(partial(source.archive, lambda done, total: None)))
        started = time.process_time()
        source.tracks(NightlySettings(), folder)
        source.check(lambda done, total: None)
        replaying = time.process_time() - started
        size = sum(it.stat().st_size for it in archive.files("bars"))
        peer = poll_seconds(rig, count)
    if source.findings or archive.manifest.rows["bars"] != count:
        raise SystemExit(f"an honest record was not archived whole: {source.findings[:1]}")
    print(
        f"Archive of {count:,} bars on {broker.__name__}, each: {1e6 * np.median(writing[-3:]) / count:.1f} us to "
        f"fetch and write (target {ARCHIVE_TARGET}; kafka-python's poll alone takes {1e6 * peer / count:.1f}), "
        f"{1e6 * replaying / count:.0f} us to read and replay, {size / count:.0f} bytes"
    )


def poll_seconds(rig: Rig, count: int) -> float:
    with closing(kafka_consumer(rig.settings.kafka)) as consumer:
        consumer.assign([TopicPartition(rig.settings.kafka.bars_topic, 0)])
        consumer.seek_to_beginning()
        started, deadline = time.process_time(), time.monotonic() + 600
        while count > 0 and time.monotonic() < deadline:
            count -= sum(map(len, consumer.poll(200).values()))
        return time.process_time() - started


def print_run_costs(folder: Path, symbols: int, bars: int, draws: int, quick: bool) -> None:
    # The small run also fills the caches of kernels and boundaries.
    sizes = [symbols] if quick else [max(symbols // 10, 1), symbols]
    peer, runs, sample = [], [], 1 if quick else 3
    for size in sizes:
        runs.append(nightly(folder, size, bars, draws))
        peer += [peer_seconds(len(peer) + number, bars, draws) for number in range(sample)]
    for size, run in zip(sizes, runs, strict=True):
        print(
            f"{size:,} symbols of {bars:,} bars, {draws} draws: {run.cpu:.0f} s of processor time, "
            f"{run.wall:.0f} s on {os.cpu_count()} cores, {run.megabytes:,.0f} MB at the peak"
        )
    ours, theirs = runs[-1].cpu / symbols, float(np.median(peer))
    outcome = "not judged" if quick else "met" if theirs >= TARGET * ours else "MISSED"
    print(
        f"A symbol: {ours:.3f} s for the whole run, {theirs:.2f} s for pyexuber's bootstrap (median of "
        f"{len(peer)}): {theirs / ours:.1f}x, target {TARGET}: {outcome}"
    )
    print_verdicts(runs[-1].results, bars)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    parser.add_argument("--archive", action="store_true", help="measure the archive alone")
    parser.add_argument("--quick", action="store_true", help="a tiny version, to see that it runs")
    options = parser.parse_args()
    symbols, bars, draws = (4, 200, 99) if options.quick else (options.symbols, 1000, 499)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if not options.archive:  # first, since a child's peak memory starts at that of this process
            print_run_costs(folder, symbols, bars, draws, options.quick)
        print_archive_costs(folder, min(symbols, 200), bars, options.quick)


if __name__ == "__main__":
    main()
