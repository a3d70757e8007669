"""Three ways to draw series without a bubble: Gaussian walks, the wild bootstrap and the sieve bootstrap."""

import hashlib
from typing import Literal, Protocol

import numpy as np

from bubblewatch.batch.bubbles.lag_order import choose_lags
from bubblewatch.batch.bubbles.sample import Sample, standardise
from bubblewatch.batch.bubbles.simulators import random_walk
from bubblewatch.batch.bubbles.statistics import design
from bubblewatch.engine.numerics.rows import Floats

Method = Literal["monte-carlo", "wild", "sieve"]

METHOD_TITLES = {"monte-carlo": "Monte Carlo", "wild": "wild bootstrap", "sieve": "sieve bootstrap"}
# Single precision holds the fourth powers of changes that are at most this far apart.
_COARSE_RANGE = 1e8
_SIEVE_MAX_LAGS = 8
_SIEVE_MAX_ROOT = 0.98


class Null(Protocol):
    shape: tuple[int, ...]
    key: str
    """Equal for two nulls only if they give the same draws."""
    coarse: bool
    """Whether single precision is enough for its draws."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` standardised series, or panels, along the first axis."""


class RandomWalks:
    """Gaussian steps. The tests are free of location and scale, so only the length matters."""

    coarse = True

    def __init__(self, observations: int, detrend: bool) -> None:
        self.shape: tuple[int, ...] = (observations,)
        self.key = f"walks {observations} {detrend}"
        self._detrend = detrend

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return standardise(random_walk(self.shape[0] - 1, paths=count, rng=rng), self._detrend)


class _Bootstrap:
    def __init__(self, sample: Sample) -> None:
        self.shape: tuple[int, ...] = sample.values.shape
        digest = hashlib.sha256(sample.values.tobytes()).hexdigest()
        self.key = f"{type(self).__name__} {self.shape} {sample.detrended} {digest}"
        self._detrend = sample.detrended
        self._changes = np.diff(sample.values)
        sizes = np.abs(self._changes[self._changes != 0])
        self.coarse = bool(sizes.max() < _COARSE_RANGE * sizes.min())

    def _cumulate(self, changes: Floats) -> Floats:
        levels = np.zeros((len(changes), *self.shape))
        np.cumsum(changes, axis=-1, out=levels[..., 1:])
        return standardise(levels, self._detrend)


class WildBootstrap(_Bootstrap):
    """The observed changes with random signs (Harvey, Leybourne, Sollis and Taylor 2016).

    Each draw keeps the sample's volatility, date by date. The series of a panel share their signs.
    """

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        across_series = (1,) * (self._changes.ndim - 1)
        signs = 2 * rng.integers(2, size=(count, *across_series, self._changes.shape[-1]), dtype=np.int8) - 1
        return self._cumulate(signs * self._changes)


class SieveBootstrap(_Bootstrap):
    """Each series' changes as an autoregression with a constant (Pavlidis et al. 2016), of BIC's order.

    Residuals are resampled a whole date at a time, which keeps the dependence between series.
    """

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        most = min(_SIEVE_MAX_LAGS, len(sample) // 10)
        fits = [_autoregression(series, most) for series in np.atleast_2d(sample.values)]
        self._polynomials = [polynomial for polynomial, _ in fits]
        self._residuals = np.stack([residuals for _, residuals in fits])
        self._drift = np.atleast_2d(self._changes).mean(axis=-1, keepdims=True)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        from scipy.signal import lfilter  # slow to import, and the other nulls do without

        burn_in, steps = 100, self.shape[-1] - 1
        dates = rng.integers(self._residuals.shape[-1], size=(count, burn_in + steps))
        members = zip(self._polynomials, self._residuals, strict=True)
        filtered = [
            lfilter([1.0], polynomial, residuals[dates])[:, burn_in:] for polynomial, residuals in members
        ]
        changes = np.stack(filtered, axis=1) + self._drift
        return self._cumulate(changes.reshape(count, *self._changes.shape))


def _autoregression(y: Floats, most: int) -> tuple[Floats, Floats]:
    """The lag polynomial of Δy, and its residuals on the rows that `most` lags leave."""
    order = choose_lags(y, "bic", most, with_level=False)
    rows = design(y, most)
    regressors, changes = rows[:, : order + 1], rows[:, -1]
    coefficients = np.linalg.lstsq(regressors, changes, rcond=None)[0]
    polynomial = np.concatenate([[1.0], -coefficients[1:]])
    # A bubble's changes are explosive too. The null must not inherit that, so its roots are pulled inside.
    largest_root = np.abs(np.roots(polynomial)).max(initial=_SIEVE_MAX_ROOT)
    stable = polynomial * (_SIEVE_MAX_ROOT / largest_root) ** np.arange(order + 1)
    return stable, changes - regressors @ coefficients


def null_for(sample: Sample, method: Method) -> Null:
    if method == "monte-carlo":
        return RandomWalks(len(sample), sample.detrended)
    return WildBootstrap(sample) if method == "wild" else SieveBootstrap(sample)
