"""A replay's groups as JSON, tables and charts."""

from dataclasses import asdict, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bubblewatch.batch.presentation import Block, Chart, Table
from bubblewatch.batch.replay.alert_table import with_times
from bubblewatch.batch.replay.wording import MOST_SYMBOLS, when
from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.groups.records import BroadMove, Context
from bubblewatch.engine.groups.series import FIGURES, GroupSeries, latest_figures
from bubblewatch.engine.kinds import title_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MOST_ROWS = 100


def group_documents(groups: Groups) -> list[dict[str, Any]]:
    return [
        {"name": it.name, "bar": it.bar, "symbols": it.symbols, **latest_figures(it), "episodes": it.episodes}
        for it in groups.series.values()
    ]


def points_frame(groups: Groups) -> pd.DataFrame:
    """A row for each group and bar."""
    frames = [
        pd.DataFrame({name: it.points[name] for name in FIGURES}).assign(
            group=it.name,
            ts=pd.to_datetime(it.points["ts"], unit="ms", utc=True),
            broad_runup=it.points["broad"] > 0,
            broad_selloff=it.points["broad"] < 0,
        )
        for it in groups.series.values()
    ]
    columns = ["group", "ts", *FIGURES, "broad_runup", "broad_selloff"]
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)


def broad_moves_frame(groups: Groups) -> pd.DataFrame:
    rows = [{"group": it.name} | asdict(move) for it in groups.series.values() for move in it.episodes]
    return with_times(pd.DataFrame(rows, columns=["group", *(spec.name for spec in fields(BroadMove))]))


def with_context(frame: pd.DataFrame, contexts: list[Context | None]) -> pd.DataFrame:
    """With three more columns, which are empty for a row that has no context."""
    return frame.assign(
        group=pd.Series([it and it.group for it in contexts], frame.index),
        group_move=pd.Series([it and it.group_move for it in contexts], frame.index, float),
        against_group=pd.Series([it and it.verdict for it in contexts], frame.index),
    )


def group_blocks(groups: Groups) -> list[Block]:
    everyone = list(groups.series.values())
    shares = ("runup", "selloff", "bubble", "crash")
    latest = [
        (it.name, now["members"], now["index"], *(f"{now[name]:.0%}" for name in shares), now["correlation"])
        for it, now in zip(everyone, map(latest_figures, everyone), strict=True)
    ]
    columns = ("group", "members", "index", *map(title_of, shares), "correlation")
    caption = "At the last bar. The index is equal-weighted, from 100. Shares are of the members."
    blocks: list[Block] = [Table(columns, latest, caption, figures=(False, *[True] * (len(columns) - 1)))]
    moves = sorted(((move, it) for it in everyone for move in it.episodes), key=lambda it: it[0].opened_at)
    rows = [
        (
            it.name,
            title_of(move.kind),
            when(move.opened_at, it.bar),
            when(move.ended_at, it.bar) if move.ended_at else "open",
            f"{move.widest:.0%}",
            f"{move.change:+,.1%}",
        )
        for move, it in moves[-_MOST_ROWS:]
    ]
    columns = ("group", "what", "opened", "ended", "widest breadth", "index, while open")
    rest = f"The latest {_MOST_ROWS} of {len(moves):,}; --json has all." * (len(moves) > _MOST_ROWS)
    blocks.append(Table(columns, rows, rest) if rows else "No broad move.")
    return blocks + [
        Chart(partial(_figure, it), f"{it.name}: its index and breadth. Broad moves are shaded.")
        for it in everyone[:MOST_SYMBOLS]
    ]


def _figure(group: GroupSeries) -> "Figure":
    from plotly.subplots import make_subplots

    points, figure = group.points, make_subplots(rows=2, cols=1, shared_xaxes=True, vertical_spacing=0.04)
    times = pd.to_datetime(points["ts"], unit="ms")
    figure.add_scatter(x=times, y=points["index"].astype("f4"), name="index", row=1, col=1)
    for name in ("runup", "selloff"):
        figure.add_scatter(x=times, y=points[name].copy(), name=f"in a {title_of(name)}", row=2, col=1)
    shades = [
        {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "gray", "opacity": 0.25}
        | {"x0": move.opened_at, "x1": move.ended_at or times[-1], "line": {"width": 0}}
        for move in group.episodes
    ]
    return figure.update_layout(yaxis_type="log", yaxis2_tickformat=".0%", shapes=shades)
