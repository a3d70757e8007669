"""The prices to score on."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bubblewatch.batch.reading import read_series
from bubblewatch.engine import InputError
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Floats, Integers


class Prices(NamedTuple):
    symbol: str
    times: Integers
    closes: Floats


def read_prices(files: list[Path]) -> Iterator[Prices]:
    """Prices above zero. A file without dates is taken to be daily."""
    for file in files:
        try:
            found = read_series(file)
        except InputError as error:
            raise SystemExit(str(error)) from None
        for symbol, reason in found.failures.items():
            print(f"{symbol} is left out: {reason}")
        for symbol, series in found.series.items():
            kept = series[series > 0]
            times = np.array(kept.index.values, "datetime64[ms]" if found.dated else np.int64).astype(
                np.int64
            )
            yield Prices(
                symbol, times if found.dated else DAY * np.arange(len(kept)), kept.to_numpy(np.float64)
            )


def simulated_prices() -> Iterator[Prices]:
    for seed in range(8):
        steps = 0.02 * np.random.default_rng(seed).standard_t(4, 4000)
        yield Prices(f"S{seed}", DAY * np.arange(len(steps)), np.exp(np.cumsum(steps)))
