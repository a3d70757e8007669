"""A rule's coverage of the events, and its burden."""

from collections import Counter

import numpy as np

from benchmarks.scoreboard import events
from benchmarks.scoreboard.rules import States
from bubblewatch.engine.numerics.rows import Floats

UNSCORED_BARS = 100
Tally = Counter[tuple[str, bool]]  # by score: what it counts (True), and out of how many (False)


def tally_of(**outcomes: object) -> Tally:
    tally: Tally = Counter()
    for score, each in outcomes.items():
        tally[score, True], tally[score, False] = (
            int(np.count_nonzero(np.asarray(each))),
            np.size(np.asarray(each)),
        )
    return tally


class Series:
    """One symbol's events. A collapse leaves at most the share `left` of the price."""

    def __init__(self, closes: Floats, left: float) -> None:
        self.closes = closes
        self.booms, self.manias = events.booms(closes), events.manias(closes)
        self.greatest, self.collapses = events.greatest_top(closes), events.collapses(closes, left)

    def upward(self, states: States) -> Tally:
        is_open, closes = states > 0, self.closes
        lead_ups = {top: slice(top - 125, top + 1) for top in (*self.booms, *self.manias)}
        return tally_of(
            warned=[is_open[lead_ups[top]].any() for top in self.booms],
            at_peak=is_open[self.manias],
            early=[(is_open & (closes <= 2 / 3 * closes[top]))[lead_ups[top]].any() for top in self.manias],
            greatest_top=is_open[self.greatest],
            flagged=is_open[UNSCORED_BARS:],
            a_year=states[UNSCORED_BARS:] == 2,
        )

    def downward(self, states: States) -> Tally:
        return tally_of(
            caught=[(states[bar - 63 : bar + 1] < 0).any() for bar in self.collapses],
            flagged=states[UNSCORED_BARS:] < 0,
            a_year=states[UNSCORED_BARS:] == -2,
        )


def describe(tally: Tally, score: str) -> str:
    count, total = tally[score, True], tally[score, False]
    if not total:
        return ""
    if score == "a_year":
        return f"{252 * count / total:.2f}"
    if score == "flagged":
        return f"{count / total:.1%}"
    return f"{count} of {total}" if score == "greatest_top" else f"{count / total:.1%} of {total:,}"
