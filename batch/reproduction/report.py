"""Reproductions as a summary for people and as a JSON document."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from bubblewatch.batch.presentation import Chart, Section, Summary, Table, summary_of
from bubblewatch.batch.presentation.blocks import MISSING
from bubblewatch.batch.reproduction.cells import STANDARD_ERRORS, Cell, cell_document
from bubblewatch.batch.reproduction.experiments import Experiment, Reproduction

LEGEND = (
    "Each cell reads: published | simulated ± Monte Carlo standard error. A * marks a gap of more than "
    f"{STANDARD_ERRORS:g} standard errors of the difference, which counts the paper's own simulation error "
    "and its rounding. Chance alone marks about 3 cells in 1,000."
)


def summarise(reproductions: Sequence[Reproduction]) -> Summary:
    sections = [Section("", [LEGEND]), *map(_section, reproductions)]
    if len(reproductions) > 1:
        rows = [
            [r.experiment.name, r.experiment.title, r.draws, len(r.compared), len(r.disagreements)]
            for r in reproductions
        ]
        sections.append(Section("Overview", [Table(["Table", "Title", "Draws", "Cells", "Disagree"], rows)]))
    return Summary("Published tables, simulated again", sections)


def _section(reproduction: Reproduction) -> Section:
    experiment, findings = reproduction.experiment, reproduction.findings
    panels: dict[str, list[Cell]] = {}
    for cell in findings.cells:
        panels.setdefault(cell.panel, []).append(cell)
    blocks: list[str | Table | Chart] = [_grid(caption, cells) for caption, cells in panels.items()]
    tally = f"{reproduction.draws:,} draws, seed {reproduction.seed}."
    if compared := len(reproduction.compared):
        tally = f"{compared - len(reproduction.disagreements)} of {compared} cells agree; {tally}"
    blocks += [*findings.blocks, tally, *findings.notes]
    if compared and 5 * reproduction.draws < experiment.draws:
        blocks.append(
            "With so few draws the errors are themselves rough, and more cells are marked by chance."
        )
    if compared:
        caption = "Simulated less published figure, as a share of the tolerance: outside the band is marked"
        blocks.append(Chart(partial(_gap_chart, reproduction.compared), caption))
    return Section(f"{experiment.source}, {experiment.name}: {experiment.title}", blocks)


def _grid(caption: str, cells: Sequence[Cell]) -> Table:
    texts = {(cell.row, cell.column): _cell_text(cell) for cell in cells}
    columns = list(dict.fromkeys(cell.column for cell in cells))
    rows = dict.fromkeys(cell.row for cell in cells)
    body = [[row, *(texts.get((row, column), "") for column in columns)] for row in rows]
    return Table(["", *columns], body, caption)


def _cell_text(cell: Cell) -> str:
    def figure(value: float | None) -> str:
        return MISSING if value is None or not math.isfinite(value) else f"{value:.{cell.decimals}f}"

    error = f" ±{figure(cell.simulated.error)}" if cell.simulated.error > 0 else ""
    mark = " *" if cell.agrees is False else ""
    return f"{figure(cell.published)} | {figure(cell.simulated.value)}{error}{mark}"


def _gap_chart(cells: Sequence[Cell]) -> Any:
    import plotly.graph_objects as go

    gaps = [(cell.simulated.value - (cell.published or 0.0)) / cell.tolerance for cell in cells]
    figure = go.Figure(
        go.Scatter(
            y=gaps,
            mode="markers",
            marker={"color": ["#1f5fa8" if cell.agrees else "#c0392b" for cell in cells]},
            text=[f"{cell.panel} {cell.row}, {cell.column}: {_cell_text(cell)}" for cell in cells],
            hoverinfo="text",
        )
    )
    figure.add_hrect(y0=-1, y1=1, fillcolor="#1f5fa8", opacity=0.08, line_width=0)
    figure.update_yaxes(autorangeoptions={"include": [-1.4, 1.4]})
    return figure.update_layout(
        height=230, margin={"l": 50, "r": 10, "t": 10, "b": 40}, xaxis_title="cells, in reading order"
    )


def document(reproductions: Sequence[Reproduction]) -> dict[str, object]:
    return {"tables": [_table_document(reproduction) for reproduction in reproductions]}


def _table_document(reproduction: Reproduction) -> dict[str, object]:
    findings = reproduction.findings
    return {
        **_heading(reproduction.experiment),
        "draws": reproduction.draws,
        "seed": reproduction.seed,
        "compared": len(reproduction.compared),
        "disagreements": len(reproduction.disagreements),
        "cells": [cell_document(cell) for cell in findings.cells],
        "details": [block for block in findings.blocks if isinstance(block, Table)],
        "notes": [*(block for block in findings.blocks if isinstance(block, str)), *findings.notes],
    }


def _heading(experiment: Experiment) -> dict[str, object]:
    return {"table": experiment.name, "title": experiment.title, "source": experiment.source}


def summarise_catalogue(experiments: Sequence[Experiment]) -> Summary:
    rows = [[e.name, e.source, e.title, e.draws] for e in experiments]
    table = Table(["Table", "Source", "Title", "Default draws"], rows)
    return Summary("Tables that can be reproduced", [Section("", [table])])


def catalogue_document(experiments: Sequence[Experiment]) -> dict[str, object]:
    return {"tables": [{**_heading(experiment), "draws": experiment.draws} for experiment in experiments]}


@summary_of.register
def _summarise_one(reproduction: Reproduction) -> Summary:
    return summarise([reproduction])
