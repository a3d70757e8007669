"""Bars spelled a column at a time, against the same spelled one by one."""

import msgspec
import numpy as np

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import named
from bubblewatch.engine.risk.aumann_serrano import REASONS, risk_figures
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.schemas.alerts import Reading, Risk
from bubblewatch.schemas.bars import Bar
from bubblewatch.streaming.state.outbox_records import OutboxBatch
from tests.streaming.market import rounds
from tests.streaming.rig import Bench


def one_by_one(batch):
    for symbol, row in zip(batch.symbols, named(np.frombuffer(batch.bars, ASSESSED)), strict=True):
        bar = row["bar"]
        readings = [
            Reading(name, gauge["statistic"], gauge["boundary"], direction_name(gauge["direction"]))
            for name, gauge in zip(NAMES, row["gauges"], strict=True)
            if gauge["direction"]
        ]
        yield Bar(
            symbol=symbol,
            bar=batch.labels[row["width"]],
            **{name: to_datetime(bar[name]) for name in ("start", "end", "ts")},
            **{name: bar[name] for name in ("open", "high", "low", "close", "ticks", "adjustment")},
            suspected_split=bar["suspected_split"] or None,
            lineage=row["lineage"],
            index=row["index"],
            backfill=bool(row["backfill"]),
            settings=batch.settings,
            detectors=tuple(readings),
            risk=Risk(**risk_figures(row["risk"], batch.ruin_probabilities[row["profile"]])),
        )


def test_the_bytes_are_the_same(valkey):
    records = [it for records in rounds() for it in records if isinstance(it, list)]
    records += [{"symbol": "flat", "ts": 60_000 * t, "price": 1.0} for t in range(40)]
    records += [{"symbol": "up", "ts": 60_000 * t + 7, "price": 9.0 + t} for t in range(40)]
    with valkey.client() as client:
        bench = Bench(client, bars=["1m", "5m"], symbols=[{"match": "S1*", "ruin_probability": 0.2}])
        batch = bench.feed(records).save().outgoing
    rows = np.frombuffer(batch.bars, ASSESSED).copy()
    rows["risk"]["var_level"][::7] = 0  # as the release before stored them
    assert {*rows["risk"]["reason"], *rows["risk"]["nig_reason"]} >= REASONS.keys() - {max(REASONS)}
    assert rows["bar"]["suspected_split"].any()
    batch = msgspec.structs.replace(batch, bars=rows.tobytes())
    values = [it.value for first in range(0, len(rows), 500) for it in batch.bar_records(first, 500)]
    assert values == list(map(msgspec.json.encode, one_by_one(batch)))
    assert list(OutboxBatch().bar_records(0, 0)) == []
