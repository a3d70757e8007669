"""The engine's rows as records of the bar topic, a column at a time.

A figure that does not exist is NaN here, which JSON spells `null`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import DOWN, UP, Floats, Integers, Rows
from bubblewatch.engine.numerics.texts import Texts
from bubblewatch.engine.risk.aumann_serrano import MEAN_NOT_POSITIVE, NO_VARIANCE, REASONS, TOO_FEW
from bubblewatch.schemas.alerts import Reading, Risk
from bubblewatch.schemas.bars import Bar
from bubblewatch.streaming.wire.json_records import Choice, Only, Part, json_records

_REASONS = [REASONS[code] for code in range(len(REASONS))]
_DIRECTIONS = [direction_name(DOWN), direction_name(UP)]


def _risk_columns(rows: Rows, log_ruin: Floats) -> dict[str, Any]:
    """What `risk_figures` gives for each `RISK` row. `log_ruin` is the logarithm of the ruin probability."""
    count, reason, mean = rows["observations"], rows["reason"], rows["mean"]
    varies, without_gain = (reason != TOO_FEW) & (reason != NO_VARIANCE), reason == MEAN_NOT_POSITIVE
    index, error, nig = (
        np.where(varies, rows[it], np.nan) for it in ("as_index", "as_std_error", "nig_as_index")
    )
    with np.errstate(all="ignore"):
        figures = {
            "observations": count,
            "mean": np.where(reason == TOO_FEW, np.nan, mean),
            "sharpe": np.where(varies, mean / rows["deviation"] * np.sqrt(1 - 1 / count), np.nan),
            "as_index": index,
            "as_std_error": error,
            "epm": np.where(without_gain, 0.0, mean / index),
            "adjustment_coefficient": 1.0 / index,
            "required_capital": -log_ruin * index,
            "reason": Choice(_REASONS, reason),
            "nig_as_index": nig,
            "nig_epm": np.where(without_gain, 0.0, mean / nig),
            "nig_reason": Choice(_REASONS, rows["nig_reason"]),
        }
    # The other figures stand in the rows as they are, unless a release that had none wrote those.
    others = [name for name in Risk.__struct_fields__ if name not in figures]  # type: ignore[attr-defined]
    return figures | {name: np.where(rows["var_level"] != 0, rows[name], np.nan) for name in others}


def _fields(kind: Any, columns: Mapping[str, Part | list[Part]]) -> Iterator[Part]:
    """The parts of a struct, in the order of its definition."""
    for place, name in enumerate(kind.__struct_fields__):
        yield f'{"," if place else "{"}"{name}":'.encode()
        yield from column if isinstance(column := columns[name], list) else [column]
    yield b"}"


def _times(milliseconds: Integers) -> Choice:
    distinct, picks = np.unique(milliseconds, return_inverse=True)
    return Choice(list(map(to_datetime(0).__add__, distinct.astype("timedelta64[ms]").tolist())), picks)


def _readings(gauges: Rows) -> Iterator[Part]:
    """A detector with nothing to read is left out."""
    yield b"["
    has_any = np.zeros(len(gauges), np.bool_)
    for name, gauge in zip(NAMES, gauges.T, strict=True):
        reads = gauge["direction"] != 0
        columns: dict[str, Part] = {
            "name": msgspec.json.encode(name),
            "statistic": gauge["statistic"],
            "boundary": gauge["boundary"],
            "direction": Choice(_DIRECTIONS, gauge["direction"] == UP),
        }
        yield Only(reads & has_any, [b","])
        yield Only(reads, list(_fields(Reading, columns)))
        has_any = has_any | reads
    yield b"]"


def bar_values(
    rows: Rows, symbols: Sequence[str], labels: Sequence[str], log_ruins: Floats, settings: str
) -> Texts:
    """From `ASSESSED` rows. `labels` are by width, and `log_ruins` by profile."""
    bars = rows["bar"]
    columns: dict[str, Part | list[Part]] = {
        "symbol": Choice(symbols, np.arange(len(rows))),
        "bar": Choice(labels, rows["width"]),
        **{name: _times(bars[name]) for name in ("start", "end", "ts")},
        **{name: bars[name] for name in ("open", "high", "low", "close", "ticks", "adjustment")},
        "suspected_split": np.where(bars["suspected_split"] != 0, bars["suspected_split"], np.nan),
        **{name: rows[name] for name in ("lineage", "index")},
        "backfill": Choice([False, True], rows["backfill"] != 0),
        "settings": msgspec.json.encode(settings),
        "detectors": list(_readings(rows["gauges"])),
        "risk": list(_fields(Risk, _risk_columns(rows["risk"], log_ruins[rows["profile"]]))),
        "version": b"1",
        "volume": bars["volume"],
        "revision": np.maximum(rows["revision"], 1),  # an earlier release may have left them unsent
    }
    return json_records(list(_fields(Bar, columns)), len(rows))
