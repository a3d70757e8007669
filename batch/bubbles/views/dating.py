"""A bubble's dates and its root, in words, tables and charts."""

import math
from functools import partial

import numpy as np
import pandas as pd

from bubblewatch.batch.bubbles.dating.explosive_root import ExplosiveRoot
from bubblewatch.batch.bubbles.dating.life_cycle import BubbleDates
from bubblewatch.batch.bubbles.dating.single_break import BreakDates
from bubblewatch.batch.bubbles.views.charts import episode_chart
from bubblewatch.batch.presentation import Block, Chart, Section, Summary, Table, date_text, summary_of
from bubblewatch.batch.presentation.charts import Spec, lines_figure


def doubling_text(found: ExplosiveRoot | None) -> str | None:
    """In observations, with the interval: `116 (71 to 319)`."""
    if found is None or found.doubling_time is None or found.doubling_time_interval is None:
        return None
    times = (found.doubling_time, *found.doubling_time_interval)
    return "{} ({} to {})".format(*("∞" if math.isinf(t) else f"{t:,.{int(t < 10)}f}" for t in times))


def root_sentence(found: ExplosiveRoot) -> str:
    lower, upper = found.root_interval
    root = f"The root is {found.root:.5f} ({100 * found.confidence:g}% interval {lower:.5f} to {upper:.5f})"
    if doubling := doubling_text(found):
        return f"{root}: a doubling every {doubling} observations."
    return f"{root}: the series does not double."


@summary_of.register
def summarise_root(found: ExplosiveRoot) -> Summary:
    rows: list[list[object]] = [
        ["root", *(f"{value:.6f}" for value in (found.root, *found.root_interval))],
        ["doubling time", found.doubling_time, *(found.doubling_time_interval or (None, None))],
    ]
    blocks: list[Block] = [
        root_sentence(found),
        Table(["", "Estimate", "Lower", "Upper"], rows, f"{found.observations:,} observations"),
        Chart(partial(_growth_figure, found), "The series, and steady growth at this root to its last value"),
    ]
    return Summary("Explosive root", [Section("", blocks)])


def _growth_figure(found: ExplosiveRoot) -> Spec:
    series = found._observed.series
    with np.errstate(all="ignore"):
        steady = series.iloc[-1] * found.root ** np.arange(1.0 - len(series), 1)
    return lines_figure({"series": series, "steady growth": pd.Series(steady, series.index)})


def named_dates(dates: BubbleDates) -> dict[str, object]:
    return {"origination": dates.origination, "collapse": dates.collapse, "recovery": dates.recovery}


def dates_sentence(dates: BubbleDates) -> str:
    if dates.caution:
        return f"These prices do not have the shape of one bubble that burst: {dates.caution}."
    named = (f"{name} {date_text(date)}" for name, date in named_dates(dates).items() if date is not None)
    rise = dates.explosive_root
    return (
        f"Taken as one bubble that burst: {', '.join(named)}. {root_sentence(rise) if rise else ''}".strip()
    )


@summary_of.register
def summarise_dates(dates: BubbleDates) -> Summary:
    marks = named_dates(dates)
    blocks: list[Block] = [
        dates_sentence(dates),
        Table([name.capitalize() for name in marks], [list(marks.values())]),
        *([f"A dash: {dates.reason}."] if dates.reason else []),
        "Any series gets dates, with or without a bubble. They test nothing.",
        Chart(partial(episode_chart, dates._observed.series, marks=marks), "The series and its dates"),
    ]
    return Summary("Origination, collapse and recovery", [Section("", blocks)])


@summary_of.register
def summarise_breaks(breaks: BreakDates) -> Summary:
    table = breaks.to_frame()
    blocks: list[Block] = [
        "The last date before the series turned explosive, if it did so once and stayed so. "
        "Chow's estimate is the most accurate.",
        Table.of(table.dropna(axis=1, how="all")),
    ]
    if breaks._observed is not None:
        marks = {str(name): getattr(breaks, str(name)).date for name in table.index}
        blocks.append(Chart(partial(episode_chart, breaks._observed.series, marks=marks), "The three dates"))
    return Summary("Break dates", [Section("", blocks)])
