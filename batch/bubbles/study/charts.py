"""Prices with their episodes shaded, and each statistic's path against its boundary."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.bubbles.episodes import Episode
from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.bubbles.study.dates import date_text

_INK, _BOUNDARY, _SHADES = "#1f5fa8", "#c0392b", {"up": "#e67e22", "down": "#16a085"}
_MARGIN = {"l": 60, "r": 15, "t": 45, "b": 30}
_MOST_BUCKETS = 600


def _axis_value(label: Hashable) -> object:
    return date_text(label) if isinstance(label, pd.Timestamp) else label


def _line(series: "pd.Series[float]", name: str, colour: str, dash: str = "solid") -> Any:
    """A long series keeps the lowest and highest point of each bucket, so that no peak is lost."""
    import plotly.graph_objects as go

    size = math.ceil(len(series) / _MOST_BUCKETS)
    if size > 2:
        buckets = np.pad(series.to_numpy(), (0, -len(series) % size), constant_values=np.nan).reshape(
            -1, size
        )
        extremes = [np.nan_to_num(sign * buckets, nan=-np.inf).argmax(axis=1) for sign in (1, -1)]
        starts = size * np.arange(len(buckets))
        series = series.iloc[
            np.unique([0, *(starts + extremes[0]), *(starts + extremes[1]), len(series) - 1])
        ]
    x = [_axis_value(label) for label in series.index]
    return go.Scatter(
        x=x, y=series.to_numpy(), name=name, mode="lines", line={"color": colour, "width": 1.3, "dash": dash}
    )


def _shading(episodes: Sequence[Episode], axes: Sequence[str]) -> list[dict[str, object]]:
    """The outline keeps an episode visible when it is narrower than a pixel."""
    return [
        {
            "type": "rect",
            "xref": f"x{axis}",
            "yref": f"y{axis} domain",
            "x0": _axis_value(episode.start),
            "x1": _axis_value(episode.end),
            "y0": 0,
            "y1": 1,
            "fillcolor": _SHADES[episode.direction],
            "line": {"color": _SHADES[episode.direction], "width": 1},
            "opacity": 0.25,
            "layer": "below",
        }
        for episode in episodes
        for axis in axes
    ]


def _draw_statistic(figure: Any, inference: Inference, row: int, column: int) -> None:
    figure.add_trace(_line(inference.test.path, inference.test.title, _INK), row, column)
    figure.add_trace(_line(inference.boundary, "critical value", _BOUNDARY, "dot"), row, column)


def _title(inference: Inference) -> str:
    return inference.test.title + ("" if inference.pvalue is None else f", p = {inference.pvalue:.3g}")


def _finish(figure: Any, height: int) -> Any:
    figure.update_annotations(font_size=13)
    return figure.update_layout(height=height, margin=_MARGIN, showlegend=False, hovermode="x")


def episode_chart(
    prices: "pd.Series[float] | None", dating: Inference | None, episodes: Sequence[Episode], log_axis: bool
) -> Any:
    """The prices above the path that dates their episodes. Either may be absent."""
    from plotly.subplots import make_subplots

    titles = ([] if prices is None else [""]) + ([_title(dating)] if dating else [])
    figure = make_subplots(len(titles), 1, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.08)
    if prices is not None:
        figure.add_trace(_line(prices, "value", "#1b2430"), 1, 1)
        if log_axis:
            decades = math.log10(prices.max()) - math.log10(prices.min())
            ticks = "D2" if 0.7 < decades < 3 else None
            figure.update_yaxes(type="log", dtick=ticks, minorloglabels="complete", row=1, col=1)
    if dating:
        _draw_statistic(figure, dating, len(titles), 1)
    figure.update_layout(shapes=_shading(episodes, ["", "2"][: len(titles)]))
    return _finish(figure, 60 + 230 * len(titles))


def statistics_chart(inferences: Sequence[Inference]) -> Any:
    from plotly.subplots import make_subplots

    rows = math.ceil(len(inferences) / 2)
    titles = [_title(each) for each in inferences]
    figure = make_subplots(
        rows, 2, subplot_titles=titles, vertical_spacing=0.33 / rows, horizontal_spacing=0.06
    )
    for number, inference in enumerate(inferences):
        _draw_statistic(figure, inference, number // 2 + 1, number % 2 + 1)
    return _finish(figure, 40 + 190 * rows)
