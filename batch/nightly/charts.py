"""The report's figures."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from bubblewatch.batch.nightly.misses import Stretch
from bubblewatch.batch.nightly.ranking import Standing
from bubblewatch.batch.nightly.tracks import Track
from bubblewatch.batch.presentation import chart_text
from bubblewatch.engine.periods import to_datetime
from bubblewatch.schemas.nightly import EpisodeVerdict

COLOURS = {"confirmed": "#c62f2f", "not confirmed": "#5b7fae", "too short": "#e0a526", "missed": "#7b3fb3"}
_INK = "#1b2430"
_MOST_POINTS = 2500
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}

Span = tuple[str, datetime, datetime, str]
"""A key of `COLOURS`, a start, an end, and what to say of it."""


def spans_of(track: Track, episodes: Sequence[EpisodeVerdict], missed: Sequence[Stretch]) -> list[Span]:
    last, own = to_datetime(int(track.times[-1])), (track.symbol, track.bar)
    spans = [
        (
            each.verdict.replace("_", " "),
            each.started_at or each.opened_at,
            each.ended_at or last,
            each.reason,
        )
        for each in episodes
        if (each.symbol, each.bar) == own
    ]
    return spans + [
        ("missed", each.start, each.peak, f"Missed: {each.move}")
        for each in missed
        if (each.symbol, each.bar) == own
    ]


def price_panels(
    tracks: Sequence[Track], episodes: Sequence[EpisodeVerdict], missed: Sequence[Stretch]
) -> Any:
    """A panel a track: its adjusted price, coloured through each episode, with a mark at each alert."""
    import plotly.graph_objects as go
    from plotly.subplots import make_subplots

    columns = 1 if len(tracks) <= 3 else 2
    rows = -(-len(tracks) // columns)
    titles = [chart_text(f"{track.symbol} ({track.bar})") for track in tracks]
    height = 60 + 210 * rows
    figure = make_subplots(
        rows, columns, subplot_titles=titles, vertical_spacing=58 / height, horizontal_spacing=0.05
    )
    in_legend: set[str] = set()

    def add(name: str, place: tuple[int, int], **trace: Any) -> None:
        figure.add_trace(
            go.Scatter(name=name, legendgroup=name, showlegend=name not in in_legend, **trace), *place
        )
        in_legend.add(name)

    for number, track in enumerate(tracks):
        place = (number // columns + 1, number % columns + 1)
        times, prices = track.times[track.reviewed_from :], track.prices[track.reviewed_from :]
        add("price", place, **_line(times, prices), line={"color": "#9aa3af", "width": 1})
        for name, start, end, text in spans_of(track, episodes, missed):
            during = (start.timestamp() * 1000 <= times) & (times <= end.timestamp() * 1000)
            style = {"line": {"color": COLOURS[name], "width": 2.5}, "hovertext": text, "hoverinfo": "x+text"}
            add(name, place, **_line(times[during], prices[during]), **style)
        alerted = np.isin(times, [episode.opened_at for episode in track.episodes])
        marker = {"symbol": "circle-open", "size": 9, "color": _INK, "line": {"width": 1.5}}
        add("alert", place, x=times[alerted], y=prices[alerted], mode="markers", marker=marker)
        if not track.profile.levels and (ratio := prices.max() / prices.min()) > 10:
            ticks = {"dtick": "D2" if ratio < 100 else 1, "tickformat": "~g"}
            figure.update_yaxes(row=place[0], col=place[1], type="log", **ticks)
    figure.update_xaxes(type="date").update_annotations(font_size=13)
    legend = _LEGEND | {"y": 1 + 28 / height}
    return figure.update_layout(height=height, margin={"l": 40, "r": 10, "t": 60, "b": 25}, legend=legend)


def _line(times: Any, prices: Any) -> dict[str, Any]:
    step = -(-len(times) // _MOST_POINTS) or 1
    return {
        "x": times[::-step][::-1].astype(float),
        "y": prices[::-step][::-1].astype(np.float32),
        "mode": "lines",
    }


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
