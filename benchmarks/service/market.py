"""The ticks of every load. The peers' environment imports this too, so it needs the standard library alone."""

import math
import random
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

BAR, GRACE, VOLATILITY = 60_000, 1000, 0.001
PLAIN = b'{"symbol":"SYM%06d","ts":%d,"price":%.4f}'
REAL = b'{"symbol":"SYM%06d","ts":"%b","price":"%.4f","id":%d,"size":%d,"side":"buy","conditions":["@"]}'


@lru_cache
def iso_time(ts: int) -> bytes:
    return (
        datetime.fromtimestamp(ts / 1000, UTC)
        .isoformat(timespec="milliseconds")
        .replace("+00:00", "Z")
        .encode()
    )


def rounds(job: dict[str, Any]) -> Iterator[list[tuple[int, int, bytes]]]:
    """For ever, a tick of every symbol: its number, time and record. Every tenth symbol is running up."""
    rng, prices, per_bar = random.Random(1), [100.0] * job["symbols"], job["ticks_a_bar"]
    noise = [rng.gauss(0, VOLATILITY / math.sqrt(per_bar)) for _ in range(100_003)]
    moves, drift = iter(lambda: noise[int(rng.random() * len(noise))], None), job.get("run_up", 0) / per_bar
    for step in range(sys.maxsize):
        ticks = []
        for number in range(job["symbols"]):
            prices[number] *= 1 + next(moves) + drift * (number % 10 == 0)
            ts = job["start"] + step * BAR // per_bar + number * 7919 % job.get("stagger", 1)
            if job.get("real"):
                others = step * job["symbols"] + number, int(rng.random() * 900)
                ticks.append((number, ts, REAL % (number, iso_time(ts), prices[number], *others)))
            else:
                ticks.append((number, ts, PLAIN % (number, ts, prices[number])))
        yield ticks
