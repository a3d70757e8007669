"""The groups of a replay: worked out from its bars and alerts."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from bubblewatch.engine.groups.context import Groups
from bubblewatch.engine.groups.group import Bars, Group
from bubblewatch.engine.groups.member_bars import CHANGES, Change, member_bars
from bubblewatch.engine.groups.membership import Definitions, members_of, slow_series
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.groups.series import GroupSeries
from bubblewatch.engine.numerics.rows import Integers, Rows
from bubblewatch.engine.records import Alert
from bubblewatch.engine.settings import Settings

_RECENT_BARS = 256
Tracks = Mapping[tuple[str, str], Rows]
"""By symbol and width, the engine's rows of its bars."""


def bars_of_members(
    tracks: Tracks, alerts: Iterable[Alert], settings: Settings, bar: str, symbols: Collection[str]
) -> dict[str, bytes]:
    """The `MEMBER_BAR` rows of each of the `symbols` that has bars of that width."""
    changes = defaultdict(list)
    for alert in alerts:
        if alert.kind in CHANGES and alert.bar == bar:
            changes[alert.symbol].append(Change(round(alert.ts.timestamp() * 1000), *CHANGES[alert.kind]))
    return {
        symbol: member_bars(rows["bar"], bar, settings.profile(symbol).timezone, changes[symbol]).tobytes()
        for (symbol, width), rows in tracks.items()
        if width == bar and symbol in symbols
    }


def replay_groups(
    tracks: Tracks,
    alerts: Sequence[Alert],
    settings: Settings,
    bar: str,
    definitions: Definitions,
    derived: Collection[str],
) -> tuple[Groups, list[GroupAlert]]:
    times = {symbol: rows["bar"]["ts"] for (symbol, width), rows in tracks.items() if width == bar}
    slow = slow_series({symbol: _spacing(ts[-_RECENT_BARS:]) for symbol, ts in times.items()})
    members = members_of(definitions, times, settings, slow.union(derived))
    bars = Bars.of(bars_of_members(tracks, alerts, settings, bar, set().union(*members.values())))
    series, raised = {}, []
    for name, symbols in members.items():
        points, own = Group.new(name, bar, symbols).advance(bars, settings)
        series[name] = GroupSeries(name, bar, symbols, points)
        raised += own
    return Groups(series, settings), sorted(raised, key=lambda alert: alert.ts)


def _spacing(ts: Integers) -> float:
    """The usual time between bars, which a long halt does not change."""
    gaps = np.sort(ts[1:] - ts[:-1])
    return float(gaps[len(gaps) // 2]) if len(gaps) else 0.0
