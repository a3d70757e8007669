"""The bubble tests and dates against pyexuber, one thread each, and how time and memory grow with T.

Run as `python -m benchmarks.gsadf [--quick]`. Times are processor time, the best of several interleaved runs.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy starts its threads

import argparse
import math
import re
import tracemalloc
from collections.abc import Callable
from functools import partial

import exuber
import numba
import numpy as np
from exuber.radf_sign import radf_sign, radf_sign_cv

from benchmarks.timing import cpu_seconds
from bubblewatch.batch import bubbles
from bubblewatch.batch.bubbles.kernels import plain_windows, window_sums
from bubblewatch.batch.bubbles.simulators import random_walk, regime_switch

Job = Callable[[], object]


def best_times(jobs: list[Job], rounds: int) -> list[float]:
    best = [math.inf] * len(jobs)
    for _ in range(rounds):
        for number, job in enumerate(jobs):
            best[number] = min(best[number], cpu_seconds(job))
    return best


def race(title: str, ours: Job, peer: Job, target: int | None, rounds: int) -> None:
    ours()  # compiles, or loads, the kernels
    our_time, peer_time = best_times([ours, peer], rounds)
    ratio = peer_time / our_time
    outcome = f"target {target}: {'met' if ratio >= target else 'MISSED'}" if target else "no target"
    print(f"{title:<52}{1e3 * our_time:>10.2f} ms{1e3 * peer_time:>10.1f} ms{ratio:>7.1f}x  {outcome}")


def against_pyexuber(quick: bool) -> None:
    print(f"{'':<52}{'bubblewatch':>13}{'pyexuber':>13}")
    y = random_walk(1679, rng=1)
    for lags, target in ((0, 25), (1, 10), (4, None))[: 1 if quick else None]:
        ours, peer = partial(bubbles.gsadf, y, lags), partial(exuber.radf, y, lag=lags)
        if abs(ours().statistic - peer().gsadf[0]) > 1e-8:
            raise SystemExit(f"the statistics differ with {lags} lags")
        race(f"GSADF, T = 1,680, {lags} lags", ours, peer, target, 2 if quick else 15)
    draws, rounds = (100, 1) if quick else (2000, 3)
    plan = bubbles.Simulation(draws=draws, threads=1, cache=False)
    race(
        f"Monte Carlo critical values, T = 400, {draws:,} draws",
        partial(bubbles.critical_values, "gsadf", 400, simulation=plan),
        partial(exuber.radf_mc_cv, 400, nrep=draws, seed=0),
        20,
        rounds,
    )
    draws = 39 if quick else 499
    race(
        f"Wild bootstrap of all seven, T = 1,000, {draws} draws",
        partial(bubbles.wild_bootstrap_tests, y[:1000], draws=draws),
        partial(exuber.radf_wb_cv, y[:1000], nboot=draws, dist_rad=True, seed=0),
        20,
        min(rounds, 2),
    )


def repeated(job: Job, times: int) -> Job:
    return lambda: [job() for _ in range(times)]


def dating(quick: bool) -> None:
    y, rounds = 500 + random_walk(399 if quick else 1679, rng=1), 1 if quick else 5
    rise = regime_switch(199, 0, 1.02, start=100, rng=1)
    pairs = [
        (bubbles.sign_gsadf(y).statistic, radf_sign(y).gsadf[0]),
        (bubbles.bubble_dates(y).recovery, exuber.dating_pdc(y, 4).recovery[0]),
        (bubbles.explosive_root(rise).doubling_time, exuber.rootstamp(rise).doubling_time),
    ]
    if any(abs(ours - theirs) > 1e-8 for ours, theirs in pairs):
        raise SystemExit(f"the figures differ: {pairs}")
    race(f"Sign GSADF, T = {len(y):,}", partial(bubbles.sign_gsadf, y), partial(radf_sign, y), 1, rounds)
    draws = 19 if quick else 199
    plan = bubbles.Simulation(draws=draws, threads=1, cache=False)
    race(
        f"Its critical values, T = 200, {draws} draws",
        partial(bubbles.critical_values, "sign_gsadf", 200, simulation=plan),
        partial(radf_sign_cv, 200, nrep=draws, seed=0),
        1,
        min(rounds, 2),
    )
    for title, ours, peer, series in (
        ("Three dates", bubbles.bubble_dates, partial(exuber.dating_pdc, regimes=4), y),
        ("Explosive root", bubbles.explosive_root, exuber.rootstamp, rise),
        ("Explosive root", bubbles.explosive_root, exuber.rootstamp, y),
    ):
        jobs = (repeated(partial(function, series), 100) for function in (ours, peer))
        race(f"{title}, T = {len(series):,}, 100 calls", *jobs, 1, 3 * rounds)


def five_tests(y: np.ndarray) -> None:
    for test in (bubbles.sup_df, bubbles.sup_dfc, bubbles.sup_bt, bubbles.sup_b, bubbles.sup_k):
        test(y)


def peak_bytes(y: np.ndarray) -> int:
    """Without lags the kernel allocates nothing of its own, so tracemalloc sees all."""
    tracemalloc.start()
    bubbles.gsadf(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(quick: bool) -> None:
    sizes = (2_000, 20_000) if quick else (10_000, 100_000, 1_000_000)
    times = best_times([partial(five_tests, random_walk(size, rng=2)) for size in sizes], 3)
    for size, seconds in zip(sizes, times, strict=True):
        print(f"The five tests, T = {size:,}: {1e9 * seconds / size:.0f} ns an observation")
    for size in (500, 5_000) if quick else (2_000, 20_000):
        print(f"GSADF, T = {size:,}: {peak_bytes(random_walk(size, rng=3)) / size:.0f} bytes an observation")


def vector_instructions() -> None:
    """Numba cannot show the assembly of a cached kernel, so this compiles the inner loop afresh."""
    kernel = plain_windows.best_start
    for precision in (np.float64, np.float32):
        fresh = numba.njit(fastmath=kernel.targetoptions["fastmath"], error_model="numpy")(kernel.py_func)
        fresh(plain_windows.workspace(0, precision).back, 0, 0, window_sums.Sums(*[0.0] * 6))
        assembly = fresh.inspect_asm(fresh.signatures[0])
        found = set(re.findall(r"\b(v?(?:div|max)p[sd])\s.*%([xyz]mm)", assembly))
        names = ", ".join(sorted(f"{name} {registers}" for name, registers in found))
        print(f"Inner loop in {precision.__name__}: {names or 'no x86 vector division or maximum'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny version, to see that it runs")
    quick = parser.parse_args().quick
    against_pyexuber(quick)
    dating(quick)
    growth(quick)
    vector_instructions()


if __name__ == "__main__":
    main()
