"""Unadjusted splits and misprints in a file's prices, found by the rules of the monitor's own screen."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.batch.reading.cells.days import DAY
from bubblewatch.batch.reading.names import quote
from bubblewatch.batch.reading.prices.observations import Observations, Points
from bubblewatch.engine.numerics.rows import Floats

# The screen passes any smaller jump, so that most files never load it.
SMALLEST_JUMP = 1.9
_RUN_UP = 150  # prices before a jump, from which the screen learns the usual move; older ones weigh 0.05%
_SLIP_TOLERANCE = 0.1  # of a misprint from a power of ten, in decimal logarithms
_MOST_NOTES = 20
_NEWS_TURNOVER = 3.0  # as in the monitor's screen
_USUAL_ROWS = 20


class Jump(NamedTuple):
    """A split of `ratio` new shares for one, or a single price at `ratio` times its neighbours'."""

    at: int
    ratio: float
    is_split: bool

    @property
    def slip(self) -> float | None:
        """The power of ten by which a misprint is off, if it is one."""
        power = math.log10(self.ratio)
        return 10.0 ** round(power) if abs(power - round(power)) <= _SLIP_TOLERANCE else None

    @property
    def is_change_of_unit(self) -> bool:
        """Pence for pounds, or the like. No market moves so, and adjusted prices have it too."""
        return self.slip is not None and not 0.01 < self.slip < 100

    def __str__(self) -> str:
        if self.is_split and self.is_change_of_unit:
            return f"a change of unit by a factor of {1 / self.ratio:g}"
        if self.is_split:
            return f"a {max(self.ratio, 1):g}-for-{max(1 / self.ratio, 1):g} split"
        return f"a price at {self.slip or float(f'{self.ratio:.3g}'):g} times its neighbours'"


def screen_prices(found: Observations) -> dict[str, dict[int, Jump]]:
    """Warn of each series' jumps or, with `repair`, take them out. Returns them by series and time."""
    flag, notes, by_time = found.options.flag, [], {}
    for name, track in found.tracks.items():
        jumps = find_jumps(track.values, splits=name not in found.adjusted)
        for jump in [jump for jump in jumps if _turnover(track, jump) >= _NEWS_TURNOVER]:
            jumps.remove(jump)
            notes.append(
                f"took the jump of {quote(name)} on {found.places(track.rows[jump.at])} for a real move, "
                f"not {jump}: {_turnover(track, jump):.1f} times the usual money changed hands"
            )
        if not jumps:
            continue
        by_time[name] = {int(track.times[jump.at]): jump for jump in jumps}
        shown = [f"{jump} on {found.places(track.rows[jump.at])}" for jump in jumps[:3]]
        what = ", ".join(shown) + (f" and {len(jumps) - 3:,} more" if len(jumps) > 3 else "")
        if found.options.repair:
            found.tracks[name] = _repaired(track, jumps)
            notes.append(f"repaired in {quote(name)}: {what}")
        else:
            splits = any(jump.is_split and not jump.is_change_of_unit for jump in jumps)
            real = f"; if the prices are adjusted already, give {flag('adjusted')}" * splits
            notes.append(f"warning: {quote(name)} seems to have {what} (if so, give {flag('repair')}{real})")
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"and likewise {len(notes) - _MOST_NOTES:,} more series ({flag('only')} shows one)"
        ]
    found.notes += notes
    if found.options.repair:
        found.adjusted.update(found.tracks)
    return by_time


def _turnover(track: Points, jump: Jump) -> float:
    """The money traded at a supposed split, over that of the row before or the usual, whichever is more.

    A split leaves it as it was, and news multiplies it. NaN unless the rows are days or longer, with volumes.
    """
    at = jump.at
    if track.volumes is None or not jump.is_split or jump.is_change_of_unit:
        return math.nan
    rows = slice(max(at - _USUAL_ROWS, 0), at + 1)
    *before, traded = track.values[rows] * track.volumes[rows]
    usual = np.maximum(before[-1], np.median(before))
    return (
        float(traded / usual) if usual > 0 and np.median(np.diff(track.times[rows])) > DAY / 2 else math.nan
    )


def find_jumps(prices: Floats, *, splits: bool) -> list[Jump]:
    """None in a series that is no price: one that goes below zero, or that jumps as a rule."""
    lowest, head = prices.min(), prices[:200]
    if len(prices) < 3 or lowest < 0:
        return []
    if 2 * np.count_nonzero(np.abs(head[1:] - head[:-1]) > 0.2 * head[:-1]) > max(len(head), 10):
        return []
    kept = np.flatnonzero(prices) if lowest == 0 else None
    prices = prices if kept is None else prices[kept]
    leaps = np.flatnonzero(
        (prices[1:] / SMALLEST_JUMP >= prices[:-1]) | (prices[:-1] / SMALLEST_JUMP >= prices[1:])
    )
    jumps = list(_screened(prices, leaps + 1, splits=splits)) if len(leaps) else []
    return jumps if kept is None else [jump._replace(at=int(kept[jump.at])) for jump in jumps]


def _screened(prices: Floats, leaps: Any, *, splits: bool) -> Iterator[Jump]:
    """The screen's rules run as plain Python, and only on the prices up to each leap: nothing is compiled."""
    from bubblewatch.engine.settings import Profile
    from bubblewatch.engine.ticks import screening

    rules: Any = SimpleNamespace(
        levels=False, bad_print_factor=Profile().bad_print_factor, detect_splits=splits
    )
    blank = dict.fromkeys(screening.SCREEN.names or (), 0)
    screen: Any = None
    done = 0
    for leap in leaps.tolist():
        if screen is None or leap - _RUN_UP > done:
            screen = SimpleNamespace(**blank | {"outlier": SimpleNamespace()})
            done = max(leap - _RUN_UP, 0)
        for at, price in enumerate(prices[done : leap + 1].tolist(), done):
            if screening.is_outlier(screen, rules, at, price):
                screen.outlier.price, last = price, at + 1 == len(prices)
                misprint = Jump(at, price / screen.price, is_split=False)
                if last and misprint.is_change_of_unit:
                    yield misprint
                    return
                if not last and screening.refutes_price(screen, rules, prices[at + 1]):
                    # A leap by a split's ratio that is taken back next day may be a real one.
                    if max(misprint.ratio, 1 / misprint.ratio) >= rules.bad_print_factor:
                        yield misprint
                    continue
                unrest = 0.0 if last else math.log(prices[at + 1] / price)
                ratio = screening.split_ratio(screen, rules, at, price, unrest)
                if misprint.slip and misprint.is_change_of_unit:
                    ratio = 1 / misprint.slip
                if at == 1:  # two prices against one
                    yield Jump(0, screen.price / price, is_split=False)
                    screen.accepted = 0
                elif ratio:
                    yield Jump(at, ratio, is_split=True)
                    screen.price, screen.usual_move = screen.price / ratio, screen.usual_move / ratio
            screening.accept(screen, at, price)
        done = leap + 1


def _repaired(track: Points, jumps: list[Jump]) -> Points:
    """On the basis of the last price. A misprint that is no slipped decimal point is left out."""
    values, keep = track.values.copy(), np.ones(len(track.values), bool)
    volumes = None if track.volumes is None else track.volumes.copy()
    for jump in jumps:
        if jump.is_split:
            values[: jump.at] /= jump.ratio
            if volumes is not None and not jump.is_change_of_unit:
                volumes[: jump.at] *= jump.ratio
        elif jump.slip:
            values[jump.at] /= jump.slip
        else:
            keep[jump.at] = False
    return Points(track.times, values, track.rows, volumes).where(keep)
