"""The groups' figures for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bubblewatch.engine.groups.membership import desk_of
from bubblewatch.engine.groups.series import SHARES, latest_figures
from bubblewatch.engine.kinds import BROAD_MOVE, KINDS, kinds
from bubblewatch.engine.numerics.rows import DOWN, UP
from bubblewatch.streaming.groups.keeper import GroupKeeper

_FIGURES = {
    "members": "Its symbols that have had a bar lately.",
    "index": "Its equal-weighted index, which began at 100.",
    "move": "The index's return in the last bar.",
    "correlation": "The average correlation of its members' returns; absent at first.",
}


class GroupGauges(Collector):
    """During an outage the last figures stand, with `groups_up` 0."""

    def __init__(self, keeper: GroupKeeper) -> None:
        self._keeper = keeper

    def collect(self) -> Iterator[GaugeMetricFamily]:
        keeper, groups = self._keeper, self._keeper.groups
        up = keeper.loaded and keeper.problem is None
        yield GaugeMetricFamily("bubblewatch_groups_up", "1 if the groups' figures are current.", value=up)

        def family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"bubblewatch_group_{name}", meaning, labels=["group", *labels])

        figures = {name: family(name, meaning) for name, meaning in _FIGURES.items()}
        breadth = family("breadth", "The share of its members that are in such an episode.", "kind")
        active = family("episode_active", "1 while such a broad move is open.", "kind", "desk")
        as_of = family("as_of_timestamp_seconds", "The time of the last close that it has counted.")
        for name, group in groups.series.items():
            latest, desk = latest_figures(group), desk_of(group.symbols, groups.settings)
            as_of.add_metric([name], latest["ts"].timestamp())
            for figure in (it for it in figures if latest[it] is not None):
                figures[figure].add_metric([name], latest[figure])
            for share in SHARES:
                breadth.add_metric([name, share], latest[share])
            for kind in kinds(family=BROAD_MOVE, phase="opened"):
                active.add_metric(
                    [name, kind, desk], group.broad == (UP if KINDS[kind].direction == "up" else DOWN)
                )
        yield from (*figures.values(), breadth, active, as_of)
