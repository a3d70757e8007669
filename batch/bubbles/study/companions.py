"""The series that go with a file's prices: a price index and dividends."""

from dataclasses import replace

import pandas as pd

from bubblewatch.batch.reading import FileSeries, ReadOptions, read_series
from bubblewatch.engine.errors import InputError


def read_companion(
    file: str | None, options: ReadOptions, prices_file: str, prices_options: ReadOptions
) -> FileSeries | None:
    """A second file or, if only its column is named, that column of the prices' file."""
    if file is None and not options.columns:
        return None
    if file is None:
        missing = (*prices_options.missing, *options.missing)
        options = replace(
            prices_options, columns=options.columns, missing=missing, flag_prefix=options.flag_prefix
        )
    if (file or prices_file) == prices_file == "-":
        raise InputError(f"standard input can be read only once: give --{options.flag_prefix} a file")
    return read_series(file or prices_file, options)


def price_index(source: FileSeries) -> "pd.Series[float]":
    if len(source.series) != 1:
        found = ", ".join(
            [*source.series, *(f"{name} ({why})" for name, why in source.failures.items())][:10]
        )
        raise InputError(
            f"the price index must be one series, and {source.name} has {found}: use --deflate-column"
        )
    return next(iter(source.series.values()))
