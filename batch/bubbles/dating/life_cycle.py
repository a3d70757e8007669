"""When one bubble began, burst and was over: the sample splitting of Pang, Du and Chong (2021)."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from bubblewatch.batch.bubbles.dating.explosive_root import FEWEST_OBSERVATIONS, ExplosiveRoot, root_of
from bubblewatch.batch.bubbles.kernels.autoregression import best_split, fit_root
from bubblewatch.batch.bubbles.sample import Observed, as_observed
from bubblewatch.batch.presentation import Result, each_column
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

_FEWEST_ROWS = 2


@dataclass(frozen=True)
class BubbleDates(Result):
    """The last observation of the random walk, of the rise and of the fall, as labels of the index.

    A date is None if too few observations lie on its side of the collapse, and `reason` then says so.
    `caution` is set if the fitted regimes are not a rise and then a fall: the dates are then no bubble's.
    """

    origination: Hashable | None
    collapse: Hashable
    recovery: Hashable | None
    reason: str | None
    caution: str | None
    _observed: Observed = field(repr=False, compare=False)
    _rise: slice | None = field(repr=False, compare=False)

    @property
    def explosive_root(self) -> ExplosiveRoot | None:
        """That of the rise, from origination to collapse; None if the rise is too short to have one."""
        if self._rise is None:
            return None
        rise = self._observed.between(self._rise)
        return root_of(rise) if len(rise.index) >= FEWEST_OBSERVATIONS and rise.values[:-1].any() else None


@each_column
def bubble_dates(y: ArrayLike, *, trim: float = 0.05) -> BubbleDates:
    """The origination, collapse and recovery of a single bubble (Pang, Du and Chong 2021).

    The collapse is where two autoregressions without a constant fit best, and each side is then split again.
    Any series gets dates, so test for a bubble first.

    Args:
        y: Prices, not their logarithms.
        trim: The share of a stretch that is too near its ends for a split.

    >>> import numpy as np
    >>> from bubblewatch.batch import bubble_dates
    >>> roots = np.repeat([1.0, 1.03, 0.93, 1.0], [100, 50, 20, 60])
    >>> dates = bubble_dates(np.cumprod([100, *roots]))
    >>> dates.origination, dates.collapse, dates.recovery
    (100, 150, 170)
    """
    if not 0 < trim < 0.5:
        raise InputError(f"trim must be above 0 and below 0.5, not {trim}")
    observed = as_observed(y)
    z, index = observed.scaled, observed.index
    collapse = _split(z, 0, len(z), trim)
    if collapse is None:
        raise InputError(f"a trim of {trim} leaves no date to choose among {len(z)} observations")
    # The peak goes with the fall, so that no regression row spans the two sides.
    origination, recovery = _split(z, 0, collapse, trim), _split(z, collapse, len(z), trim)
    short = [side for side, found in (("before", origination), ("after", recovery)) if found is None]
    return BubbleDates(
        origination=None if origination is None else index[origination],
        collapse=index[collapse],
        recovery=None if recovery is None else index[recovery],
        reason=f"too few observations {' and '.join(short)} the collapse to split" if short else None,
        caution=_caution(z, origination or 0, collapse, recovery or len(z) - 1),
        _observed=observed,
        _rise=None if origination is None else slice(origination, collapse + 1),
    )


def _split(z: Floats, start: int, stop: int, trim: float) -> int | None:
    rows = stop - start - 1
    fewest = max(math.ceil(trim * rows), _FEWEST_ROWS)
    return start + best_split(z[start:stop], fewest) if rows >= 2 * fewest else None


def _caution(z: Floats, origination: int, collapse: int, recovery: int) -> str | None:
    if not fit_root(z[collapse : recovery + 1])[0] < 0:
        return "the series does not fall after the collapse date, which may rather be where a rise began"
    if not fit_root(z[origination : collapse + 1])[0] > 0:
        return "the series does not rise between the dates of origination and collapse"
    return None
