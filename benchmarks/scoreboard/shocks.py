"""How many of a symbol's largest days a shock tells, and how many shocks that takes."""

from collections import Counter

import numpy as np

from benchmarks.scoreboard.events import EARLIER_BARS
from benchmarks.scoreboard.prices import Prices
from benchmarks.scoreboard.scores import Tally, tally_of
from bubblewatch.engine import Alert
from bubblewatch.engine.numerics.periods import to_milliseconds

BARS_A_LARGEST_DAY = 1260
COLUMNS = ("told", "a_year")


def score(prices: Prices, alerts: list[Alert]) -> Tally:
    """Its largest days are its largest absolute log returns, one for every five years of bars."""
    if len(prices.closes) <= EARLIER_BARS:
        return Counter()
    moves = np.abs(np.diff(np.log(prices.closes)))[EARLIER_BARS - 1 :]
    shocked = np.isin(
        prices.times[EARLIER_BARS:], [to_milliseconds(it.ts) for it in alerts if it.kind == "shock"]
    )
    largest = np.argsort(-moves)[: round(len(moves) / BARS_A_LARGEST_DAY)]
    return tally_of(told=shocked[largest], a_year=shocked)
