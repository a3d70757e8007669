"""The report's figures."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from bubblewatch.batch.nightly.cross_section.ranking import Standing
from bubblewatch.batch.nightly.verdicts.misses import Stretch
from bubblewatch.batch.presentation import chart_text
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.numerics.periods import FOREVER, to_milliseconds
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.schemas.nightly import EpisodeVerdict

COLOURS = {"confirmed": "#c62f2f", "not confirmed": "#5b7fae", "too short": "#e0a526", "missed": "#7b3fb3"}
_INK = "#1b2430"
_MOST_POINTS = 2500
_RANKS = {name: rank for rank, name in enumerate(["price", *COLOURS, "refined start", "alert"])}

View = tuple[ReviewedSeries, slice]


def whole(track: ReviewedSeries) -> View:
    return track, slice(track.reviewed_from, None)


def around(track: ReviewedSeries, start: datetime | None, end: datetime | None) -> View:
    """A run, with enough before and after it to see how unusual it was."""
    first = track.position(to_milliseconds(start)) if start else 0
    last = track.position(to_milliseconds(end)) if end else len(track.bars)
    margin = max(last - first, 60)
    return track, slice(max(first - 3 * margin, 0), last + margin)


def price_panels(views: Sequence[View], episodes: Sequence[EpisodeVerdict], missed: Sequence[Stretch]) -> Any:
    from plotly.subplots import make_subplots

    columns = 1 if len(views) <= 4 else 2
    rows = -(-len(views) // columns)
    titles = [chart_text(f"{track.symbol} ({track.bar})") for track, _ in views]
    height, in_legend = 60 + 220 * rows, set()
    spacing = {"vertical_spacing": 62 / height, "horizontal_spacing": 0.06}
    figure = make_subplots(rows, columns, subplot_titles=titles, **spacing)
    for number, (track, shown) in enumerate(views):
        place = {"row": number // columns + 1, "col": number % columns + 1}
        for name, trace in _traces(track, shown, episodes, missed):
            if len(trace["x"]):
                legend = {
                    "legendgroup": name,
                    "showlegend": name not in in_legend,
                    "legendrank": _RANKS[name],
                }
                figure.add_scatter(name=name, **legend, **trace, **place)
                in_legend.add(name)
        prices = track.prices[shown]
        if not track.profile.levels and (ratio := prices.max() / prices.min()) > 10:
            figure.update_yaxes(type="log", dtick="D2" if ratio < 100 else 1, tickformat="~g", **place)
    figure.update_xaxes(type="date").update_annotations(font_size=13)
    return figure.update_layout(
        height=height,
        margin={"l": 40, "r": 10, "t": 60, "b": 25},
        legend={"orientation": "h", "x": 0, "y": 1 + 28 / height, "yanchor": "bottom"},
    )


def _traces(
    track: ReviewedSeries, shown: slice, episodes: Sequence[EpisodeVerdict], missed: Sequence[Stretch]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The price, coloured through each episode and each miss, and marks at refined starts and alerts."""
    times, prices, own = track.times[shown], track.prices[shown], (track.symbol, track.bar)
    episodes = [each for each in episodes if (each.symbol, each.bar) == own]
    yield "price", _line(times, prices) | {"line": {"color": "#9aa3af", "width": 1}}
    spans = [
        (e.verdict.replace("_", " "), e.started_at or e.opened_at, e.ended_at, e.reason) for e in episodes
    ]
    spans += [
        ("missed", e.start, e.peak, f"{e.move}, q = {e.qvalue:.2g}")
        for e in missed
        if (e.symbol, e.bar) == own
    ]
    for name, start, end, text in spans:
        during = (to_milliseconds(start) <= times) & (times <= (to_milliseconds(end) if end else FOREVER))
        style = {"line": {"color": COLOURS[name], "width": 2.2}, "hovertext": text, "hoverinfo": "x+text"}
        yield name, _line(times[during], prices[during]) | style
    for name, symbol, moments in (
        ("refined start", "triangle-right", [each.refined_start for each in episodes]),
        ("alert", "circle-open", [each.opened_at for each in episodes]),
    ):
        at = np.isin(times, [to_milliseconds(moment) for moment in moments if moment])
        marker = {"symbol": symbol, "size": 9, "color": _INK}
        yield name, _line(times[at], prices[at]) | {"mode": "markers", "marker": marker}


def _line(times: Integers, prices: Floats) -> dict[str, Any]:
    step = -(-len(times) // _MOST_POINTS) or 1
    return {"x": times[::-step][::-1].astype(float), "y": prices[::-step][::-1], "mode": "lines"}


def ranking_bars(standings: Sequence[Standing]) -> Any:
    import plotly.graph_objects as go

    errors = [1.96 * (each.epm_std_error or 0) for each in standings]
    bars = go.Bar(
        x=[chart_text(each.symbol) for each in standings],
        y=[each.epm for each in standings],
        error_y={"array": errors, "thickness": 1, "color": _INK},
        marker_color=COLOURS["not confirmed"],
    )
    return go.Figure(bars).update_layout(
        height=280,
        margin={"l": 60, "r": 10, "t": 10, "b": 30},
        xaxis={"type": "category", "automargin": True},
        yaxis={"title": "EPM a bar"},
    )
