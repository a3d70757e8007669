"""One set of estimates under several covariances, as a table, a chart and JSON."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from bubblewatch.batch.panel.coefficients import Coefficient, Coefficients
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, chart_text, summary_of
from bubblewatch.batch.presentation.charts import intervals_figure

COLOURS = ("#1f5fa8", "#d98e04", "#8a8f98")
CRITICAL_T = 1.96
MOST_CHARTED = 40


def pvalue_cell(pvalue: float | None) -> str | float | None:
    return "<0.0001" if pvalue is not None and pvalue < 0.0001 else pvalue


def reasons(errors: Mapping[str, Coefficients]) -> list[str]:
    """Why each dash in the table is there."""
    undefined = defaultdict(list)
    for kind, fit in errors.items():
        for coefficient in fit:
            if coefficient.reason:
                undefined[kind, coefficient.reason].append(coefficient.name)
    return [
        f"No {kind} errors for {listing(names)}: {reason}." for (kind, reason), names in undefined.items()
    ]


def error_table(errors: Mapping[str, Coefficients], names: Sequence[str], caption: str = "") -> Table:
    """The first kind of errors in full, and the others beside it."""
    (lead, first), *others = errors.items()
    columns = ["", "Estimate", f"{lead} s.e.", "t", "p"]
    columns += [heading for kind, _ in others for heading in (f"{kind} s.e.", "t")]
    rows = []
    for own in map(first.__getitem__, names):
        beside = [cell for _, fit in others for cell in (fit[own.name].std_error, fit[own.name].t)]
        rows.append([own.name, own.estimate, own.std_error, own.t, pvalue_cell(own.pvalue), *beside])
    return Table(columns, rows, caption)


def interval_chart(coefficients: Mapping[str, Coefficient]) -> Chart:
    rows = {name: (c.estimate, c.lower, c.upper) for name, c in list(coefficients.items())[:MOST_CHARTED]}
    return Chart(partial(intervals_figure, rows), "Estimates with their 95% intervals")


@summary_of.register
def summarise_coefficients(fit: Coefficients) -> Summary:
    blocks: list[Block] = [
        Table.of(fit.to_frame(), "Lower and upper bound a 95% interval"),
        *reasons({"standard": fit}),
        interval_chart({own.name: own for own in fit}),
    ]
    return Summary("Coefficients", [Section("", blocks)])


def cautions(notes: Sequence[str], warnings: Sequence[str]) -> list[str]:
    return [*notes, *(f"Warning: {text}" for text in warnings)]


def error_chart(errors: Mapping[str, Coefficients], names: Sequence[str]) -> Chart:
    caption = (
        "The size of each t-statistic under each kind of errors; beyond the dotted line is significant at 5%"
    )
    return Chart(partial(_t_figure, errors, names[:MOST_CHARTED]), caption)


def _t_figure(errors: Mapping[str, Coefficients], names: Sequence[str]) -> Any:
    import plotly.graph_objects as go

    figure = go.Figure()
    for (kind, fit), colour in zip(errors.items(), COLOURS, strict=False):
        sizes = [None if (t := fit[name].t) is None else abs(t) for name in names]
        figure.add_bar(
            y=[chart_text(name) for name in names], x=sizes, name=kind, orientation="h", marker_color=colour
        )
    figure.add_vline(x=CRITICAL_T, line_dash="dot")
    return figure.update_layout(
        height=110 + 48 * len(names),
        margin={"l": 10, "r": 10, "t": 30, "b": 40},
        xaxis_title="|t|",
        yaxis={"autorange": "reversed", "type": "category", "automargin": True},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1},
    )


def error_documents(first: Coefficients, **others: Coefficients) -> list[dict[str, object]]:
    """A record a coefficient, with each further kind of errors under its own key."""
    keys = ("std_error", "t", "pvalue", "reason")
    return [
        asdict(own)
        | {kind: {key: getattr(fit[own.name], key) for key in keys} for kind, fit in others.items()}
        for own in first
    ]
