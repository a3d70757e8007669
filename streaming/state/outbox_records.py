"""What a checkpoint leaves to be published, in the form in which Redis keeps it until Kafka has it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct, field

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import named
from bubblewatch.engine.risk.aumann_serrano import risk_figures
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.schemas.alerts import Reading, Risk
from bubblewatch.schemas.bars import Bar

# On a record sent on to the partition that holds its symbol: the partition and offset that it came from.
ORIGIN_HEADER = "bubblewatch-origin"
_edge = lru_cache(maxsize=64)(to_datetime)  # thousands of bars share their start and end


class OutboxRecord(Struct, frozen=True, array_like=True, gc=False):
    topic: Literal["alerts", "dead_letters", "bars", "ticks"]
    key: bytes | None
    value: bytes
    received: int | None = None  # of an alert: when the record that raised it reached the broker
    partition: int | None = None
    origin: bytes | None = None


class OutboxBatch(Struct, frozen=True):
    """Bars stay as the engine's rows, so that no alert waits for thousands of them to be spelled out."""

    unsent: list[OutboxRecord] = field(default_factory=list, name="letters")
    bars: bytes = b""
    symbols: list[str] = field(default_factory=list)  # of each bar
    labels: tuple[str, ...] = ()  # of each width
    ruin_probabilities: tuple[float, ...] = ()  # of each profile
    settings: str = ""

    def __len__(self) -> int:
        return len(self.unsent) + len(self.symbols)

    def bar_records(self, first: int, count: int, partition: int | None = None) -> Iterator[OutboxRecord]:
        rows = np.frombuffer(self.bars, ASSESSED)[first : first + count]
        for symbol, row in zip(self.symbols[first : first + count], named(rows), strict=True):
            bar = row["bar"]
            record = Bar(
                symbol=symbol,
                bar=self.labels[row["width"]],
                start=_edge(bar["start"]),
                end=_edge(bar["end"]),
                ts=to_datetime(bar["ts"]),
                suspected_split=bar["suspected_split"] or None,
                **{name: bar[name] for name in ("open", "high", "low", "close", "ticks", "adjustment")},
                lineage=row["lineage"],
                index=row["index"],
                backfill=bool(row["backfill"]),
                settings=self.settings,
                detectors=tuple(
                    Reading(name, gauge["statistic"], gauge["boundary"], direction_name(gauge["direction"]))
                    for name, gauge in zip(NAMES, row["gauges"], strict=True)
                    if gauge["direction"]
                ),
                risk=Risk(**risk_figures(row["risk"], self.ruin_probabilities[row["profile"]])),
            )
            yield OutboxRecord("bars", symbol.encode(), msgspec.json.encode(record), None, partition)
