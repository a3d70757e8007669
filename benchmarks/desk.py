"""The desk's API and page with 100,000 symbols, beside the same with 1,000 and beside a plain scan of Redis.

The worker's own code fills a real Valkey, and `bubblewatch serve` runs as a process of its own. Short
training and risk windows make the filling quick and leave a track's size as it is. A risk limit that nearly
every symbol breaches fills the alert history. Times are by the clock: medians, where a step repeats.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from bubblewatch.streaming.standalone.servers import ServerProcess, free_port
from tests.servers import Valkey, wait_until
from tests.streaming.rig import Bench

MONITOR = {"bars": ["1m"], "training_bars": 10, "risk_window": 10, "min_epm": 100.0}
PARTITIONS, BARS, LONG_BARS, MINUTE = 4, 14, 300, 60_000
LAST_BAR = 1_700_000_000_000
REQUESTS = {
    "overview": "overview",
    "closest 50, with 120 closes each": "symbols?state=quiet&sort=proximity&order=desc&closes=120",
    "search": "symbols?search=42",
    "last page by EPM": "symbols?sort=epm&offset={last}",
    "50 symbols, as the page asks": "symbols?closes=120&quotes=true",
    "the same by the day's change": "symbols?closes=120&quotes=true&sort=day",
    "one symbol": "symbol?symbol=S000000",
    "episodes": "episodes",
    "50 stories, with 120 closes each": "stories?closes=120",
    "heat map of 500": "heat-map?limit=500",
    "alerts of one symbol": "alerts?symbol=S000000",
}


def fill(valkey: Valkey, symbols: int) -> list[Bench]:
    """One symbol in 200 has a long history that ends in a bubble."""
    benches = [Bench(valkey.client(), number, **MONITOR) for number in range(PARTITIONS)]
    rng = np.random.default_rng(0)
    for first in range(0, symbols, 250):
        records = []
        for number in range(first, min(first + 250, symbols)):
            returns = rng.normal(0, 0.001, BARS if number % 200 else LONG_BARS)
            returns[250:] += 0.002
            path = enumerate((100 * np.exp(returns.cumsum())).tolist(), 1 - len(returns))
            records.append(
                [{"symbol": f"S{number:06}", "ts": LAST_BAR + i * MINUTE, "price": p} for i, p in path]
            )
        benches[first // 250 % PARTITIONS].feed(records).save()
    return benches


def seconds(action: Callable[[], object], rounds: int = 1) -> float:
    taken = []
    for _ in range(rounds):
        start = time.perf_counter()
        action()
        taken.append(time.perf_counter() - start)
    return statistics.median(taken)


def follow_a_bar(benches: list[Bench], desk: httpx.Client) -> float:
    """Every symbol closes a bar at once: the time from the last checkpoint until the API has them all."""

    def oldest() -> str:
        return str(desk.get("symbols?sort=ts&limit=1").json()["items"][0]["ts"])

    before = oldest()
    for bench in benches:
        names = bench.partition.pipeline.table.names
        if ticks := [[{"symbol": name, "ts": LAST_BAR + MINUTE, "price": 100.0}] for name in names]:
            bench.feed(ticks)
    for bench in benches:
        bench.save()
    return seconds(lambda: wait_until(lambda: oldest() > before, 120, interval=0.02))


def browse(address: str, rounds: int) -> dict[str, float]:
    if not (chromium := shutil.which("chromium")):
        return {}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"]).new_page()

        def load(view: str, selector: str) -> None:
            page.goto("about:blank")
            page.goto(f"{address}/#/{view}", wait_until="commit")
            page.wait_for_function("selector => !!document.querySelector(selector)", arg=selector)

        return {
            "page: overview": seconds(partial(load, "", "a.symbol"), rounds),
            "page: a symbol's charts": seconds(
                partial(load, "symbol?symbol=S000000", "#charts path"), rounds
            ),
        }


def measure(folder: Path, symbols: int, rounds: int) -> tuple[dict[str, float], str]:
    """Seconds by step, and a line on what was loaded."""
    with Valkey(folder / str(symbols)) as valkey:
        benches, port = fill(valkey, symbols), free_port()
        address = f"http://127.0.0.1:{port}"
        command = [
            sys.executable,
            "-m",
            "bubblewatch.cli",
            "serve",
            "--redis",
            valkey.url,
            "--port",
            str(port),
        ]
        desk = httpx.Client(base_url=f"{address}/api/", timeout=60, trust_env=False)

        def is_ready() -> bool:
            try:
                return desk.get(f"{address}/readyz").is_success
            except httpx.TransportError:
                return False

        with closing(ServerProcess(command, folder / "serve.log")) as server:
            times = {"start until ready": seconds(lambda: server.wait_ready(is_ready, 300))}
            for name, request in REQUESTS.items():
                url = request.format(last=symbols - 50)
                times[name] = seconds(lambda url=url: desk.get(url).raise_for_status(), 5 * rounds)
            times |= browse(address, rounds)
            times["a bar closes for every symbol"] = follow_a_bar(benches, desk)
            resident = int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.pid)])) / 1024
            market, alerts = desk.get("overview").json()["market"], desk.get("alerts").json()["total"]
        scans = [valkey.client().hscan_iter(bench.store.keys.tracks, count=5000) for bench in benches]
        times["(one scan of the tracks in Redis)"] = seconds(lambda: list(map(dict, scans)))
    stories = market["rising"] + market["falling"]
    held = f"{market['symbols']:,} symbols, {stories:,} with a story, {alerts:,} alerts"
    return times, f"{held}: {resident:.0f} MB resident"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one tiny market, to check that this runs")
    parser.add_argument("--symbols", type=int, nargs="+", default=(1000, 100_000), help="the markets' sizes")
    arguments = parser.parse_args()
    sizes, rounds = ((250,), 1) if arguments.quick else (arguments.symbols, 3)
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(Path(folder), symbols, rounds) for symbols in sizes]
    print(f"{'milliseconds':36}", *(f"{symbols:>9,}" for symbols in sizes), f"{'ratio':>7}")
    for name in results[0][0]:
        taken = [times[name] for times, _ in results]
        print(f"{name:36}", *(f"{1000 * each:9,.1f}" for each in taken), f"{taken[-1] / taken[0]:7.1f}")
    print(*(line for _, line in results), sep="\n")


if __name__ == "__main__":
    main()
