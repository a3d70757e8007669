"""A small seeded market with bubbles, crashes and dirt, and what a deployment has made of it."""

from dataclasses import dataclass

import numpy as np

from bubblewatch.streaming.state.format import symbol_type, unseal

START = 1_600_000_000_000 // 60_000 * 60_000
SYMBOLS = [f"S{number}" for number in range(13)] + ["BTC/USD", "{p9}:x", "<b>é</b>"]
ROUNDS, TICKS_A_ROUND = 30, 30
# No clock marks: when they are written depends on the wall clock, and these tests compare two runs.
SETTINGS = {"worker": {"mark_delay_seconds": 3600}}


def rounds():
    """Lists of records: 15 one-minute bars of every symbol each, with alerts in most rounds from the 8th."""
    rng, ticks = np.random.default_rng(7), ROUNDS * TICKS_A_ROUND
    steps = rng.normal(0, 0.001, (len(SYMBOLS), ticks))
    for number in range(len(SYMBOLS)):
        begin = 200 + 36 * number
        steps[number, begin : begin + 70] += 0.0012 * (-1 if number % 3 == 0 else 1)
    prices = (100 * np.exp(steps.cumsum(axis=1))).round(4)
    prices[1, 10 * TICKS_A_ROUND - 1] *= 100  # a bad print, held across two records
    prices[2, 12 * TICKS_A_ROUND :] /= 4
    result = []
    for first in range(0, ticks, TICKS_A_ROUND):
        span = range(first, first + TICKS_A_ROUND)
        result.append(
            [
                [{"symbol": it, "ts": START + 30_000 * t, "price": float(row[t])} for t in span]
                for it, row in zip(SYMBOLS, prices, strict=True)
            ]
        )
    result[3].append(
        {"type": "adjustment", "symbol": "S2", "ts": START + 30_000 * 12 * TICKS_A_ROUND, "split": 4}
    )
    result[14].append({"symbol": "S4", "ts": START, "price": 100.0})  # late
    result[20].append({"symbol": "S5", "ts": "noon", "price": 100.0})
    return result


def stored_state(client, registry, widths=1):
    """Every symbol's rows and windows, whichever partition holds them, less the times and offsets of arrival."""
    state = {}
    for number in registry.partitions():
        keys = registry.keys.partition(number)
        for symbol, value in client.hgetall(keys.screens).items():
            row, whole = unseal([value], symbol_type(widths))
            assert whole.all() and ("screen", symbol) not in state
            row["screen"]["received"] = row["screen"]["first_origin"] = row["screen"]["outlier"]["origin"] = 0
            state["screen", symbol] = row.tobytes()
        for field, value in client.hgetall(keys.tracks).items():
            state["track", field] = value, client.get(keys.window(field.decode()))
    return state


@dataclass
class Result:
    state: dict
    alerts: dict
    bars: dict
    dead_letters: set

    @classmethod
    def of(cls, rig):
        """Also asserts the promise: each alert stored once, and every repeat on a topic identical."""
        rig.drain()
        alerts = once_each(rig.read("alerts"), lambda alert: alert["id"])
        assert sorted(alert["id"] for alert in rig.stored_alerts()) == sorted(alerts)
        bars = once_each(
            rig.read("bars"), lambda bar: (bar["symbol"], bar["bar"], bar["lineage"], bar["index"])
        )
        dead = {(record["reason"], record["preview"].strip("[]")) for record in rig.read("dead_letters")}
        return cls(stored_state(rig.redis, rig.registry), alerts, bars, dead)

    def assert_same_as(self, other):
        for name in ("alerts", "bars", "state"):
            mine, theirs = getattr(self, name), getattr(other, name)
            differing = [key for key in mine.keys() | theirs.keys() if mine.get(key) != theirs.get(key)]
            assert not differing, (name, [(key, mine.get(key), theirs.get(key)) for key in differing[:3]])
        assert {reason for reason, _ in self.dead_letters} == {reason for reason, _ in other.dead_letters}
        assert len(self.dead_letters) == len(other.dead_letters)


def once_each(records, name):
    found = {}
    for record in records:
        assert found.setdefault(name(record), record) == record
    return found


class Feed:
    """Sends the market a few rounds at a time."""

    def __init__(self, rig):
        self._rig, self._left = rig, rounds()

    def send(self, count=ROUNDS):
        for records in self._left[:count]:
            self._rig.send(records)
        del self._left[:count]
