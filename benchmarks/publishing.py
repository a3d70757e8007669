"""What `publish` and `backfill` cost a tick or a bar, beside a plain loop that sends one tick per record.

Each command runs in this process, against the embedded broker, after a first run that loads its kernels.
The figures are this process's processor time, reading the file included.
"""

import argparse
import contextlib
import io
import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import cpu_seconds
from bubblewatch.cli.main import main as bubblewatch
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.connections import kafka_producer
from bubblewatch.streaming.standalone.servers import embedded_broker

DAY, START = 86_400_000, 1_300_000_000_000


def market(symbols: int, steps: int) -> pd.DataFrame:
    walks = np.random.default_rng(0).normal(0, 0.01, (steps, symbols)).cumsum(0)
    return pd.DataFrame(
        {
            "symbol": np.tile([f"S{number:04}" for number in range(symbols)], steps),
            "ts": np.repeat(START + np.arange(steps) * DAY, symbols),
            "price": (100 * np.exp(walks)).round(2).ravel(),
        }
    )


def command(address: str, *arguments: object) -> None:
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            bubblewatch([*map(str, arguments), "--kafka", address])
        except SystemExit as end:
            assert not end.code, said.getvalue()


def plain_loop(address: str, ticks: pd.DataFrame) -> None:
    with contextlib.closing(kafka_producer(KafkaSettings(servers=address), linger_ms=5)) as producer:
        for tick in ticks.to_dict("records"):
            producer.send("ticks", json.dumps(tick).encode(), tick["symbol"].encode())
        producer.flush()


def jobs(address: str, folder: Path, ticks: pd.DataFrame) -> dict[str, Callable[[], None]]:
    table, messages = folder / "ticks.parquet", folder / "trades.jsonl"
    ticks.assign(ts=pd.to_datetime(ticks["ts"], unit="ms")).to_parquet(table)
    trades = ticks.rename(columns={"symbol": "s", "ts": "T"}).assign(e="trade", t=ticks.index, q="1")
    trades.assign(p=trades.pop("price").astype(str)).to_json(messages, orient="records", lines=True)
    return {
        "publish FILE": partial(command, address, "publish", table),
        "publish --feed binance": partial(command, address, "publish", messages, "--feed", "binance"),
        "backfill FILE": partial(command, address, "backfill", table, "--bar", "1d"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few thousand ticks")
    shapes, repeats = ([(10, 200)], 1) if parser.parse_args().quick else ([(100, 2000), (2000, 250)], 3)
    with tempfile.TemporaryDirectory() as name, embedded_broker(Path(name) / "broker") as broker:
        for job in jobs(broker.address, Path(name), market(2, 200)).values():
            job()
        for symbols, steps in shapes:
            ticks = market(symbols, steps)
            sample = ticks[:20_000]
            peer = cpu_seconds(partial(plain_loop, broker.address, sample)) / len(sample)
            print(
                f"{symbols:,} symbols of {steps:,} daily closes; the plain loop takes {peer * 1e6:.1f} µs a tick"
            )
            for title, job in jobs(broker.address, Path(name), ticks).items():
                cost = np.median([cpu_seconds(job) for _ in range(repeats)]) / len(ticks)
                print(f"  {title:24}{cost * 1e6:6.1f} µs, {peer / cost:4.1f} times as fast", flush=True)


if __name__ == "__main__":
    main()
