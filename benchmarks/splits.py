"""The split screen on adjusted prices: the real jumps that it removes, and the planted splits that it finds.

Beside it is the screen that looks at the jump alone: 15 usual moves, and within 5% of a ratio.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scoreboard.prices import read_prices, simulated_prices
from bubblewatch.engine import Monitor
from bubblewatch.engine.numerics.periods import to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.ticks.screening import DWARFS, SPLIT_RATIOS, SPLIT_TOLERANCE

RATIOS = {"2-for-1": 2.0, "3-for-1": 3.0, "10-for-1": 10.0, "1-for-2": 0.5, "1-for-10": 0.1}
BARS_A_SPLIT = 500


def suspected(times: Integers, closes: Floats) -> Integers:
    alerts = Monitor(row_label="row").update_many("series", times, closes)
    return np.searchsorted(times, [to_milliseconds(it.ts) for it in alerts if it.kind == "suspected_split"])


def by_jump_alone(closes: Floats, bars: Integers, ratio: float) -> int:
    """How many of these bars, with a split of this ratio planted on each, would be taken for one."""
    moves = pd.Series(closes).diff().abs().replace(0, np.nan)
    usual = (
        moves.ewm(alpha=0.05, ignore_na=True, min_periods=5).mean().to_numpy()[bars - 1] / closes[bars - 1]
    )
    before, after = closes[bars - 1], closes[bars] / ratio
    jumps, later = np.abs(np.log(after / before)), closes[bars + 1] / ratio
    near = (np.abs(np.exp(jumps)[:, np.newaxis] / SPLIT_RATIOS - 1) <= SPLIT_TOLERANCE).any(axis=1)
    holds = np.abs(np.log(later / before)) >= np.abs(np.log(later / after))
    return int((near & holds & (jumps >= DWARFS * usual)).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="of closes that are adjusted for splits")
    parser.add_argument("--quick", action="store_true", help="a few simulated series in place of files")
    given = parser.parse_args()
    rng, counts = np.random.default_rng(0), Counter[tuple[str, str]]()
    for _, times, closes in simulated_prices() if given.quick else read_prices(given.files):
        counts["real jumps", "screen"] += len(suspected(times, closes))
        counts["real jumps", "jump alone"] += by_jump_alone(closes, np.arange(1, len(closes) - 1), 1.0)
        firsts = np.arange(30, len(closes) - BARS_A_SPLIT, BARS_A_SPLIT)
        bars = firsts + rng.integers(0, BARS_A_SPLIT - 30, len(firsts))
        ratios = rng.choice(list(RATIOS.values()), len(bars))
        factors = np.ones(len(closes))
        factors[bars] = ratios
        found = np.isin(bars, suspected(times, closes / np.cumprod(factors)))
        for name, ratio in RATIOS.items():
            counts[name, "of"] += int((ratios == ratio).sum())
            counts[name, "screen"] += int(found[ratios == ratio].sum())
            counts[name, "jump alone"] += by_jump_alone(closes, bars[ratios == ratio], ratio)
    print("taken for splits:")
    print(pd.Series(counts).unstack(fill_value=0).to_string())


if __name__ == "__main__":
    main()
