"""Prices with their episodes shaded, and each statistic's path against its boundary."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from bubblewatch.batch.bubbles.episodes import Episode
from bubblewatch.batch.bubbles.results import Inference
from bubblewatch.batch.presentation.charts import (
    BLUE,
    DIRECTION_COLOURS,
    INK,
    MARGIN,
    RED,
    Spec,
    axis_value,
    line,
    upright,
)

SHADING = "Episodes are shaded amber for a rise and blue for a fall."
_HALF_WIDTH_BUCKETS = 150


def _panels(panels: Sequence[tuple[str, list[Spec]]], columns: int, row_height: int) -> Spec:
    """Titled panels in a grid. Those of a single column share their dates."""
    rows = math.ceil(len(panels) / columns)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.1, "ygap": 0.3}
    layout: Spec = {"grid": grid, "annotations": [], "showlegend": False, "hovermode": "x", "margin": MARGIN}
    data = []
    for number, (title, traces) in enumerate(panels, start=1):
        axis = str(number) if number > 1 else ""
        data += [trace | {"xaxis": f"x{axis}", "yaxis": f"y{axis}"} for trace in traces]
        place = {"xref": f"x{axis} domain", "yref": f"y{axis} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
        layout["annotations"].append({"text": title, "showarrow": False, "font": {"size": 13}, **place})
        if columns == 1 and axis:
            layout[f"xaxis{axis}"] = {"matches": "x"}
    return {"data": data, "layout": layout | {"height": 70 + row_height * rows}}


def _statistic_panel(inference: Inference, **detail: int) -> tuple[str, list[Spec]]:
    test = inference.test
    return test.title + ("" if inference.pvalue is None else f", p = {inference.pvalue:.3g}"), [
        line(test.path, test.title, BLUE, **detail),
        line(inference.boundary, "critical value", RED, buckets=_HALF_WIDTH_BUCKETS, dash="dot"),
    ]


def _shading(episode: Episode) -> Spec:
    """The outline keeps an episode visible when it is narrower than a pixel."""
    colour = DIRECTION_COLOURS[episode.direction]
    corners = {"x0": axis_value(episode.start), "x1": axis_value(episode.end), "y0": 0, "y1": 1}
    paint = {"fillcolor": colour, "line": {"color": colour, "width": 1}, "opacity": 0.25, "layer": "below"}
    return {"type": "rect", "yref": "paper", **corners, **paint}


def episode_chart(
    prices: "pd.Series[float] | None",
    dating: Inference | None = None,
    episodes: Sequence[Episode] = (),
    log_axis: bool = False,
    marks: Mapping[str, object] | None = None,
) -> Spec:
    """The prices above the path that dates their episodes. Either may be absent. `marks` are named dates."""
    panels = [] if prices is None else [("", [line(prices, "value", INK)])]
    figure = _panels([*panels, *([_statistic_panel(dating)] if dating else [])], 1, 240)
    if prices is not None and log_axis:
        decades = math.log10(prices.max()) - math.log10(prices.min())
        ticks = {"dtick": "D2"} if 0.7 < decades < 3 else {}
        figure["layout"]["yaxis"] = {"type": "log", "minorloglabels": "complete", **ticks}
    dates = [upright(date, name) for name, date in (marks or {}).items() if date is not None]
    figure["layout"]["shapes"] = [*map(_shading, episodes), *dates]
    return figure


def statistics_chart(inferences: Sequence[Inference]) -> Spec:
    return _panels([_statistic_panel(each, buckets=_HALF_WIDTH_BUCKETS) for each in inferences], 2, 190)
