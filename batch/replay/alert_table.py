"""Alerts as a pandas table."""

from collections.abc import Sequence
from dataclasses import asdict, fields

import pandas as pd

from bubblewatch.engine.records import Alert, Risk


def with_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Also where a column has no time at all."""
    times = [name for name in frame.columns if name == "ts" or name.endswith("_at")]
    return frame.assign(**{name: pd.to_datetime(frame[name], utc=True) for name in times})


def alert_frame(alerts: Sequence[Alert]) -> pd.DataFrame:
    """With the risk figures as columns, and the detectors by their names."""
    own = [spec.name for spec in fields(Alert) if spec.name != "risk"]
    rows = [
        vars(alert) | asdict(alert.risk) | {"detectors": ", ".join(each.name for each in alert.detectors)}
        for alert in alerts
    ]
    return with_times(pd.DataFrame(rows, columns=[*own, *(spec.name for spec in fields(Risk))]))
