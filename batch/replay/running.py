"""Feeding a table of ticks to the engine."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import require_fields

from bubblewatch.batch.presentation import Result
from bubblewatch.batch.reading import FileTicks, ReadOptions, Source, read_ticks
from bubblewatch.batch.replay.alert_table import alert_frame
from bubblewatch.batch.replay.derived import derived_ticks
from bubblewatch.batch.replay.episodes import episodes_of
from bubblewatch.batch.replay.groups import replay_groups
from bubblewatch.batch.replay.local_dates import on_local_dates
from bubblewatch.batch.replay.series import ReviewedSeries, adjusted_series, closes_of
from bubblewatch.engine.derived.formulas import Formula, parse_formulas, with_spreads
from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.groups.membership import Definitions, checked, unmatched
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.numerics.periods import AFTER_ALL_TIMES, DAY, LATEST, format_duration
from bubblewatch.engine.numerics.rows import FLOAT, INT, Floats, Integers, Rows, row_type
from bubblewatch.engine.pipeline import REJECT_DETAILS, Output, Pipeline, Reject
from bubblewatch.engine.records import Alert
from bubblewatch.engine.risk.books.market import default_bar
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.track import ASSESSED
from bubblewatch.engine.status import Status
from bubblewatch.engine.ticks.adjustments import declare_adjusted
from bubblewatch.engine.ticks.screening import FAR_AHEAD, NO_CLOCK

_CALENDAR_LABELS = {"1mo": (28, 31), "3mo": (89, 92), "1y": (365, 366)}
_TICKS_A_CALL = 100_000
# A tenth of the engine's record of a bar, and all that a summary needs.
_SLIM = row_type(
    slot="i4",
    width="i4",
    index=INT,
    bar=row_type(start=INT, end=INT, ts=INT, close=FLOAT, adjustment=FLOAT, volume=FLOAT),
)


@dataclass(frozen=True)
class Replay(Result):
    """`symbols` has an entry a symbol and bar width. A reject's `origin` is its row in the table, from 0.

    `notes` say what was assumed of the derived symbols, and what held them up, and what a group lacks.
    `groups` has each group's series, and gives an alert's context. `group_alerts` tell of their broad moves.
    """

    alerts: list[Alert]
    symbols: list[Status]
    rejects: list[Reject]
    _bars: dict[tuple[str, str], Rows] = field(
        repr=False
    )  # the engine's own rows with `keep_bars`, else `_SLIM`
    _settings: Settings = field(default_factory=Settings, repr=False)
    notes: list[str] = field(default_factory=list)
    groups: Groups = field(default_factory=Groups, repr=False)
    group_alerts: list[GroupAlert] = field(default_factory=list)

    def to_frame(self) -> pd.DataFrame:
        """The alerts."""
        return alert_frame(self.alerts)

    @cached_property
    def _series(self) -> list[ReviewedSeries]:
        alerts, series = defaultdict(list), []
        for alert in self.alerts:
            alerts[alert.symbol, alert.bar].append(alert)
        for (symbol, bar), rows in self._bars.items():
            profile = self._settings.profile(symbol)
            closes = adjusted_series([closes_of(rows["bar"], rows["index"] > profile.training_bars)])
            episodes = tuple(episodes_of(alerts[symbol, bar], levels=profile.levels))
            splits = tuple(it.ts for it in alerts[symbol, bar] if it.kind == "suspected_split")
            series.append(ReviewedSeries(symbol, bar, profile, closes, 0, 0, episodes, (), splits))
        return sorted(series, key=lambda each: (each.bar, each.symbol))


def series_of(replay: Replay) -> list[ReviewedSeries]:
    """Of each symbol and width that has a bar."""
    return replay._series


def bar_rows(replay: Replay, track: Status | ReviewedSeries) -> Rows:
    return replay._bars.get((track.symbol, track.bar), np.zeros(0, ASSESSED))


def read_prices(source: Source, options: ReadOptions, settings: Settings) -> FileTicks:
    """What looks like returns is refused, unless some symbols are watched in levels, which may look so too."""
    levels = any(profile.levels for profile in settings.profiles)
    return on_local_dates(read_ticks(source, options, levels=levels), settings)


def usual_spacing(ticks: pd.DataFrame) -> int:
    """The median of the gaps, in milliseconds, between a symbol's ticks; a day if there are none."""
    gaps = ticks.groupby("symbol", sort=False, observed=True)["ts"].diff().dropna()
    return int(gaps[gaps > 0].quantile(0.5, interpolation="lower")) if (gaps > 0).any() else DAY


def _spacing_label(spacing: int) -> str:
    named = (
        label for label, (fewest, most) in _CALENDAR_LABELS.items() if fewest * DAY <= spacing <= most * DAY
    )
    return next(named, format_duration(spacing))


def replay_ticks(
    ticks: pd.DataFrame,
    settings: Settings | None = None,
    *,
    rows_as_bars: bool = False,
    boundaries: Mapping[str, Boundaries] | None = None,
    now: int | None = None,
    keep_bars: bool = False,
    spacing: int | None = None,
    adjusted: Collection[str] = (),
    derived: Mapping[str, str] | None = None,
    groups: Definitions | None = None,
    group_bar: str | None = None,
) -> Replay:
    """Run the monitor over a table of ticks, in row order.

    Args:
        ticks: The columns `symbol`, `ts` (epoch milliseconds) and `price`.
        settings: The monitor's; by default those of `Settings()`.
        rows_as_bars: Make each row a bar.
        boundaries: The detectors' boundaries, if they are known already; otherwise they are looked up or
            simulated.
        now: Rows that leap from the rest of their series to beyond this time are refused as `future`.
        keep_bars: Keep the detectors' readings, for charts.
        spacing: Milliseconds, after which such bars are named; by default the rows' usual spacing.
        adjusted: The symbols that are never screened for splits.
        derived: Further symbols, each with its formula, such as `{"NVDA/SPY": "NVDA / SPY"}`.
        groups: By name, each group's symbols or patterns. Twenty symbols or more also form the group `all`.
        group_bar: The width that groups go by: by default `1d` if it is watched, or else the narrowest.

    >>> import pandas as pd
    >>> from bubblewatch.batch import replay_ticks
    >>> ticks = pd.DataFrame({"symbol": "A", "ts": [0, 30_000, 60_000], "price": [10.0, 10.1, 10.2]})
    >>> [(status.bar, status.bars, status.last_price) for status in replay_ticks(ticks).symbols]
    [('1m', 2, 10.2)]
    """
    if absent := {"symbol", "ts", "price"} - set(ticks.columns):
        raise InputError(f"ticks need the columns symbol, ts and price, and lack {', '.join(sorted(absent))}")
    if ticks["ts"].dtype.kind not in "iu" or ticks["symbol"].isna().any():
        raise InputError("every tick needs a symbol, and a ts in whole epoch milliseconds")
    if ticks["price"].dtype.kind not in "iuf":
        raise InputError(f"prices must be numbers, not {ticks['price'].dtype}")
    spacing = spacing or usual_spacing(ticks)
    label = _spacing_label(spacing) if rows_as_bars else None
    formulas, settings = parse_formulas(derived or {}), settings or Settings()
    settings = replace(settings, symbols=tuple(with_spreads(settings.symbols, formulas)))
    definitions, group_bar = checked(groups or {}), label or group_bar or default_bar(settings.bars)
    if not label and group_bar not in settings.bars:
        raise InputError(f"groups.bar is {group_bar}, but the bars are of {', '.join(settings.bars)}")
    new_pipeline = partial(Pipeline, settings, boundaries, row_label=label)
    replay = _replay(ticks, new_pipeline(), now, spacing, keep_bars, adjusted)
    if formulas:
        replay = _with_derived(replay, formulas, new_pipeline(), spacing, keep_bars)
    names = [it.symbol for it in formulas]
    found, alerts = replay_groups(replay._bars, replay.alerts, settings, group_bar, definitions, names)
    notes = unmatched(definitions, {name: it.symbols for name, it in found.series.items()})
    return replace(replay, groups=found, group_alerts=alerts, notes=[*replay.notes, *notes])


def _with_derived(
    replay: Replay, formulas: Sequence[Formula], pipeline: Pipeline, spacing: int, keep_bars: bool
) -> Replay:
    bar, settings = pipeline.labels[0], pipeline.settings
    legs = {symbol: rows["bar"] for (symbol, width), rows in replay._bars.items() if width == bar}
    closes, notes = derived_ticks(formulas, legs, bar, settings)
    if closes.empty:
        return replace(replay, notes=notes)
    more = _replay(closes, pipeline, None, spacing, keep_bars, [it.symbol for it in formulas])
    notes += [f"left out a close of {it.symbol}: {REJECT_DETAILS[it.reason]}" for it in more.rejects]
    alerts = sorted([*replay.alerts, *more.alerts], key=lambda alert: alert.ts)
    symbols, bars = replay.symbols + more.symbols, replay._bars | more._bars
    return replace(replay, alerts=alerts, symbols=symbols, _bars=bars, notes=list(dict.fromkeys(notes)))


def _replay(
    ticks: pd.DataFrame,
    pipeline: Pipeline,
    now: int | None,
    spacing: int,
    keep_bars: bool,
    adjusted: Collection[str],
) -> Replay:
    codes, names = pd.factorize(ticks["symbol"])
    slots = np.array([_slot(pipeline, str(name)) for name in names], np.int64)[codes]
    for slot in (pipeline.table.slots[name] for name in adjusted if name in pipeline.table.slots):
        declare_adjusted(pipeline.table.screens[slot], LATEST)
    ts, prices = ticks["ts"].to_numpy(np.int64), ticks["price"].to_numpy(np.float64)

    sizes = _sizes(ticks)

    future = np.zeros(len(ts), bool) if now is None else _leaps_beyond(codes, ts, now, spacing)
    refused = [
        Reject(
            str(names[codes[row]]),
            int(ts[row]),
            float(prices[row]),
            "future" if future[row] else "invalid_symbol",
            row,
        )
        for row in np.flatnonzero(future | (slots < 0)).tolist()
    ]
    rows = np.flatnonzero(~future & (slots >= 0))
    output = Output()

    def collect() -> None:
        taken = pipeline.take()
        output.alerts += taken.alerts
        output.rejects += taken.rejects
        output.bars += taken.bars if keep_bars else [require_fields(part, _SLIM) for part in taken.bars]

    for part in np.split(rows, range(_TICKS_A_CALL, len(rows), _TICKS_A_CALL)):
        pipeline.ingest(slots[part], ts[part], prices[part], np.full(len(part), NO_CLOCK), part, sizes[part])
        collect()
    everyone = pipeline.table.all_slots()
    pipeline.advance(everyone, np.full(len(everyone), AFTER_ALL_TIMES))
    collect()

    statuses = [
        pipeline.status(slot, width) for slot in everyone.tolist() for width in range(len(pipeline.labels))
    ]
    rejects = sorted([*refused, *output.rejects, *pipeline.held()], key=lambda reject: reject.origin)
    alerts = sorted(output.alerts, key=lambda alert: alert.ts)
    return Replay(alerts, statuses, rejects, _by_track(pipeline, output.bars), pipeline.settings)


def _sizes(ticks: pd.DataFrame) -> Floats:
    if "size" not in ticks:
        return np.full(len(ticks), np.nan)
    return np.asarray(pd.to_numeric(ticks["size"], errors="coerce").to_numpy(np.float64, na_value=np.nan))


def _slot(pipeline: Pipeline, symbol: str) -> int:
    try:
        return pipeline.table.add(symbol)
    except InputError:
        if len(pipeline.table.slots) >= pipeline.settings.max_symbols:
            raise
        return -1


def _leaps_beyond(codes: Integers, ts: Integers, now: int, spacing: int) -> Rows:
    """Simulated series often run on past today, so being in the future is not enough to be refused."""
    leaps = (pd.Series(ts).groupby(codes).diff() > max(FAR_AHEAD, 10 * spacing)) & (ts > now)
    return np.asarray(leaps.groupby(codes).cummax() & (ts > now))


def _by_track(pipeline: Pipeline, parts: list[Rows]) -> dict[tuple[str, str], Rows]:
    if not parts:
        return {}
    bars = np.concatenate(parts)
    groups = pd.DataFrame({"slot": bars["slot"], "width": bars["width"]}).groupby(["slot", "width"]).indices
    names, labels = pipeline.table.names, pipeline.labels
    # A track starts again if its first tick proves bad, and what came before does not stand.
    tracks = (bars[rows[-1 - bars["index"][rows[-1]] :]] for rows in groups.values())
    return {(names[track["slot"][0]], labels[track["width"][0]]): track for track in tracks}
