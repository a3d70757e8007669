"""The monitor over a pandas table, with its results as tables."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from bubblewatch.batch.boundary_cache import load_or_simulate
from bubblewatch.batch.presentation import Result, Summary
from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.reading.options import NO_COLUMN
from bubblewatch.batch.replay.aftermath import Aftermath, what_followed
from bubblewatch.batch.replay.alert_table import alert_frame, with_times
from bubblewatch.batch.replay.group_report import broad_moves_frame, points_frame, with_context
from bubblewatch.batch.replay.report import reject_notes, summarise
from bubblewatch.batch.replay.running import Replay, bar_rows, read_prices, replay_ticks, series_of
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.batch.replay.stories import StoryRecord, stories_of
from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.groups.membership import Definitions
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.rows import Rows, named
from bubblewatch.engine.risk.aumann_serrano import risk_figures
from bubblewatch.engine.settings import Settings


@dataclass(frozen=True, eq=False)
class MonitorRun(Result):
    """What the monitor made of a table of prices. Times are in UTC.

    `alerts` has a row for each alert, and `readings` one for each bar: its close, whether each kind of episode
    was open, each detector's statistic and boundary, and the risk figures. `stories` has a row for each move,
    and `aftermath` says what followed the alerts. `notes` names the rows that were left out, and why.
    `groups` has a row for each group and bar, and `broad_moves` one for each of theirs. With groups, alerts and
    stories also have their context: `group`, `group_move` and `against_group`.
    """

    alerts: pd.DataFrame
    readings: pd.DataFrame
    stories: pd.DataFrame
    aftermath: pd.DataFrame
    notes: list[str]
    _replay: Replay = field(repr=False)

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's index, breadth and correlation, bar by bar."""
        return points_frame(self._replay.groups)

    @property
    def broad_moves(self) -> pd.DataFrame:
        """The groups' broad sell-offs and run-ups."""
        return broad_moves_frame(self._replay.groups)

    def summary(self) -> Summary:
        return summarise(self._replay, "the prices", self.notes)

    def to_frame(self) -> pd.DataFrame:
        """The alerts."""
        return self.alerts.copy()


def run_monitor(
    prices: "pd.DataFrame | pd.Series[float]",
    settings: Settings | None = None,
    *,
    adjusted: bool = False,
    derived: Mapping[str, str] | None = None,
    groups: Definitions | None = None,
    **changes: Any,
) -> MonitorRun:
    """Run the live monitor over prices, as `bubblewatch replay` does over a file.

    Each row is a bar unless `bars` or `settings` is given.

    Args:
        prices: A Series, a frame with a column for each symbol, a long frame with columns such as symbol,
            date and close, or what yfinance downloads. Missing values are passed over.
        settings: The monitor's; by default those of `Settings()`.
        adjusted: The prices are adjusted, so no split is suspected. An adjusted-close column says so itself.
        derived: Further symbols, each with its formula, such as `{"NVDA/SPY": "NVDA / SPY"}`.
        groups: By name, each group's symbols or patterns. Twenty symbols or more also form the group `all`.
        **changes: Fields of `Settings`, which override those of `settings`.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from bubblewatch.batch import run_monitor
    >>> steps = np.random.default_rng(1).normal(0, 0.01, (300, 2))
    >>> steps[270:, 0] += 0.03
    >>> days = pd.bdate_range("2024-01-01", periods=300)
    >>> run = run_monitor(pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, ["HOT", "CALM"]))
    >>> sorted(set(run.alerts.query("symbol == 'HOT' and direction == 'up' and id == episode")["kind"]))
    ['bubble', 'runup']
    >>> len(run.readings), bool(run.readings.query("symbol == 'HOT'")["runup"].iloc[-1])
    (600, True)
    """
    given = {spec.name: getattr(settings, spec.name) for spec in fields(settings)} if settings else {}
    chosen = Settings.from_dict(given | changes)
    ticks = read_prices(*as_file(prices, ReadOptions(adjusted=adjusted)), chosen)
    replay = replay_ticks(
        ticks.frame,
        chosen,
        rows_as_bars="bars" not in given | changes,
        boundaries=load_or_simulate(chosen, lambda: None),
        keep_bars=True,
        adjusted=ticks.adjusted,
        derived=derived,
        groups=groups,
    )
    notes = [*ticks.notes, *reject_notes(replay.rejects, ticks.place), *replay.notes]
    if not (series := series_of(replay)):
        raise InputError("; ".join(notes))
    charted, alerts = stories_of(series), alert_frame(replay.alerts)
    stories = _frame(StoryRecord, [each.record() for each in charted])
    if replay.groups.series:
        alerts = with_context(alerts, [replay.groups.context(it) for it in replay.alerts])
        stories = with_context(stories, [replay.groups.story_context(it.told) for it in charted])
    aftermath = _frame(Aftermath, what_followed(series))
    readings = pd.concat([_readings(each, bar_rows(replay, each)) for each in series], ignore_index=True)
    return MonitorRun(alerts, readings, stories, aftermath, notes, replay)


def as_file(prices: object, options: ReadOptions) -> tuple[io.BytesIO, ReadOptions]:
    """The one reader knows every layout, so the table goes to it as Parquet."""
    if isinstance(prices, pd.Series):
        prices = prices.to_frame("series" if prices.name is None else prices.name)
    if not isinstance(prices, pd.DataFrame):
        raise InputError(f"prices must be a pandas DataFrame or Series, not {type(prices).__name__}")
    if isinstance(prices.index, pd.RangeIndex) and all(kind.kind == "f" for kind in prices.dtypes):
        options = replace(options, date_column=NO_COLUMN)
    elif prices.index.dtype.kind == "i" and prices.index.name is None:
        prices = prices.reset_index(drop=True)  # what is left of a count of rows after a filter
    file = io.BytesIO()
    file.name = "prices"
    try:
        prices.rename(columns=str).to_parquet(file, compression=None)
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"the prices cannot be read: {str(error)[:200]}") from None
    file.seek(0)
    return file, options


def _frame(kind: type[msgspec.Struct], records: Sequence[msgspec.Struct]) -> pd.DataFrame:
    return with_times(
        pd.DataFrame(map(msgspec.structs.asdict, records), columns=list(kind.__struct_fields__))
    )


def _readings(series: ReviewedSeries, bars: Rows) -> pd.DataFrame:
    columns: dict[str, Any] = {
        "symbol": series.symbol,
        "bar": series.bar,
        "ts": pd.to_datetime(bars["bar"]["ts"], unit="ms", utc=True),
        "close": bars["bar"]["close"],
        "adjustment": bars["bar"]["adjustment"],
        **{kind: series.in_episode(kind) for kind in sorted(EPISODE_KINDS)},
    }
    for name, gauge in zip(NAMES, bars["gauges"].T, strict=True):
        if (reading := gauge["direction"] != 0).any():
            columns[f"{name}_direction"] = gauge["direction"]
            columns |= {
                f"{name}_{each}": np.where(reading, gauge[each], np.nan) for each in ("statistic", "boundary")
            }
    risk = pd.DataFrame(risk_figures(row, series.profile.ruin_probability) for row in named(bars["risk"]))
    figures = [name for name in risk.columns if name != "observations" and not name.endswith("reason")]
    return pd.DataFrame(columns).join(risk.astype(dict.fromkeys(figures, float)))
