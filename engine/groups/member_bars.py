"""A symbol's closed bars as its groups take them: a return, and the episodes that were open."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.engine.groups.breadth import BUBBLE, CRASH, MEMBER_BAR, RUNUP, SELLOFF
from bubblewatch.engine.kinds import KINDS, episode_kind_of
from bubblewatch.engine.numerics.rows import DOWN, UP, Integers, Row, Rows
from bubblewatch.engine.risk.books.market import bar_periods

BITS = {"runup": RUNUP, "selloff": SELLOFF, "bubble": BUBBLE, "crash": CRASH}
CHANGES = {
    kind.name: (BITS[episode], kind.phase == "opened")
    for kind in KINDS.values()
    if kind.phase in ("opened", "ended") and (episode := episode_kind_of(kind.name, None))
}
"""By the kind of an alert: the episode's bit, and whether it opens."""
_TRACK_BITS = (
    ("move", UP, RUNUP),
    ("move", DOWN, SELLOFF),
    ("episode", UP, BUBBLE),
    ("episode", DOWN, CRASH),
)


class Change(NamedTuple):
    """An episode opened or ended."""

    ts: int
    bit: int
    opens: bool


def open_episodes(tracks: Rows) -> Integers:
    """The bits of `TRACK` rows."""
    return np.asarray(sum((tracks[name]["direction"] == way) * bit for name, way, bit in _TRACK_BITS))


def unannounced(track: Row) -> list[Change]:
    """Episodes that opened in training have had no alert."""
    return [
        Change(int(track[name]["opened_at"]), bit, True)
        for name, way, bit in _TRACK_BITS
        if track[name]["direction"] == way and not track[name]["announced"]
    ]


def member_bars(
    closes: Rows, bar: str, timezone: str, changes: Sequence[Change], last_open: int | None = None
) -> Rows:
    """`MEMBER_BAR` rows from rows with `ts`, `close` and `adjustment`.

    The `changes`, oldest first, are undone from the episodes that were `last_open`, so they need reach back no
    further than the bars. Without that they must be all that there were.
    """
    bars = np.empty(len(closes), MEMBER_BAR)
    ts, prices = np.ascontiguousarray(closes["ts"]), closes["close"]
    bars["ts"] = ts
    bars["period"] = bar_periods(ts, bar, timezone)
    bars["change"][:1] = np.nan
    bars["change"][1:] = prices[1:] / (prices[:-1] * closes["adjustment"][1:]) - 1.0
    if last_open is None:
        last_open = sum(bit for bit, opens in {it.bit: it.opens for it in changes}.items() if opens)
    episodes, end = bars["episodes"], len(bars)
    places = ts.searchsorted([it.ts for it in changes]).tolist()
    for change, place in zip(reversed(changes), reversed(places), strict=True):
        episodes[place:end] = last_open
        last_open = last_open & ~change.bit if change.opens else last_open | change.bit
        end = min(place, end)
    episodes[:end] = last_open
    return bars
