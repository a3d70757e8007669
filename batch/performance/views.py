"""The results for one sample or law, as tables and charts."""

import math
from functools import partial

import numpy as np
import pandas as pd

from bubblewatch.batch.performance.bootstrap import Bounds, RiskinessIntervals
from bubblewatch.batch.performance.experiment import RankingExperiment
from bubblewatch.batch.performance.index import Riskiness
from bubblewatch.batch.performance.nig import Nig
from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, format_cell, summary_of
from bubblewatch.batch.presentation.charts import Spec, histograms_figure, intervals_figure, lines_figure


@summary_of.register
def summarise_riskiness(found: Riskiness) -> Summary:
    figures = {"AS index": (found.as_index, found.as_std_error), "EPM": (found.epm, found.epm_std_error)}
    rows = [["mean", found.mean, None], *([name, *pair] for name, pair in figures.items())]
    rows.append(["capital for a 1% chance of ruin", found.required_capital(), None])
    blocks: list[Block] = [Table(["", "Estimate", "Std. error"], rows)]
    if found.reason:
        blocks.append(f"There is no index: {found.reason}.")
    else:
        bars = {
            name: (value, value - 2 * (error or 0), value + 2 * (error or 0))
            for name, (value, error) in figures.items()
            if value is not None
        }
        blocks.append(Chart(partial(intervals_figure, bars), "With two standard errors each way, if known"))
    return Summary(
        "Aumann-Serrano (AS) riskiness and economic performance measure (EPM)", [Section("", blocks)]
    )


def bounds_text(bounds: Bounds) -> str:
    return " to ".join("∞" if bound is None else format_cell(bound) for bound in bounds)


@summary_of.register
def summarise_intervals(found: RiskinessIntervals) -> Summary:
    caption = (
        f"{100 * found.confidence:g}% percentile intervals from {found.draws:,} draws, "
        f"in blocks of {found.block_length}"
    )
    rows = [["AS index", bounds_text(found.as_index)], ["EPM", bounds_text(found.epm)]]
    blocks: list[Block] = [Table(["", "Interval"], rows, caption)]
    blocks += [f"An interval is open: {found.reason}."] if found.reason else []
    return Summary("Bootstrap intervals", [Section("", blocks)])


@summary_of.register
def summarise_law(law: Nig) -> Summary:
    chart = Chart(
        partial(_density_figure, law), "The density, beside the normal one of equal mean and variance"
    )
    return Summary("Normal inverse Gaussian (NIG) law", [Section("", [Table.of(law.to_frame()), chart])])


def _density_figure(law: Nig) -> Spec:
    z, deviation = np.linspace(-5, 5, 401), math.sqrt(law.variance)
    x = law.mean + deviation * z
    normal = np.exp(-z * z / 2) / (deviation * math.sqrt(2 * math.pi))
    return lines_figure({"NIG": pd.Series(np.exp(law.log_density(x)), x), "normal": pd.Series(normal, x)})


@summary_of.register
def summarise_experiment(experiment: RankingExperiment) -> Summary:
    caption = (
        f"Kendall's tau with the true ranking of {len(experiment.laws)} funds, from "
        f"{experiment.observations:,} observations, and the share of draws in which it beats the Sharpe ratio's"
    )
    chart = Chart(partial(histograms_figure, experiment.taus, {}), "Kendall's tau over the draws")
    return Summary("Ranking experiment", [Section("", [Table.of(experiment.to_frame(), caption), chart])])
