"""The engine's rows as records of the bar topic, a column at a time.

A figure that does not exist is NaN here, which JSON spells `null`.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.alerts import direction_name
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Floats, Integers, Rows
from bubblewatch.engine.risk.aumann_serrano import MEAN_NOT_POSITIVE, NO_VARIANCE, REASONS, TOO_FEW
from bubblewatch.schemas.alerts import Reading, Risk
from bubblewatch.schemas.bars import Bar

_REASONS = np.array([REASONS[code] for code in range(len(REASONS))], object)
_DIRECTIONS = np.array([None, direction_name(1), direction_name(-1)], object)  # indexed by the direction
_encode = msgspec.json.Encoder().encode


def risk_columns(rows: Rows, log_ruin: Floats) -> dict[str, Any]:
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
            "reason": _REASONS[reason],
            "nig_as_index": nig,
            "nig_epm": np.where(without_gain, 0.0, mean / nig),
            "nig_reason": _REASONS[rows["nig_reason"]],
        }
    # The other figures stand in the rows as they are, unless a release that had none wrote those.
    others = [name for name in Risk.__struct_fields__ if name not in figures]  # type: ignore[attr-defined]
    return figures | {name: np.where(rows["var_level"] != 0, rows[name], np.nan) for name in others}


def _structs(kind: Any, columns: Mapping[str, Any]) -> Iterator[Any]:
    """Fields at the end may be left out."""
    ordered = [columns[name] for name in kind.__struct_fields__[: len(columns)]]
    return map(kind, *(it.tolist() if isinstance(it, np.ndarray) else it for it in ordered))


def _times(milliseconds: Integers) -> Iterator[datetime]:
    return map(to_datetime(0).__add__, milliseconds.astype("timedelta64[ms]").tolist())


def _readings(gauges: Rows) -> Iterator[tuple[Reading, ...]]:
    each = [
        _structs(
            Reading,
            {
                "name": repeat(name),
                "statistic": gauge["statistic"],
                "boundary": gauge["boundary"],
                "direction": _DIRECTIONS[gauge["direction"]],
            },
        )
        for name, gauge in zip(NAMES, gauges.T, strict=True)
    ]
    if gauges["direction"].all():
        return zip(*each, strict=True)
    return (tuple(compress(it, map(attrgetter("direction"), it))) for it in zip(*each, strict=True))


def bar_values(
    rows: Rows, symbols: Sequence[str], labels: Sequence[str], log_ruins: Floats, settings: str
) -> list[bytes]:
    """From `ASSESSED` rows. `labels` are by width, and `log_ruins` by profile."""
    bars = rows["bar"]
    columns = {
        "symbol": symbols,
        "bar": np.array(labels, object)[rows["width"]],
        **{name: _times(bars[name]) for name in ("start", "end", "ts")},
        **{name: bars[name] for name in ("open", "high", "low", "close", "ticks", "adjustment")},
        "suspected_split": np.where(bars["suspected_split"] != 0, bars["suspected_split"], np.nan),
        **{name: rows[name] for name in ("lineage", "index")},
        "backfill": rows["backfill"] != 0,
        "settings": repeat(settings),
        "detectors": _readings(rows["gauges"]),
        "risk": _structs(Risk, risk_columns(rows["risk"], log_ruins[rows["profile"]])),
    }
    return list(map(_encode, _structs(Bar, columns)))
