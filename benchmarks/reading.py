"""The reader against pandas' plain readers, which check nothing, on a large long file."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks.timing import cpu_seconds
from bubblewatch.batch.reading import read_table, read_ticks

SYMBOLS = 1000


def write_files(folder: Path, rows: int) -> tuple[Path, Path]:
    rng, row = np.random.default_rng(0), np.arange(rows)
    steps = rng.normal(
        0, 0.005, (rows // SYMBOLS, SYMBOLS)
    )  # like prices, or the reader would not screen them
    table = pa.table(
        {
            "date": np.datetime64("1990-01-01") + row // SYMBOLS,
            "symbol": pa.array([f"S{number}" for number in range(SYMBOLS)]).take(row % SYMBOLS),
            "price": (100 * np.exp(steps.cumsum(axis=0))).round(2).ravel(),
            "volume": rng.integers(1, 100_000, rows),
        }
    )
    csv.write_csv(table, folder / "prices.csv", csv.WriteOptions(quoting_style="none"))
    parquet.write_table(table, folder / "prices.parquet")
    return folder / "prices.csv", folder / "prices.parquet"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 rows instead of ten million")
    rows = 100_000 if parser.parse_args().quick else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        text, columns = write_files(Path(folder), rows)
        peers = {
            text: partial(pd.read_csv, text, parse_dates=["date"]),
            columns: partial(pd.read_parquet, columns),
        }
        for path, peer in peers.items():
            readers = {
                "pandas": peer,
                "read_table": partial(read_table, path),
                "read_ticks": partial(read_ticks, path),
            }
            rounds = [[cpu_seconds(read) for read in readers.values()] for _ in range(2)]
            best = np.min(rounds, axis=0)
            for name, seconds in zip(readers, best, strict=True):
                ratio = seconds / best[0]
                print(f"{path.suffix:9}{name:11}{rows:,} rows {seconds:6.2f} s of CPU {ratio:5.2f} x pandas")


if __name__ == "__main__":
    main()
