"""What was read from a file, as a summary."""

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table
from bubblewatch.batch.presentation.charts import lines_figure

_ROWS_SHOWN = 10


def summarise_series(name: str, series: Mapping[str, "pd.Series[float]"], notes: Sequence[str]) -> Summary:
    rows = [[symbol, len(it), it.index[0], it.index[-1], it.iloc[-1]] for symbol, it in series.items()]
    table = Table(["series", "observations", "first", "last", "last value"], rows)
    blocks: list[Block] = [*notes, table, Chart(partial(lines_figure, series), "Up to twenty series")]
    return Summary(name, [Section("", blocks)])


def summarise_table(name: str, frame: pd.DataFrame, notes: Sequence[str]) -> Summary:
    table = Table.of(frame.head(_ROWS_SHOWN), f"The first of {len(frame):,} rows")
    return Summary(name, [Section("", [*notes, table])])
