"""What a row does to a position, and lots and trades added up at their average cost."""

import math
import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from bubblewatch.batch.reading.names import fold

_DUST = 1e-7  # of all that was dealt: what rounding leaves of a position that was sold


class Deed(Enum):
    LONG = auto()
    SHORT = auto()
    BUY = auto()
    SELL = auto()
    SPLIT = auto()  # shares come or go, and what was paid for the position stays
    CLOSE = auto()  # an option ends, whichever way it was held
    OUT = auto()
    MOVE = auto()  # shares come or go by the quantity's sign
    INCOME = auto()  # any quantity is what it was paid on


_WORDS = {
    Deed.SPLIT: r"(?:stock |reverse )?split|^sp[lr]$|stock div|bonus",
    Deed.BUY: r"div\w* reinv|reinvest|\bbuy|bought|purchase|^(?:b|bot|bto|btc|bc|cover)$|kauf|sparplan"
    r"|achat|koop|köp|compra|acquisto|买|買",
    Deed.SELL: r"\bsell|sold|\bsale|redemption|^(?:s|ss|sld|sto|stc)$|verkauf|vente|verkoop|sälj"
    r"|venta|vendita|卖|賣|売",
    Deed.CLOSE: r"expir|assign|exercis|^o(?:exp|asgn|excs)$",
    Deed.OUT: r"(?:transfer|deliver|sweep)\w*\W+out|withdraw|^send|auslieferung",
    Deed.MOVE: r"transfer|journal|deliver|receive|^rec$|^acat|deposit|spin|merger|conver|gift|reward|sweep|\bvest"
    r"|einlieferung|staking|airdrop",
    Deed.INCOME: r"\b[cm]?div|interest|^int$|fee\b|\btax|distribution|capital gain|^ach$|zins|ausschütt",
}
_DEEDS = re.compile("|".join(f"(?P<{deed.name}>{words})" for deed, words in _WORDS.items()))
_SIDES = {"long": Deed.LONG, "l": Deed.LONG, "short": Deed.SHORT, "shortsell": Deed.SELL}


@lru_cache(maxsize=4096)
def deed_of(text: str) -> Deed | None:
    """By the first word that tells, since a company's name may follow: DIVIDEND RECEIVED BEST BUY."""
    found = _DEEDS.search(text.lower())
    return _SIDES.get(fold(text)) or (Deed[found.lastgroup] if found and found.lastgroup else None)


class Trade(NamedTuple):
    """`cost` is for one unit, and NaN if it is not known."""

    quantity: float
    cost: float
    deed: Deed | None


def is_split_ratio(ratio: float) -> bool:
    """As 4 for 1, 3 for 2 or 1 for 10, give or take a fraction of a share that was paid out."""
    larger = max(ratio, 1 / ratio) if ratio > 0 else 1.0
    return larger > 1.2 and any(abs(larger / it - 1) < 0.01 for it in (round(2 * larger) / 2, 5 / 4, 4 / 3))


def added_up(trades: Iterable[Trade]) -> tuple[float, float]:
    """What is left, oldest trade first, and its average cost. A sale leaves the cost of the rest as it was."""
    held, dealt, average, paid, steps = 0.0, 0.0, math.nan, math.nan, []
    for quantity, cost, deed in trades:
        if deed is Deed.CLOSE:
            quantity = -math.copysign(min(abs(quantity), abs(held)), held)
        steps.append(quantity)
        dealt += abs(quantity)
        after = held + quantity if abs(held + quantity) > _DUST * dealt else 0.0
        if deed is Deed.SPLIT:  # which may take all the old shares before it gives the new
            paid = held * average if held else paid
            average = paid / after if after else math.nan
        elif held * after <= 0:
            average = cost
        elif held * quantity > 0:
            average = (held * average + quantity * cost) / after
        held = after
    return float(f"{math.fsum(steps):.15g}") if held and len(steps) > 1 else held, average
