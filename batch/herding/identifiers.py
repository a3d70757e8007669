"""Stocks that go on under a new identifier, as after a US reverse split or a move to a holding company.

Taken as they come, these look like every fund selling one stock and every fund buying another.
"""

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.holdings import Holdings
from bubblewatch.batch.herding.positions import Positions

# Some filers keep an old identifier for a quarter or two.
STRAGGLERS = 0.2
EQUAL_LOTS = 3


def find_successors(positions: Positions, holdings: Holdings) -> dict[int, int]:
    """Old stock code to new: one loses its holders as the other gains its first, and they are linked.

    The link is a fund in common and a name or CUSIP issuer that no third stock has, or several funds holding
    exactly as many shares of the new as they did of the old. Of rival links, the one with most funds wins.
    """
    before, after = positions.holders(len(holdings.stocks))
    clues = _clues(holdings, np.flatnonzero(before + after))
    closed = (after <= STRAGGLERS * before)[positions.stock] & (positions.after == 0)
    opened = (before <= STRAGGLERS * after)[positions.stock] & (positions.before == 0)
    old = _lots(positions, closed, positions.before).join(clues, on="stock", how="inner")
    new = _lots(positions, opened, positions.after).join(clues, on="stock", how="inner")

    links: list[tuple[int, int, int]] = []
    for clue in (*clues.columns, "shares"):
        moves = old.dropna(subset=clue).merge(new.dropna(subset=clue), on=["fund", clue])
        pairs = moves.groupby(["stock_x", "stock_y"]).size().reset_index().to_numpy()
        for source, target, funds in pairs.tolist():
            if clue != "shares" or funds >= max(EQUAL_LOTS, STRAGGLERS * before[source]):
                links.append((funds, source, target))
    successors: dict[int, int] = {}
    taken = set()
    for _, source, target in sorted(links, reverse=True):
        if source not in successors and target not in taken:
            successors[source] = target
            taken.add(target)
    return successors


def _clues(holdings: Holdings, held: np.ndarray) -> pd.DataFrame:
    """Name and issuer by stock code, where just two stocks share it: a family of ETFs has one issuer."""
    clues = pd.DataFrame({"name": holdings.names[held]}, index=held)
    if holdings.by_cusip:
        cusips = pd.Series(holdings.stocks[held], index=held)
        # Six characters name the issuer, and two the issue: digits for shares, letters for debt.
        clues = clues.assign(issuer=cusips.str[:6])[cusips.str[6:8].str.isdigit()]
    for clue, values in clues.items():
        clues[clue] = values.where(values.map(values.value_counts()) == 2)
    return clues


def _lots(positions: Positions, chosen: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
    # Round lots are equal by chance.
    odd_lots = np.where(shares[chosen] % 50 == 0, np.nan, shares[chosen])
    return pd.DataFrame(
        {"stock": positions.stock[chosen], "fund": positions.fund[chosen], "shares": odd_lots}
    )
