"""What the process around the desk knows and Redis does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from bubblewatch.streaming.desk.records import NightlySchedule, Notice
from bubblewatch.streaming.feeds.posting import PostedFeed, TickIntake
from bubblewatch.streaming.state.rejections import Rejection


@dataclass(frozen=True)
class HostReport:
    """`rejections` are those of posted ticks, which `rejected` counts by reason.

    `starting` says what the process is busy with, until it monitors.
    """

    notices: Sequence[Notice] = ()
    nightly: NightlySchedule | None = None
    rejections: Sequence[Rejection] = ()
    rejected: Mapping[str, int] = field(default_factory=dict)
    posted: PostedFeed | None = None
    starting: str | None = None

    @classmethod
    def of_intake(cls, intake: TickIntake) -> Self:
        return cls(rejections=intake.rejections, rejected=intake.rejected, posted=intake.feed)
