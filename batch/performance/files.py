"""Rank the series of a file."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bubblewatch.batch.performance.excess import infer_units
from bubblewatch.batch.performance.ranking import Ranking, rank
from bubblewatch.batch.reading import FileSeries, find_column
from bubblewatch.batch.reading.bounds import parse_bound
from bubblewatch.engine.errors import InputError


def rank_file(
    file: FileSeries,
    *,
    start: str | None = None,
    end: str | None = None,
    risk_free_file: FileSeries | None = None,
    risk_free_column: str | None = None,
    **settings: Any,
) -> Ranking:
    """`settings` are those of `rank`. `start` and `end` are inclusive, and may be a year or a month.

    `risk_free_column` is a series of `risk_free_file`, or else of `file`, where it is not ranked. Beside
    returns it is taken to be one of them, unless `risk_free_quote` says otherwise.
    """
    series = {name: _between(values, start, end) for name, values in file.series.items()}
    if risk_free_file is not None or risk_free_column is not None:
        if settings.get("risk_free"):
            raise InputError("give a yearly --risk-free rate or a risk-free series, not both")
        source = risk_free_file or file
        name = _risk_free_name(source, risk_free_column)
        settings["risk_free"] = source.series[name]
        if risk_free_file is None:
            del series[name]
            if not series:
                raise InputError("there is nothing to rank beside the risk-free series")
            if settings.get("returns") and settings.get("risk_free_quote") is None:
                percent = (settings.get("units") or infer_units(series)) == "percent"
                settings["risk_free_quote"] = "period-percent" if percent else "period"
    elif settings.get("risk_free_quote") is not None:
        raise InputError("--risk-free-quote describes --risk-free-column or --risk-free-file")
    ranking = rank(series, place=file.place, **settings)
    return replace(ranking, failures={**file.failures, **ranking.failures})


def _risk_free_name(source: FileSeries, wanted: str | None) -> str:
    names = [*source.series, *source.failures]
    if wanted is None and len(names) > 1:
        raise InputError(f"{source.name} has several series; choose the rate with --risk-free-column")
    name = names[0] if wanted is None else find_column(names, wanted, flag="--risk-free-column")
    if name in source.failures:
        raise InputError(f"{source.name}: {source.failures[name]}")
    return name


def _between(series: "pd.Series[float]", start: str | None, end: str | None) -> "pd.Series[float]":
    dated = isinstance(series.index, pd.DatetimeIndex)
    if start is not None:
        series = series[series.index >= parse_bound(start, "--start", dated=dated, timezone="UTC")]
    if end is not None:
        series = series[series.index <= parse_bound(end, "--end", dated=dated, timezone="UTC")]
    return series
