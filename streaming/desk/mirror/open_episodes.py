"""The open episodes of many tracks as columns, and the order of their stories."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bubblewatch.engine.alerts import episode_kind
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers, Rows

StoryOrder = Literal["rank", "size", "time"]
# The direction is 0, and the figures are NaN, where no episode is open.
RUNNING = np.dtype(
    [("direction", "i1"), ("critical", "?"), ("opened_at", "f8"), ("run_up", "f8"), ("size", "f8")]
)
_OPEN = np.dtype([*RUNNING.descr, ("slot", "i8"), ("symbol", "i8"), ("large", "?"), ("grade", "i1")])


def size_of(run_up: ArrayLike, price: ArrayLike, levels: ArrayLike) -> Floats:
    """A scale on which a halving equals a doubling. A move in levels counts as a share of its larger end."""
    move, end = np.asarray(run_up, np.float64), np.asarray(price, np.float64)
    with np.errstate(all="ignore"):
        share = np.abs(move) / np.maximum(np.abs(end), np.abs(end - move))
        return np.nan_to_num(np.where(levels, share, np.abs(np.log1p(move))))


def running(episodes: Rows, closes: Floats, levels: Flags) -> Rows:
    """From the engine's rows. One that has not been announced is not open yet."""
    found, is_open = (
        np.zeros(len(episodes), RUNNING),
        (episodes["direction"] != 0) & (episodes["announced"] != 0),
    )
    run_up = np.where(levels, episodes["gained"], np.expm1(np.minimum(episodes["gained"], 700.0)))
    found["direction"], found["critical"] = (
        is_open * episodes["direction"],
        is_open & (episodes["critical"] != 0),
    )
    figures = {"opened_at": episodes["opened_at"], "run_up": run_up, "size": size_of(run_up, closes, levels)}
    for name, values in figures.items():
        found[name] = np.where(is_open, values, np.nan)
    return found


def kinds_of(episodes: Rows) -> list[str]:
    return list(map(episode_kind, episodes["direction"].tolist(), episodes["large"].tolist()))


class OpenEpisodes:
    """Those of some slots of the table. A `symbol` is its rank among the names."""

    def __init__(self, slots: Integers, ranks: Integers, beyond_chance: Rows, large: Rows) -> None:
        parts = []
        for column in (beyond_chance, large):
            chosen = slots[column["direction"][slots] != 0]
            part = np.zeros(len(chosen), _OPEN)
            part[list(RUNNING.names or ())] = column[chosen]
            part["slot"], part["symbol"], part["large"] = chosen, ranks[chosen], column is large
            parts.append(part)
        self._all = np.concatenate(parts)

    def slots_of(self, symbols: ArrayLike) -> Integers:
        return np.unique(self._all["slot"][np.isin(self._all["symbol"], symbols)])

    def of_kinds(self, kinds: Sequence[str]) -> Rows:
        """Critical first, and then the newest."""
        found = self._all[np.isin(kinds_of(self._all), kinds)] if len(self._all) and kinds else self._all[:0]
        return found[np.lexsort((found["slot"], found["symbol"], -found["opened_at"], ~found["critical"]))]

    def stories(self, order: StoryOrder = "rank", first: ArrayLike = (), last: ArrayLike = ()) -> Rows:
        """The episode that leads each symbol's story, by the rules of `story_of`, and with its grade.

        By `rank`, the symbols in `first` come before the others, and among either those in `last` come last.
        """
        found = self._all[np.lexsort((-self._all["opened_at"], ~self._all["large"], self._all["symbol"]))]
        _, deciding, story = np.unique(found["symbol"], return_index=True, return_inverse=True)
        found = found[found["direction"] == found["direction"][deciding][story]]
        found = found[
            np.lexsort((found["opened_at"], -np.abs(found["run_up"]), ~found["large"], found["symbol"]))
        ]
        _, leading, story = np.unique(found["symbol"], return_index=True, return_inverse=True)
        leads = found[leading]
        leads["grade"] = leads["large"] * (1 + (np.bincount(story, ~found["large"]) > 0))
        leads["critical"] = np.bincount(story, found["critical"]) > 0
        np.minimum.at(leads["opened_at"], story, found["opened_at"])
        symbols = leads["symbol"]
        keys = {
            "rank": (-leads["size"], -leads["grade"], np.isin(symbols, last), ~np.isin(symbols, first)),
            "size": (-leads["size"],),
            "time": (-leads["size"], -leads["opened_at"]),
        }
        return np.take(leads, np.lexsort(keys[order]))
