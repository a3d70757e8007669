"""One group as it goes from bar to bar. A replay and the live service both drive this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from bubblewatch.engine.alerts import alert_id, direction_name
from bubblewatch.engine.groups.breadth import (
    FIRST_USUAL,
    GROUP,
    MEMBER,
    MEMBER_BAR,
    POINT,
    QUIET_BARS,
    QUIET_TIME,
    count_periods,
)
from bubblewatch.engine.groups.membership import desk_of
from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import BROAD_MOVE, find_kind
from bubblewatch.engine.numerics.periods import FOREVER, NEVER, to_datetime
from bubblewatch.engine.numerics.rows import DOWN, UP, Flags, Row, Rows
from bubblewatch.engine.settings import Settings

FIRST_INDEX = 100.0
_POINTS_A_CALL = 1024


class Bars(NamedTuple):
    """Many symbols' `MEMBER_BAR` rows end to end, and where those of each begin and end."""

    rows: Rows
    spans: Mapping[str, tuple[int, int]]

    @classmethod
    def of(cls, by_symbol: Mapping[str, bytes]) -> Self:
        ends = (np.cumsum([0, *map(len, by_symbol.values())]) // MEMBER_BAR.itemsize).tolist()
        rows = np.frombuffer(bytearray().join(by_symbol.values()), MEMBER_BAR)
        return cls(rows, dict(zip(by_symbol, pairwise(ends), strict=True)))


def episode_id(group: str, bar: str, direction: int, opened_at: int) -> str:
    return alert_id(group, bar, find_kind(BROAD_MOVE, "opened", direction_name(direction)).name, opened_at)


def breadth_words(point: Row, direction: int) -> str:
    """Such as `62% of 318 members are in a sell-off`."""
    share, state = ("new_high", "run-up to a new high") if direction == UP else ("selloff", "sell-off")
    return f"{point[share]:.0%} of {point['members']:,} members are in a {state}"


@dataclass
class Group:
    """`members` has a `MEMBER` row for each of the `symbols`, and `state` is one `GROUP` row."""

    name: str
    bar: str
    symbols: Sequence[str]
    members: Rows
    state: Rows

    @classmethod
    def new(cls, name: str, bar: str, symbols: Sequence[str]) -> Self:
        state = np.zeros(1, GROUP)
        state["period"] = NEVER
        state["index"] = FIRST_INDEX
        state["usual"] = FIRST_USUAL
        return cls(name, bar, symbols, _new_members(len(symbols)), state)

    def set_symbols(self, symbols: Sequence[str]) -> None:
        """The index goes on with these, as one does whose constituents change."""
        before = {symbol: place for place, symbol in enumerate(self.symbols)}
        places = np.array([before.get(symbol, -1) for symbol in symbols], np.int64)
        members = _new_members(len(symbols))
        members[places >= 0] = self.members[places[places >= 0]]
        self.symbols, self.members = symbols, members

    @property
    def counted(self) -> Flags:
        """Which members have not been silent for too long to count."""
        members, state = self.members, self.state[0]
        is_recent = state["bars"] - members["counted"] < QUIET_BARS
        return np.asarray(
            (members["counted"] > 0) & (is_recent | (state["period"] - members["period"] < QUIET_TIME))
        )

    def advance(self, bars: Bars, settings: Settings, until: int = FOREVER) -> tuple[Rows, list[GroupAlert]]:
        """The `POINT` rows and alerts of the periods up to `until`, however they are split among calls."""
        spans = np.array([bars.spans.get(symbol, (0, 0)) for symbol in self.symbols], np.int64)
        places, ends = spans[:, 0].copy(), spans[:, 1].copy()
        parts, alerts, points = list[bytes](), list[GroupAlert](), np.zeros(_POINTS_A_CALL, POINT)
        while True:
            was, opened_at = self.state[["broad", "opened_at"]].item()
            if not (done := count_periods(self.state, self.members, bars.rows, places, ends, until, points)):
                return np.frombuffer(b"".join(parts), POINT), alerts
            parts.append(points[:done].tobytes())
            last = points[done - 1]
            if was not in (0, last["broad"]):
                alerts.append(self._alert(last, was, opened_at, settings))
            if last["broad"] not in (0, was):
                alerts.append(self._alert(last, int(last["broad"]), int(last["ts"]), settings))

    def _alert(self, point: Row, direction: int, opened_at: int, settings: Settings) -> GroupAlert:
        opens, way = point["broad"] == direction, direction_name(direction)
        kind = find_kind(BROAD_MOVE, "opened" if opens else "ended", way)
        usual = float(self.state["usual"][0, int(direction == DOWN)])
        aside = f"usually {usual:.0%}" if opens else f"open since {to_datetime(opened_at):%Y-%m-%d}"
        return GroupAlert(
            id=alert_id(self.name, self.bar, kind.name, int(point["ts"])),
            group=self.name,
            bar=self.bar,
            kind=kind.name,
            ts=to_datetime(int(point["ts"])),
            severity="info" if not opens else "critical" if direction == DOWN else "warning",
            direction=way,
            episode=episode_id(self.name, self.bar, direction, opened_at),
            opened_at=to_datetime(opened_at),
            members=int(point["members"]),
            breadth=round(float(point["new_high" if direction == UP else "selloff"]), 6),
            usual_breadth=usual,
            index=float(point["index"]),
            move=float(point["move"]),
            desk=desk_of(self.symbols, settings),
            message=f"Group {self.name} ({self.bar} bars): {kind.title}, {breadth_words(point, direction)} "
            f"({aside}); its index moved {point['move']:+.1%}",
        )


def _new_members(count: int) -> Rows:
    members = np.zeros(count, MEMBER)
    members["ts"] = members["period"] = NEVER
    members["to_high"] = members["to_old_high"] = 1.0
    return members
