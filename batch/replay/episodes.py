"""Episodes as the monitor's alerts tell them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from bubblewatch.engine import records
from bubblewatch.engine.numerics.periods import FOREVER, to_milliseconds
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.nightly import EpisodeKind

KINDS: tuple[EpisodeKind, ...] = get_args(EpisodeKind)
STEADY_KINDS = ("bubble", "crash")


@dataclass(frozen=True)
class LiveEpisode:
    """Times are in milliseconds. `ended_at` is FOREVER while it is open.

    `overshoot` is the statistic that opened it over its boundary.
    """

    id: str
    kind: EpisodeKind
    started_at: int
    opened_at: int
    ended_at: int
    overshoot: float = 1.0

    @property
    def direction(self) -> records.Direction:
        return "up" if self.kind in ("bubble", "runup") else "down"

    @property
    def steady(self) -> bool:
        """Whether it is a claim about chance, and not about size."""
        return self.kind in STEADY_KINDS


def episodes_of(alerts: Iterable[Alert | records.Alert]) -> list[LiveEpisode]:
    """Of one symbol and width, in order of opening.

    One whose end was never announced, as after a reset, ends when another opens in its place.
    """
    opened, ended = {}, {}
    for alert in alerts:
        if alert.kind in KINDS:
            opened[alert.id] = alert
        elif alert.outcome:
            ended[alert.episode] = to_milliseconds(alert.ts)
    episodes, following = [], dict[str, int]()
    for alert in sorted(opened.values(), key=lambda alert: (alert.ts, alert.kind), reverse=True):
        started_at, opened_at = to_milliseconds(alert.started_at or alert.ts), to_milliseconds(alert.ts)
        kind = KINDS[KINDS.index(alert.kind)]
        place = "steady" if kind in STEADY_KINDS else kind
        ended_at = ended.get(alert.id, following.get(place, FOREVER))
        episodes.append(LiveEpisode(alert.id, kind, started_at, opened_at, ended_at, _overshoot(alert)))
        following[place] = opened_at
    return episodes[::-1]


def _overshoot(alert: Alert | records.Alert) -> float:
    ratios = (abs((each.statistic or 0.0) / each.boundary) for each in alert.detectors if each.boundary)
    return max([1.0, *filter(math.isfinite, ratios)])
