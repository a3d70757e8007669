"""Ratios, spreads and baskets in a replay: from the bars of their legs, as the service makes them."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bubblewatch.engine.derived.closes import LegCloses, assumed_lags, derive, stale_legs, stale_words
from bubblewatch.engine.derived.formulas import Formula
from bubblewatch.engine.derived.legs import leg_closes, refused_words
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.settings import Settings


def derived_ticks(
    formulas: Sequence[Formula], bars: Mapping[str, Rows], bar: str, settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """A tick for each close, and notes. `bars` are each symbol's, of the width `bar`.

    A formula whose legs are not there is left out, since one settings file serves many price files.
    """
    legs: dict[str, LegCloses] = {}
    frames, notes = [], list[str]()
    for formula in formulas:
        if formula.symbol in bars:
            raise InputError(f"{formula.symbol!r} has prices of its own: give the formula another name")
        names = {leg.symbol for leg in formula.legs}
        for name in (names & bars.keys()) - legs.keys():
            own = bars[name]
            legs[name] = leg_closes(own["ts"], own["close"], own["adjustment"], bar, settings.profile(name))
        if absent := sorted(names - legs.keys()):
            hint = _hint(absent[0], bars)
            notes.append(f"left out {formula.symbol}: there are no prices of {', '.join(absent)}{hint}")
            continue
        notes += [
            f"In {formula.symbol}, {name} is a number. For the symbol, write '{name}' in quotes."
            for it in formula.numbers
            if (name := f"{it:.15g}") in bars
        ]
        profile = settings.profile(formula.symbol)
        found = derive(formula, legs, levels=profile.levels)
        notes += assumed_lags(formula, legs)
        notes += [stale_words(formula, *stale) for stale in stale_legs(formula, legs)]
        notes += [refused_words(formula, found.refused)] if found.refused else []
        if len(found.ts):
            legs[formula.symbol] = leg_closes(found.ts, found.closes, np.ones(len(found.ts)), bar, profile)
            frames.append(pd.DataFrame({"symbol": formula.symbol, "ts": found.ts, "price": found.closes}))
        elif not found.refused:
            notes.append(f"left out {formula.symbol}: its legs have no bar in common")
    return (pd.concat(frames).sort_values("ts", kind="stable") if frames else pd.DataFrame()), notes


def _hint(absent: str, symbols: Collection[str]) -> str:
    """A file in a folder names its series, so CPIAUCSL may be there as cpi."""
    known = {symbol.casefold(): symbol for symbol in symbols}
    close = get_close_matches(absent.casefold(), known, 1, cutoff=0.5)
    return "".join(f"; did you mean {known[it]!r}?" for it in close)
