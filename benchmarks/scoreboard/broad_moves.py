"""How often the group of all a market's symbols is in a broad move, and whether that covers its worst months."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.scoreboard.prices import Prices
from bubblewatch.batch import replay_ticks
from bubblewatch.engine import Settings
from bubblewatch.engine.groups.membership import ALL, FEWEST_FOR_ALL

MONTH, BARS_A_WORST_MONTH = 21, 2520


def worst_months(index: np.ndarray) -> list[int]:
    """The last bars of its largest falls over 21 bars, half a year apart: one for every ten years of bars."""
    changes, ends = np.log(index[MONTH:] / index[:-MONTH]), []
    for _ in range(max(round(len(index) / BARS_A_WORST_MONTH), 1)):
        ends.append(worst := int(changes.argmin()))
        changes[max(worst - 6 * MONTH, 0) : worst + 6 * MONTH] = np.inf
    return [end + MONTH for end in ends]


def show(market: Sequence[Prices], settings: Settings) -> None:
    """Only days on which at least twenty symbols count are scored."""
    frames = [pd.DataFrame({"symbol": it.symbol, "ts": it.times, "price": it.closes}) for it in market]
    replay = replay_ticks(pd.concat(frames), settings, rows_as_bars=True, groups={ALL: ["*"]})
    group = replay.groups.series[ALL]
    points = group.points[group.points["members"] >= min(FEWEST_FOR_ALL, len(market))]
    ends = worst_months(points["index"])
    covered = sum((points["broad"][end - MONTH : end + 1] < 0).any() for end in ends)
    print(
        f"\nBroad moves, over {len(points):,} bars. A sell-off in {covered} of the {len(ends)} worst months."
    )
    for kind, direction in (("broad_selloff", -1), ("broad_runup", 1)):
        opened = [it.opened_at for it in group.episodes if it.kind == kind]
        opened = [f"{it:%Y-%m-%d}" for it in opened if it.timestamp() * 1000 >= points["ts"][0]]
        print(
            f"{kind}: open on {np.mean(points['broad'] == direction):.1%}, {len(opened)} openings:", *opened
        )
