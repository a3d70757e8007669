"""Charts as plotly's plain dicts, which are built a hundred times faster than its checked objects."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation.blocks import Table, chart_text, date_text, format_cell

Spec = dict[str, Any]

INK, BLUE, RED = "#1b2430", "#1f5fa8", "#c0392b"
# Those of the desk's page.
DIRECTION_COLOURS = {"up": "#b55c00", "down": "#1269bd"}
STYLE = {"template": "plotly_white", "font": {"family": "system-ui, sans-serif"}}
MARGIN = {"l": 60, "r": 15, "t": 30, "b": 40}
_MOST_LINES = 20


def as_figure(chart: Any) -> Any:
    import plotly.graph_objects as go

    return go.Figure(chart).update_layout(STYLE)


def axis_value(label: object) -> object:
    if isinstance(label, pd.Period):
        label = label.to_timestamp()
    if isinstance(label, datetime):
        return date_text(label)
    return label if isinstance(label, int | float | np.number) else chart_text(str(label))


def line(
    series: "pd.Series[float]", name: str, colour: str | None = None, *, buckets: int = 400, **style: object
) -> Spec:
    """A long series keeps the lowest and highest point of each bucket, so that no peak is lost."""
    values, kept = series.to_numpy(float), np.arange(len(series))
    if (size := math.ceil(len(values) / buckets)) > 2:
        grid = np.pad(values, (0, -len(values) % size), constant_values=np.nan).reshape(-1, size)
        extremes = [kept[::size] + np.nan_to_num(sign * grid, nan=-np.inf).argmax(axis=1) for sign in (1, -1)]
        kept = np.unique(np.concatenate([[0, len(values) - 1], *extremes]))
    # A point between two of its own height draws nothing.
    heights = np.pad(values[kept], 1, constant_values=np.nan)
    kept = kept[(heights[1:-1] != heights[:-2]) | (heights[1:-1] != heights[2:])]
    return {
        "type": "scatter",
        "mode": "lines",
        "name": chart_text(name),
        "x": _axis_values(series.index[kept]),
        "y": _rounded(values[kept]),
        "line": {"width": 1.3, **({"color": colour} if colour else {}), **style},
    }


def _axis_values(index: "pd.Index[Any]") -> list[Any]:
    if not isinstance(index, pd.DatetimeIndex):
        return [axis_value(label) for label in index]
    unit = "D" if index.is_normalized else "us" if index.microsecond.any() else "s"
    return list(index.tz_localize(None).to_numpy(f"datetime64[{unit}]").astype(str).tolist())


def _rounded(values: np.ndarray) -> list[float | None]:
    """Four digits of the range or of the smallest size: more than a screen shows, on a log axis too."""
    finite = values[np.isfinite(values)]
    scale = min(np.ptp(finite), finite.min() if finite.min() > 0 else np.inf) if finite.size else 0.0
    rounded = values.round(3 - math.floor(math.log10(scale))) if 1e-12 < scale < 1e15 else values
    return [value if math.isfinite(value) else None for value in rounded.tolist()]


def lines_figure(series: Mapping[Any, "pd.Series[float]"], y_title: str = "") -> Spec:
    """The first twenty series on one pair of axes."""
    data = [line(values, str(name)) for name, values in list(series.items())[:_MOST_LINES]]
    return {"data": data, "layout": {"height": 380, "margin": MARGIN, "yaxis": {"title": {"text": y_title}}}}


def intervals_figure(rows: Mapping[str, Sequence[float | None]], null: float | None = 0.0) -> Spec:
    """Each name's estimate, lower bound and upper bound, against a dotted line at `null`."""
    estimate, lower, upper = np.array(list(rows.values()), dtype=float).reshape(-1, 3).T
    reach = {"array": (upper - estimate).tolist(), "arrayminus": (estimate - lower).tolist()}
    points = {
        "type": "scatter",
        "mode": "markers",
        "x": estimate.tolist(),
        "y": [chart_text(name) for name in rows],
        "marker": {"size": 9, "color": BLUE},
        "error_x": {"symmetric": False, "thickness": 1, **reach},
    }
    axis = {"autorange": "reversed", "type": "category", "automargin": True}
    shapes = [] if null is None else [upright(null)]
    layout = {"height": 120 + 28 * len(rows), "margin": MARGIN, "yaxis": axis, "shapes": shapes}
    return {"data": [points], "layout": layout}


def histograms_figure(samples: Mapping[str, np.ndarray], marks: Mapping[str, float | None]) -> Spec:
    """The samples' distributions, with a labelled line at each mark."""
    data = [
        {"type": "histogram", "name": name, "x": values[np.isfinite(values)], "opacity": 0.7}
        for name, values in samples.items()
    ]
    shapes = [upright(value, label) for label, value in marks.items() if value is not None]
    return {"data": data, "layout": {"height": 340, "margin": MARGIN, "barmode": "overlay", "shapes": shapes}}


def upright(at: object, label: str = "") -> Spec:
    """A dotted line from the bottom of a chart to its top."""
    ends = {"x0": axis_value(at), "x1": axis_value(at), "y0": 0, "y1": 1, "yref": "paper"}
    text = {
        "text": label,
        "textposition": "end",
        "xanchor": "right",
        "yanchor": "bottom",
        "font": {"size": 11},
    }
    return {"type": "line", **ends, "line": {"color": RED, "width": 1, "dash": "dot"}, "label": text}


def table_figure(table: Table) -> Spec:
    cells = [[chart_text(format_cell(cell)) for cell in column] for column in zip(*table.rows, strict=True)]
    header = [chart_text(name) for name in table.columns]
    drawn = {"type": "table", "header": {"values": header}, "cells": {"values": cells}}
    return {"data": [drawn], "layout": {"height": 110 + 24 * min(len(table.rows), 25), "margin": MARGIN}}
