"""A symbol's history without the screen's guesses, which must never make a book look safer."""

from dataclasses import replace

import numpy as np

from bubblewatch.engine.numerics.periods import DAY, NEVER
from bubblewatch.engine.numerics.rows import Flags, Row, Rows
from bubblewatch.engine.risk.books.market import History, Split, bar_periods, bar_width
from bubblewatch.engine.risk.books.splits import rescaled

_SMALLEST_STEP = 1.5  # the screen suspects no smaller split, and a dividend is no larger
_SAME = 0.1  # in logarithms, for a dividend in the same bar
_SAME_SPLIT = 7 * DAY
_SLIPPED = 1.9  # in decimal logarithms: no market moves a hundredfold in a day
_WAITING = "{} was last quoted at {:,.6g}, but stands at {:,.6g} until that is confirmed."
_VALUED = (
    "{} is valued at its last price, {:,.6g}, which is far from the one before. It may be a split or a misprint, "
    "and counts as a real move until the next price tells."
)


def has_doubts(screens: Rows) -> Flags:
    """Which symbols `as_quoted` may have anything to do for."""
    announced = screens["adjustments"]
    split = ((announced["split"] != 1) & (announced["split"] != 0)).any(axis=1)
    return np.asarray(
        (screens["accepted"] > 0)
        & (split | (screens["suspected_at"] != NEVER) | (screens["holds_outlier"] > 0))
    )


def splits_of(screen: Row) -> tuple[Split, ...]:
    """Those announced that have taken effect, and the latest suspected one, which an announcement settles."""
    ratio, at = float(screen["suspected_split"]), int(screen["suspected_at"])
    found = {at: Split(at, ratio, is_settled=False)} if ratio else {}
    for ts, split, _, pending in screen["adjustments"].tolist():
        if ratio and split > 0 and abs(np.log(ratio / split)) < _SAME and abs(ts - at) <= _SAME_SPLIT:
            found[at] = Split(at, ratio, is_settled=True)
        elif split not in (0, 1) and not pending:
            found[ts] = Split(ts, split, is_settled=True)
    return tuple(sorted(found.values()))


def held_price(screen: Row) -> float | None:
    """Of a tick that waits for the next to confirm it."""
    return float(screen["outlier"]["price"]) if screen["holds_outlier"] else None


def as_quoted(symbol: str, history: History, screen: Row, bar: str) -> History:
    """Its `adjusted` closes have only the settled splits taken out, and its `splits` name the others too."""
    splits = list(splits_of(screen))
    if screen["suspected_at"] != NEVER and not history.levels:
        steps = _unsettled_steps(history, splits, bar)
        latest = history.place_of(int(screen["suspected_at"]), bar)
        for place, ratio in steps.items():
            history = rescaled(history, place, ratio)
            # The screen remembers only its latest suspicion. One that was overruled has been taken back.
            if place < latest and not any(abs(np.log(ratio * other)) < _SAME for other in steps.values()):
                whole = float(round(ratio)) if ratio > 1 else 1 / round(1 / ratio)
                splits.append(Split(int(history.periods[place]), whole, is_settled=False))
    history = replace(history, splits=tuple(sorted(splits)))
    return history if held_price(screen) is None else _with_held_price(symbol, history, screen, bar)


def _with_held_price(symbol: str, history: History, screen: Row, bar: str) -> History:
    """A tick is soon confirmed or refuted. A day's close would wait for a day, so it counts meanwhile.

    It must count as a closed bar: a fall that shrank the value but was no return would lower the value at risk.
    """
    accepted, held = screen[["newest", "price"]].item(), screen["outlier"][["ts", "price"]].item()
    leap = abs(np.log10(abs(held[1] / accepted[1]))) if held[1] and accepted[1] else np.inf
    if held[0] % DAY or bar_width(bar) != DAY or leap > _SLIPPED:
        caution = _WAITING.format(symbol, held[1], accepted[1])
        return replace(history, cautions=(caution,))
    for ts, price in (accepted, held):
        if (period := int(bar_periods(np.array([ts]), bar, history.timezone)[0])) > history.periods[-1]:
            history = history.with_open_bar(period, ts, price, 1.0)
    return replace(history, unclosed=0, cautions=(_VALUED.format(symbol, held[1]),))


def _unsettled_steps(history: History, splits: list[Split], bar: str) -> dict[int, float]:
    """By place: the ratio of each split that was taken out of the closes without being settled."""
    factors = history.adjusted / history.closes
    ratios = factors[1:] / factors[:-1]
    for split in splits:
        if split.is_settled and 0 < (place := history.place_of(split.ts, bar)) < len(factors):
            # Prices that came again, adjusted, show no step there.
            ratios[place - 1] = min(
                ratios[place - 1], ratios[place - 1] / split.ratio, key=lambda it: abs(np.log(it))
            )
    large = np.flatnonzero(np.abs(np.log(ratios)) > np.log(_SMALLEST_STEP))
    return {place + 1: float(ratios[place]) for place in large.tolist()}
