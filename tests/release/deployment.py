"""The deployment that the fixtures capture, and its desk. This file runs under any release."""

import sys

import numpy as np

from tests.servers import free_port, wait_until
from tests.streaming.rig import STARTUP_SECONDS, WorkerProcess

DAY, START = 86_400_000, 1_500_000_000_000 // 86_400_000 * 86_400_000
SYMBOLS = ["UP", "DOWN", "<b>é</b>"]
# Days up to which ticks were archived, published, and stored but not published; and the last day.
ARCHIVED, PUBLISHED, STORED, END = 270, 300, 312, 400
SETTINGS = {
    "monitor": {"bars": ["1d"], "max_as_index": 0.2},
    "worker": {"mark_delay_seconds": 3600, "watchlist": ["UP"]},
    "nightly": {"draws": 99, "settle_seconds": 0.5},
    "kafka": {"session_timeout_seconds": 6},
}


def ticks(first, stop):
    """At STORED the bubble of UP is open, the crash of DOWN is unsent, and a bad print of the third is held."""
    steps = np.random.default_rng(11).normal(0, 0.008, (3, END))
    steps[0, 230:330] += 0.003 * 1.02 ** np.arange(100)
    steps[0, 330:345] -= 0.04
    steps[1, 288:340] -= 0.016
    steps[2, 130:170] += 0.009
    prices = (100 * np.exp(steps.cumsum(axis=1))).round(3)
    prices[2, STORED - 1] *= 73
    return [
        {"symbol": symbol, "ts": START + day * DAY + 20 * 3_600_000, "price": float(row[day])}
        for day in range(first, stop)
        for symbol, row in zip(SYMBOLS, prices, strict=True)
    ]


def start_desk(rig, text='"UP"', path="/api/alerts", environment=None):
    port = free_port()
    command = [sys.executable, "-m", "bubblewatch.cli", "serve", "--config", rig.config, "--port", str(port)]
    variables = [f"{name}={value}" for name, value in (environment or {}).items()]
    desk = WorkerProcess(["env", *variables, *command], rig.folder / "desk.log", port)
    rig.callback(desk.kill)
    desk.ready()
    wait_until(lambda: text in desk.get(path)[1], STARTUP_SECONDS, "the desk to fill")
    return desk
