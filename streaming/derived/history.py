"""A derived symbol's history, at every width."""

import numpy as np

from bubblewatch.engine.derived.closes import Derived, derive
from bubblewatch.engine.derived.formulas import Formula
from bubblewatch.engine.risk.books.market import bar_periods
from bubblewatch.schemas.ticks import History
from bubblewatch.streaming.derived.stored_legs import StoredLegs


def histories(formula: Formula, narrowest: Derived, legs: StoredLegs) -> list[History]:
    """Wider bars are cut from the narrowest. Before those, the legs' own wider bars serve."""
    profile, (first, *wider) = legs.settings.profile(formula.symbol), legs.settings.bars
    found = [History(formula.symbol, first, narrowest.ts.tolist(), narrowest.closes.tolist())]
    names = {leg.symbol for leg in formula.legs}
    for bar in wider:
        ts, closes = narrowest.ts, narrowest.closes
        if (own := legs.whole(names, bar)[0]).keys() == names:
            older = derive(formula, own, levels=profile.levels)
            if count := int(older.ts.searchsorted(ts[0])):
                # Baskets start at 100 at each width's first bar, so the two are joined where they meet.
                seam = min(count, len(older.ts) - 1)
                level = closes[max(int(ts.searchsorted(older.ts[seam], "right")) - 1, 0)]
                scale = level / older.closes[seam] if formula.baskets and not profile.levels else 1.0
                ts, closes = np.append(older.ts[:count], ts), np.append(older.closes[:count] * scale, closes)
        ended = np.flatnonzero(np.diff(bar_periods(ts, bar, profile.timezone)))
        if len(ended):
            found.append(History(formula.symbol, bar, ts[ended].tolist(), closes[ended].tolist()))
    return found
