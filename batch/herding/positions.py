"""Each fund's position in each stock at the two ends of a period."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bubblewatch.batch.herding.holdings import Codes
from bubblewatch.engine.numerics.rows import Floats


@dataclass(frozen=True, eq=False)
class Positions:
    """One element a stock and fund. A position that is not held is 0; an unknown value is NaN."""

    stock: Codes
    fund: Codes
    before: Floats
    after: Floats
    value_before: Floats
    value_after: Floats

    @classmethod
    def between(cls, earlier: pd.DataFrame, later: pd.DataFrame, funds: int) -> Self:
        """Repeated rows for one security, as a filer's several managers give, are summed."""
        keys = [report["stock"].to_numpy() * funds + report["fund"].to_numpy() for report in (earlier, later)]
        distinct, slot = np.unique(np.concatenate(keys), return_inverse=True)
        sides = list(zip(np.split(slot, [len(earlier)]), (earlier, later), strict=True))
        totals = [
            np.bincount(slots, report[column].to_numpy(), len(distinct)).astype(float, copy=False)
            for column in ("shares", "value")
            for slots, report in sides
        ]
        return cls(distinct // funds, distinct % funds, *totals)

    def holders(self, stocks: int) -> tuple[Codes, Codes]:
        """How many funds hold each stock, before and after."""
        return (
            np.bincount(self.stock[self.before != 0], minlength=stocks),
            np.bincount(self.stock[self.after != 0], minlength=stocks),
        )


def untraded(before: Floats, after: Floats, ratio: Floats | float = 1.0) -> np.ndarray:
    """Whether a split by `ratio` explains the change. A fraction of a share is paid out or rounded up."""
    rounding = np.where(ratio == np.floor(ratio), 0, 1 - 1e-6)
    return np.asarray(np.abs(after - before * ratio) <= np.maximum(rounding, 1e-12 * np.abs(after)))
