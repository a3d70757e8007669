"""The test statistics as paths over time, for one series or for a batch of simulated ones alike."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bubblewatch.batch.bubbles.kernels import lagged_windows, plain_windows, signs, single_break
from bubblewatch.batch.bubbles.simulators import whole_part
from bubblewatch.engine.numerics.rows import Floats

TRIM = 0.1
TITLES = {
    "sup_df": "supDF",
    "sup_adf": "supADF",
    "sup_dfc": "supDFC",
    "sup_bt": "supBT",
    "sup_b": "supB",
    "sup_k": "supK",
    "gsadf": "GSADF",
    "panel_gsadf": "Panel GSADF",
    "sign_gsadf": "Sign GSADF",
    "demeaned_sign_gsadf": "Demeaned sign GSADF",
}
_SINGLE_BREAK_KERNELS = {
    "sup_df": single_break.dickey_fuller,
    "sup_dfc": single_break.chow,
    "sup_k": single_break.kim,
    "sup_bt": single_break.busetti_taylor,
    "sup_b": single_break.bhargava,
}
SINGLE_BREAK_NAMES = tuple(_SINGLE_BREAK_KERNELS)
SIGN_NAMES = ("sign_gsadf", "demeaned_sign_gsadf")


@dataclass(frozen=True)
class Statistic(ABC):
    """A test whose statistic is the largest value of a path. Its repr is its key in the cache."""

    name: str
    stamps_dates: ClassVar[bool] = False

    @abstractmethod
    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        """A path a row of standardised series, NaN where undefined. `coarse` allows single precision."""

    @abstractmethod
    def window(self, z: Floats, position: int) -> tuple[int, int]:
        """The first and last observation of the stretch that the path's value at `position` speaks for."""

    def seconds(self, observations: int) -> float:
        """The nominal cost of one simulated path. A formula, so that no result depends on the machine."""
        return 15e-9 * observations

    def rises(self, z: Floats, position: int) -> bool:
        """Squared or even in y, no statistic tells up from down: this is the sign of the move it measures."""
        first, last = self.window(z, position)
        mean = z[..., first : last + 1].mean()
        from_origin = self.name in ("sup_b", "sup_k")
        return bool(mean > z[..., first].mean() if from_origin else z[..., last].mean() > mean)


@dataclass(frozen=True)
class SingleBreak(Statistic):
    """One of the five tests of Homm (2012, section 1.3). The path is indexed by [τT], and `trim` is τ₀."""

    trim: float = TRIM

    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        steps = z.shape[-1] - 1
        early = max(whole_part(self.trim, steps), 3)
        late = min(whole_part(1 - self.trim, steps), steps - 2)
        first, last = {"sup_df": (early, steps), "sup_k": (early, late)}.get(self.name, (0, late))
        paths = np.full(z.shape, np.nan)
        _SINGLE_BREAK_KERNELS[self.name](z, first, last, paths)
        return paths

    def window(self, z: Floats, position: int) -> tuple[int, int]:
        return (0, position) if self.name == "sup_df" else (position, z.shape[-1] - 1)


@dataclass(frozen=True)
class Adf(Statistic):
    """The regression (1.34) over windows of at least `min_window` rows. The path is indexed by their end."""

    lags: int
    min_window: int
    stamps_dates: ClassVar[bool] = True


@dataclass(frozen=True)
class ForwardAdf(Adf):
    """Phillips, Wu and Yu (2011): every window starts with the sample."""

    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        paths = np.full(z.shape, np.nan)
        by_row = _expanding(z, self.lags, backwards=False)
        paths[:, self.lags + self.min_window :] = by_row[:, self.min_window - 1 :]
        return paths

    def window(self, z: Floats, position: int) -> tuple[int, int]:
        return 0, position

    def seconds(self, observations: int) -> float:
        return 4e-9 * (self.lags + 2) ** 2 * observations


@dataclass(frozen=True)
class BackwardAdf(Adf):
    """BSADF of Phillips, Shi and Yu (2015): for each end, the largest statistic over all starts."""

    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        paths = np.full(z.shape, np.nan)
        if self.lags == 0:
            workspace = plain_windows.workspace(z.shape[-1], np.float32 if coarse else np.float64)
            plain_windows.backward_sup(z, self.min_window, workspace, paths)
        else:
            for series, path in zip(z, paths, strict=True):
                lagged_windows.backward_sup(design(series, self.lags), self.min_window, path[self.lags + 1 :])
        return paths

    def window(self, z: Floats, position: int) -> tuple[int, int]:
        by_length = _expanding(z[np.newaxis, : position + 1], self.lags, backwards=True)[0]
        candidates = np.nan_to_num(by_length[self.min_window - 1 :], nan=-np.inf)
        return position - self.lags - self.min_window - int(candidates.argmax()), position

    def seconds(self, observations: int) -> float:
        per_window = {0: 0.1e-9, 1: 3e-9}.get(self.lags, 0.09e-9 * (self.lags + 2) ** 3)
        return per_window * (observations - self.min_window) ** 2 / 2 + 130e-9 * observations


@dataclass(frozen=True)
class PanelAdf(BackwardAdf):
    """Pavlidis et al. (2016): the mean BSADF of a panel's series, over those for which it is defined."""

    members: int

    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        each = super().paths(z.reshape(-1, z.shape[-1]), coarse).reshape(z.shape)
        defined = (~np.isnan(each)).sum(axis=1)
        mean: Floats = np.nansum(each, axis=1) / np.where(defined > 0, defined, np.nan)
        return mean

    def window(self, z: Floats, position: int) -> tuple[int, int]:
        """Each member has a start of its own; all share the shortest window."""
        return position - self.min_window, position

    def seconds(self, observations: int) -> float:
        return self.members * super().seconds(observations)


@dataclass(frozen=True)
class SignAdf(BackwardAdf):
    """Harvey, Leybourne and Zu (2020): BSADF without a constant or lags, on the cumulated signs of Δy."""

    def cumulated(self, z: Floats) -> Floats:
        """C_t, from C₀ = 0. The demeaned test takes from each sign the mean of those up to it."""
        steps = np.sign(np.diff(z))
        if self.name == "demeaned_sign_gsadf":
            steps -= np.cumsum(steps, axis=-1) / np.arange(1, z.shape[-1])
        sums = np.zeros(z.shape)
        np.cumsum(steps, axis=-1, out=sums[..., 1:])
        return sums

    def paths(self, z: Floats, coarse: bool = False) -> Floats:
        paths = np.full(z.shape, np.nan)
        signs.backward_sup(self.cumulated(z), self.min_window, signs.workspace(z.shape[-1]), paths)
        return paths

    def window(self, z: Floats, position: int) -> tuple[int, int]:
        c = self.cumulated(z[: position + 1])
        x, d = c[:-1][::-1], np.diff(c)[::-1]
        xx, xd, dd = np.cumsum([x * x, x * d, d * d], axis=1)
        with np.errstate(all="ignore"):
            by_length = xd * np.sqrt(np.arange(position) / (xx * dd - xd * xd))
        candidates = np.where(np.isfinite(by_length), by_length, -np.inf)[self.min_window - 1 :]
        return position - self.min_window - int(candidates.argmax()), position

    def rises(self, z: Floats, position: int) -> bool:
        first, last = self.window(z, position)
        c = self.cumulated(z)
        return bool(c[last] > c[first])


def default_window(observations: int) -> int:
    """The smallest window of Phillips, Shi and Yu (2015), in regression rows."""
    return whole_part(0.01 + 1.8 / math.sqrt(observations), observations)


def design(y: Floats, lags: int) -> Floats:
    """The rows of (1.34), with the columns 1, Δy_{t−1}, …, Δy_{t−p}, y_{t−1}, Δy_t."""
    changes = np.diff(y)
    lagged = [changes[lags - lag : changes.size - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(changes.size - lags), *lagged, y[lags:-1], changes[lags:]])


def _expanding(z: Floats, lags: int, *, backwards: bool) -> Floats:
    """The statistic of the first 1, 2, … regression rows of each series, or of its last ones."""
    order = slice(None, None, -1 if backwards else 1)
    by_row = np.empty((len(z), z.shape[-1] - 1 - lags))
    if lags == 0:
        plain_windows.expanding(z[:, :-1][:, order].copy(), np.diff(z)[:, order].copy(), by_row)
    else:
        for series, path in zip(z, by_row, strict=True):
            lagged_windows.expanding(design(series, lags)[order].copy(), path)
    return by_row


def suprema(paths: Floats) -> Floats:
    """Each path's largest value; −∞, which exceeds nothing, if it is nowhere defined."""
    largest: Floats = np.fmax.reduce(paths, axis=-1, initial=-np.inf)
    return largest
