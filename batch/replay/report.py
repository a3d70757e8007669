"""A replay as tables, charts and JSON."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from bubblewatch.batch.presentation import Chart, Section, Summary, Table
from bubblewatch.batch.replay.running import Replay, bar_rows
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.pipeline import REJECT_DETAILS, Reject
from bubblewatch.engine.records import Alert
from bubblewatch.engine.status import Status
from bubblewatch.schemas import alerts as records

MOST_CHARTS = 24
MOST_POINTS = 10_000  # of a line; more would make the page too large to open
_SHADES = {"up": "rgba(214, 69, 42, 0.2)", "down": "rgba(38, 110, 200, 0.2)"}


def document(replay: Replay) -> dict[str, Any]:
    return {
        "alerts": [records.Alert.of(alert) for alert in replay.alerts],
        "symbols": [asdict(status) for status in replay.symbols],
        "rejected": {reason: len(group) for reason, group in _by_reason(replay.rejects).items()},
    }


def reject_notes(rejects: Sequence[Reject], place: Callable[[int], str]) -> list[str]:
    """A sentence a reason, with the first case."""
    return [
        f"left out {len(group):,} tick{'s' * (len(group) > 1)} ({reason}), first {group[0].symbol!r} at "
        f"{group[0].price:g} on {place(group[0].origin)}: {REJECT_DETAILS[reason]}"
        for reason, group in _by_reason(rejects).items()
    ]


def _by_reason(rejects: Sequence[Reject]) -> dict[str, list[Reject]]:
    groups: dict[str, list[Reject]] = {}
    for reject in rejects:
        groups.setdefault(reject.reason, []).append(reject)
    return groups


def alert_time(alert: Alert) -> str:
    within_a_day = alert.bar.endswith(("s", "m", "h"))
    return alert.ts.isoformat(" ", "seconds")[: 19 if within_a_day else 10]


def status_table(statuses: Sequence[Status]) -> Table:
    rows = [
        (
            status.symbol,
            status.bar,
            status.bars,
            status.last_price,
            f"training, {max(status.bars - 1, 0)} of {status.training_bars}"
            if status.state == "training"
            else status.state,
            status.risk.as_index,
            status.risk.epm,
            status.risk.reason or "",
        )
        for status in statuses
    ]
    return Table(
        ("symbol", "bar", "bars", "last price", "state", "AS index", "EPM", "no index because"), rows
    )


def summarise(replay: Replay, name: str) -> Summary:
    rows = [
        (
            alert_time(alert),
            alert.symbol,
            alert.bar,
            alert.kind,
            alert.price,
            alert.message.rpartition("bars): ")[2],
        )
        for alert in replay.alerts
    ]
    alerts = Table(("time (UTC)", "symbol", "bar", "kind", "price", "what"), rows) if rows else "None."
    alerted = {(alert.symbol, alert.bar) for alert in replay.alerts}
    drawn = sorted(replay.symbols, key=lambda status: (status.symbol, status.bar) not in alerted)[
        :MOST_CHARTS
    ]
    charts = [
        Chart(partial(_figure, replay, status), f"{status.symbol}, {status.bar} bars") for status in drawn
    ]
    sections = [Section("Alerts", [alerts]), Section("At the last bar", [status_table(replay.symbols)])]
    title = "Prices and detectors" + (
        f" (the first {MOST_CHARTS})" if len(replay.symbols) > MOST_CHARTS else ""
    )
    return Summary(f"Replay of {name}", [*sections, Section(title, charts)])


def _figure(replay: Replay, status: Status) -> Any:
    from plotly.subplots import make_subplots

    bars = bar_rows(replay, status)
    bars = bars[:: -(len(bars) // MOST_POINTS + 1)][::-1]
    times, closes, gauges = bars["bar"]["ts"].astype("datetime64[ms]"), bars["bar"]["close"], bars["gauges"]
    figure = make_subplots(rows=2, cols=1, shared_xaxes=True, row_heights=(0.62, 0.38), vertical_spacing=0.04)
    figure.add_scatter(x=times, y=closes, name="price", line={"color": "#1b2430", "width": 1.3}, row=1, col=1)
    for i, name in enumerate(NAMES):
        gauge = gauges[:, i]
        if gauge["direction"].any():
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio = gauge["direction"] * np.maximum(gauge["statistic"], 0) / gauge["boundary"]
            figure.add_scatter(x=times, y=ratio, name=name, line={"width": 1}, row=2, col=1)
    for level in (1, -1):
        figure.add_hline(y=level, line={"dash": "dot", "width": 1}, row=2, col=1)
    own = [alert for alert in replay.alerts if (alert.symbol, alert.bar) == (status.symbol, status.bar)]
    ends = {alert.episode: alert.ts for alert in own if alert.outcome}
    opened = [alert for alert in own if alert.id == alert.episode]
    shades = [
        {"type": "rect", "xref": "x", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line_width": 0}
        | {
            "x0": alert.started_at,
            "x1": ends.get(alert.id, status.ts),
            "fillcolor": _SHADES[str(alert.direction)],
        }
        for alert in opened
    ]
    marker = {"color": "#d6452a", "size": 9, "symbol": "diamond"}
    x, y = [alert.ts for alert in opened], [alert.price for alert in opened]
    figure.add_scatter(x=x, y=y, name="alert", mode="markers", marker=marker, row=1, col=1)
    figure.update_yaxes(type="log" if (closes > 0).all() else "linear", tickformat=",~g", row=1, col=1)
    figure.update_yaxes(title="statistic / boundary", row=2, col=1)
    return figure.update_layout(
        height=520, margin={"t": 10, "b": 30}, shapes=[*figure.layout.shapes, *shades]
    )
