"""The GCT regression at the size of Hoechle and Zimmermann (2007), against linearmodels.

Both start from the same long table and factors. Ours gives three covariances and the peer one. The peer's
time leaves out the building of its design, and times are CPU seconds, the best of several interleaved runs.
"""

import argparse
import multiprocessing
import resource
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from bubblewatch.batch.gct import gct_regression, simulate_investors

INVESTORS = 11_340
CHARACTERISTICS = ["turnover", "woman", "online", "stocks"]
LAGS = 3


def ours(data: pd.DataFrame, factors: pd.DataFrame) -> np.ndarray:
    fit = gct_regression(
        data, factors, y="ret", z=CHARACTERISTICS, entity="investor", time="month", lags=LAGS
    )
    return fit.driscoll_kraay.to_frame()[["estimate", "std_error"]].to_numpy()


def peer_design(data: pd.DataFrame, factors: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    ones = np.ones(len(data))
    z = np.column_stack([ones, data[CHARACTERISTICS]])
    x = np.column_stack([ones, factors.drop(columns="RF").loc[data["month"]]])
    index = pd.MultiIndex.from_arrays([data["investor"], data["month"].dt.to_timestamp()])
    design = pd.DataFrame((z[:, :, None] * x[:, None, :]).reshape(len(data), -1), index=index, copy=False)
    return data["ret"].set_axis(index), design.add_prefix("d")


def peer(y: pd.Series, design: pd.DataFrame) -> np.ndarray:
    from linearmodels import PooledOLS  # kept out of the process that measures our memory

    fit = PooledOLS(y, design).fit(cov_type="kernel", bandwidth=LAGS, debiased=False)
    return np.column_stack([fit.params, fit.std_errors])


def megabytes(is_peer: bool, investors: int) -> tuple[float, float]:
    """The peak of the whole process, with its libraries and the table, and the peak of the fit alone."""
    fit = (lambda *tables: peer(*peer_design(*tables))) if is_peer else ours
    fit(*simulate_investors(100, rng=0))
    tables = simulate_investors(investors, rng=0)
    fit(*tables)
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    tracemalloc.start()
    fit(*tables)
    return process, tracemalloc.get_traced_memory()[1] / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny panel, to check that this runs")
    investors, rounds = (200, 1) if parser.parse_args().quick else (INVESTORS, 3)
    # Memory comes first, since a child starts from its parent's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        own_memory, peer_memory = pool.map(megabytes, [False, True], [investors] * 2)

    small, large = (simulate_investors(size, rng=0) for size in (investors, 10 * investors))
    runs = {
        "ours": partial(ours, *small),
        "peer": partial(peer, *peer_design(*small)),
        "large": partial(ours, *large),
    }
    gap = np.abs(runs["ours"]() / runs["peer"]() - 1).max()
    best = dict.fromkeys(runs, np.inf)
    for name in ["peer", "ours", "large", "ours", "large"] * rounds:
        start = time.process_time()
        runs[name]()
        best[name] = min(best[name], time.process_time() - start)

    print(f"{investors:,} investors, {len(small[0]):,} rows, 25 coefficients; results differ by {gap:.0e}")
    speed = best["peer"] / best["ours"]
    print(f"time: {best['ours']:.3f} s, linearmodels {best['peer']:.2f} s: {speed:.0f} times (target 20)")
    for what, own, theirs in zip(("process", "fit"), own_memory, peer_memory, strict=True):
        print(
            f"peak of the {what}: {own:.0f} MB, linearmodels {theirs:.0f} MB: {own / theirs:.2f} (target 0.25)"
        )
    growth = best["large"] / best["ours"]
    print(f"{len(large[0]):,} rows: {best['large']:.3f} s, {growth:.1f} times as long (target 12)")


if __name__ == "__main__":
    main()
