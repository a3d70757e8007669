"""Herding from up to ten million holdings rows: is the time linear in rows?

The peer is the plain pandas way to count trades, an outer merge of each period with the one before. It
looks for no splits, amendments or new identifiers, and measures nothing. Its counts check ours.
"""

import argparse
import contextlib
import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from benchmarks.timing import cpu_seconds
from bubblewatch.batch.herding import infer_trades, measure_herding, simulate_holdings
from bubblewatch.cli.main import main as bubblewatch

PERIODS, DENSITY = 20, 0.05
LINEAR = 1.2  # the most that the cost of a row may grow when rows grow tenfold


def merged_counts(holdings: pd.DataFrame) -> pd.DataFrame:
    numbered = holdings.assign(period=pd.factorize(holdings["period"], sort=True)[0])
    both = numbered.merge(
        numbered.assign(period=numbered["period"] + 1), "outer", ["period", "fund", "stock"]
    )
    both = both[both["period"].between(1, PERIODS - 1)]
    change = both["shares_x"].fillna(0) - both["shares_y"].fillna(0)
    return (
        both.assign(buys=change > 0, sells=change < 0).groupby(["period", "stock"])[["buys", "sells"]].sum()
    )


def herding(holdings: pd.DataFrame) -> None:
    measure_herding(infer_trades(holdings).counts)


def command(file: Path) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            bubblewatch(["herding", str(file), "--json"])
        except SystemExit as stop:
            if stop.code:
                raise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a hundredth of the rows, once")
    quick = parser.parse_args().quick
    print(f"{'rows':>12} {'library s':>10} {'µs a row':>9} {'pandas merge s':>15} {'command, CSV s':>15}")
    costs = []
    for rows in (10_000, 30_000, 100_000) if quick else (1_000_000, 3_000_000, 10_000_000):
        funds = round(np.sqrt(rows / PERIODS / DENSITY / 2.5))
        stocks = round(rows / PERIODS / DENSITY / funds)
        holdings = simulate_holdings(periods=PERIODS, stocks=stocks, funds=funds, density=DENSITY, rng=0)
        if not costs:
            ours, theirs = infer_trades(holdings, detect_splits=False).counts, merged_counts(holdings)
            if not ours[["buys", "sells"]].sum().equals(theirs.sum()):
                raise SystemExit("the counts differ from the peer's")
        contenders = partial(herding, holdings), partial(merged_counts, holdings)
        timings = [list(map(cpu_seconds, contenders)) for _ in range(1 if quick else 2)]
        library, peer = np.min(timings, axis=0)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "holdings.csv"
            pyarrow.csv.write_csv(pyarrow.Table.from_pandas(holdings), file)
            whole = cpu_seconds(partial(command, file))
        costs.append(library / len(holdings))
        print(f"{len(holdings):>12,} {library:>10.2f} {1e6 * costs[-1]:>9.2f} {peer:>15.2f} {whole:>15.2f}")
    growth = costs[-1] / costs[0]
    verdict = "met" if growth <= LINEAR else "missed"
    print(f"Ten times the rows took {10 * growth:.1f} times the time (at most {10 * LINEAR:g}: {verdict}).")


if __name__ == "__main__":
    main()
