"""The monitor's episodes, with their times as the series have them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

from bubblewatch.engine import records, stories
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import FOREVER, to_datetime, to_milliseconds
from bubblewatch.schemas.alerts import Alert, Reading
from bubblewatch.schemas.nightly import EpisodeKind


@dataclass(frozen=True)
class LiveEpisode:
    """Times are in milliseconds. `ended_at` is FOREVER while it is open.

    `trigger` is the reading that opened it by the widest margin, and `told` the episode as of its last alert.
    """

    id: str
    kind: EpisodeKind
    started_at: int
    opened_at: int
    ended_at: int
    trigger: Reading | records.Reading | None = None
    told: stories.Episode | None = None

    @property
    def direction(self) -> records.Direction:
        return EPISODE_KINDS[self.kind]

    @property
    def steady(self) -> bool:
        """Whether it is a claim about chance, and not about size."""
        return self.kind not in stories.LARGE

    @property
    def known(self) -> stories.Episode:
        """What its alerts say. Without any, its move is known no further than its start."""
        start, end = to_datetime(self.started_at), self.ended_at
        return self.told or stories.Episode(
            id=self.id,
            kind=self.kind,
            severity="warning",
            started_at=start,
            opened_at=to_datetime(self.opened_at),
            run_up=0.0,
            peak_at=start,
            peak_price=0.0,
            ended_at=None if end == FOREVER else to_datetime(end),
        )


def episodes_of(alerts: Iterable[Alert | records.Alert], *, levels: bool = False) -> list[LiveEpisode]:
    """Of one symbol and width, in order of opening."""
    by_id = {alert.id: alert for alert in alerts}
    return [
        LiveEpisode(
            told.id,
            cast(EpisodeKind, told.kind),
            to_milliseconds(told.started_at),
            to_milliseconds(told.opened_at),
            to_milliseconds(told.ended_at) if told.ended_at else FOREVER,
            max(by_id[told.id].detectors, key=_margin, default=None) if told.id in by_id else None,
            told,
        )
        for told in stories.episodes_of(by_id.values(), lambda _: levels)
    ]


def _margin(reading: Reading | records.Reading) -> float:
    return abs((reading.statistic or 0.0) / reading.boundary) if reading.boundary else 0.0
