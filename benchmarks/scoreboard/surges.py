"""How many announced pumps a surge tells, how early, and what else the ticks raise."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bubblewatch.batch import read_table, read_ticks, replay_ticks
from bubblewatch.engine import Settings
from bubblewatch.engine.numerics.periods import SECOND, to_milliseconds

MINUTE = 60 * SECOND


def read_trades(files: list[Path]) -> pd.DataFrame:
    return pd.concat([read_ticks(file).frame for file in files], ignore_index=True)


def read_pumps(file: Path) -> dict[str, int]:
    """From the columns `symbol` and `announced`."""
    frame = read_table(file).frame
    return dict(zip(frame["symbol"], map(to_milliseconds, frame["announced"]), strict=True))


def simulated_pumps() -> tuple[pd.DataFrame, dict[str, int]]:
    rng, frames, pumps = np.random.default_rng(0), [], {}
    for burst in range(20, 200, 20):
        ts = np.cumsum(np.r_[rng.exponential(MINUTE / 2, 1000), rng.exponential(50, burst)]).astype(np.int64)
        steps = np.r_[rng.normal(0, 0.002, 1000), np.full(burst, 0.001)]
        frames.append(
            pd.DataFrame({"symbol": f"S{burst}", "ts": ts, "price": np.exp(steps.cumsum()), "size": 1.0})
        )
        pumps[f"S{burst}"] = int(ts[1000])
    return pd.concat(frames, ignore_index=True), pumps


def show(ticks: pd.DataFrame, pumps: dict[str, int], settings: Settings) -> None:
    """A pump is told by a surge from two minutes before its time to five after, and early if that is no later
    than the highest price of the first ten minutes. Others are over two minutes before it, or an hour after."""
    alerts, delays, early = replay_ticks(ticks, settings).alerts, [], 0
    for symbol, announced in pumps.items():
        surges = [
            to_milliseconds(it.ts) - announced for it in alerts if (it.symbol, it.kind) == (symbol, "surge")
        ]
        near = ticks[
            (ticks["symbol"] == symbol) & (ticks["ts"] - announced).between(-2 * MINUTE, 10 * MINUTE)
        ]
        if told := [delay for delay in surges if -2 * MINUTE <= delay <= 5 * MINUTE]:
            delays.append(told[0])
            early += bool(announced + told[0] <= near["ts"][near["price"].idxmax()])
    others = Counter(
        it.kind
        for it in alerts
        if it.symbol not in pumps
        or not -2 * MINUTE <= to_milliseconds(it.ts) - pumps[it.symbol] <= 60 * MINUTE
    )
    days = len(ticks.assign(day=ticks["ts"] // (1440 * MINUTE)).drop_duplicates(["symbol", "day"]))
    print(f"{len(ticks):,} ticks of {ticks['symbol'].nunique()} symbols, on {days:,} days of a symbol")
    if pumps:
        after = f", a median of {np.median(delays) / SECOND:.1f} s after their time" if delays else ""
        print(f"Pumps: {len(delays)} of {len(pumps)} told{after}; {early} early")
    print("Other alerts:", ", ".join(f"{count} {kind}" for kind, count in sorted(others.items())) or "none")
