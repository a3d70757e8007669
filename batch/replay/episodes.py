"""Episodes as the monitor's alerts tell them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from bubblewatch.engine import records
from bubblewatch.engine.numerics.periods import FOREVER, to_milliseconds
from bubblewatch.engine.stories import DIRECTIONS, LARGE
from bubblewatch.schemas.alerts import Alert, Reading
from bubblewatch.schemas.nightly import EpisodeKind

KINDS: tuple[EpisodeKind, ...] = get_args(EpisodeKind)


@dataclass(frozen=True)
class LiveEpisode:
    """Times are in milliseconds. `ended_at` is FOREVER while it is open.

    `trigger` is the reading that opened it by the widest margin.
    """

    id: str
    kind: EpisodeKind
    started_at: int
    opened_at: int
    ended_at: int
    trigger: Reading | records.Reading | None = None

    @property
    def direction(self) -> records.Direction:
        return DIRECTIONS[self.kind]

    @property
    def steady(self) -> bool:
        """Whether it is a claim about chance, and not about size."""
        return self.kind not in LARGE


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
    episodes, following = [], dict[bool, int]()
    for alert in sorted(opened.values(), key=lambda alert: (alert.ts, alert.kind), reverse=True):
        started_at, opened_at = to_milliseconds(alert.started_at or alert.ts), to_milliseconds(alert.ts)
        kind = KINDS[KINDS.index(alert.kind)]
        ended_at = ended.get(alert.id, following.get(kind in LARGE, FOREVER))
        trigger = max(alert.detectors, key=_margin, default=None)
        episodes.append(LiveEpisode(alert.id, kind, started_at, opened_at, ended_at, trigger))
        following[kind in LARGE] = opened_at
    return episodes[::-1]


def _margin(reading: Reading | records.Reading) -> float:
    return abs((reading.statistic or 0.0) / reading.boundary) if reading.boundary else 0.0
