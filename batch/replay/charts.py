"""A symbol's prices with its stories, and its detectors, as plotly's plain dicts."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bubblewatch.batch.presentation import chart_text
from bubblewatch.batch.presentation.charts import DIRECTION_COLOURS, INK, MARGIN, Spec, axis_value, line
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import ChartedStory, Part
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.periods import to_datetime, to_milliseconds
from bubblewatch.engine.numerics.rows import Rows

DARK, LIGHT = 0.32, 0.12
_PRICE_BUCKETS = 1000
_LOG_AXIS_FROM = 10


def price_figure(
    series: ReviewedSeries,
    stories: Sequence[ChartedStory],
    dark: Callable[[ChartedStory], bool],
    note: Callable[[Part], str],
) -> Spec:
    """Each story is shaded from its start to its end, and each alert is a mark that shows its `note`."""
    prices = pd.Series(series.prices, series.times.astype("M8[ms]"))[series.reviewed_from :]
    drawn = {episode.id for episode in series.episodes}
    own = [part for story in stories for part in story.parts if part.episode.id in drawn]
    data = [line(prices, "price", INK, buckets=_PRICE_BUCKETS)]
    for direction, colour in DIRECTION_COLOURS.items():
        parts = [part for part in own if part.episode.direction == direction]
        marker = {"color": colour, "symbol": f"triangle-{direction}"}
        times = [part.episode.opened_at for part in parts]
        data.append(marks(series, f"alert, {direction}", times, list(map(note, parts)), marker))
    shapes = [
        shade(
            series, to_milliseconds(story.told.started_at), max(part.episode.ended_at for part in story.parts)
        )
        | {
            "fillcolor": DIRECTION_COLOURS[story.told.direction],
            "opacity": DARK if dark(story) else LIGHT,
        }
        for story in stories
        if any(part.episode.id in drawn for part in story.parts)
    ]
    logarithmic = not series.profile.levels and prices.max() > _LOG_AXIS_FROM * prices.min()
    layout = {
        "height": 380,
        "margin": MARGIN,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        "xaxis": {"type": "date"},
        "yaxis": {"type": "log" if logarithmic else "linear", "tickformat": ",~g"},
        "shapes": shapes,
    }
    return {"data": data, "layout": layout}


def marks(
    series: ReviewedSeries, name: str, times: Sequence[int], notes: Sequence[str], marker: Spec
) -> Spec:
    places = [series.position(ts) for ts in times]
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": [_moment(series, ts) for ts in times],
        "y": series.prices[places].tolist(),
        "hovertext": [chart_text(each).replace(": ", ":<br>") for each in notes],
        "hoverinfo": "x+text",
        "marker": {"size": 10, **marker},
    }


def shade(series: ReviewedSeries, start: int, end: int) -> Spec:
    edges = {"x0": _moment(series, start), "x1": _moment(series, end), "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", **edges, "layer": "below", "line": {"width": 0}}


def _moment(series: ReviewedSeries, ts: int) -> object:
    """Within the bars that are drawn."""
    return axis_value(to_datetime(int(np.clip(ts, series.times[series.reviewed_from], series.times[-1]))))


def detector_figure(bars: Rows) -> Spec:
    """From the engine's `ASSESSED` rows. A detector fires beyond the dotted lines."""
    times, data = bars["bar"]["ts"].astype("M8[ms]"), []
    for name, gauge in zip(NAMES, bars["gauges"].T, strict=True):
        if gauge["direction"].any():
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio = gauge["direction"] * np.maximum(gauge["statistic"], 0) / gauge["boundary"]
            data.append(line(pd.Series(ratio, times), name, buckets=200, width=1))
    dotted = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"dash": "dot", "width": 1}}
    layout = {
        "height": 240,
        "margin": MARGIN,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        "xaxis": {"type": "date", "range": times[[0, -1]].astype(str).tolist()},
        "shapes": [dotted | {"y0": level, "y1": level} for level in (1, -1)],
    }
    return {"data": data, "layout": layout}
