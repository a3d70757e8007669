"""An option's price by Black and Scholes (1973), and the volatility that a price implies."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.numerics.rows import Floats, Integers

Numbers: TypeAlias = float | Floats
Days: TypeAlias = int | Integers  # dates, as their midnight in UTC
LOWEST_VOLATILITY = 1e-4
HIGHEST_VOLATILITY = 10.0
_LAST_DAY = 0.5  # of a day, on the day of expiry
_HALVINGS = 50
_ROUNDING = 5e-5  # of a price, as a share of the underlying's: half a cent in a hundred dollars


class Model(NamedTuple):
    """One option, or several as columns. `sign` is 1 for a call and −1 for a put; the rates are yearly."""

    sign: Numbers
    strike: Numbers
    expiry: Numbers
    interest: Numbers  # compounded continuously
    volatility: Numbers

    @classmethod
    def of_several(cls, models: Sequence["Model"]) -> "Model":
        return cls(*np.array(models, float).reshape(len(models), len(cls._fields)).T)

    def exercised(self, spot: Numbers) -> Floats:
        return np.asarray(np.maximum(self.sign * (spot - self.strike), 0.0))

    def price(self, spot: Numbers, day: Days) -> Floats:
        """Their equation 13, but never below what exercising gives, since most listed options are American."""
        d1, spread, discounted = self._terms(spot, day)
        european = self.sign * (spot * ndtr(self.sign * d1) - discounted * ndtr(self.sign * (d1 - spread)))
        return np.asarray(np.maximum(european, self.exercised(spot)))

    def delta(self, spot: Numbers, day: Days) -> Floats:
        return np.asarray(self.sign * ndtr(self.sign * self._terms(spot, day)[0]))

    def implied_by(self, price: Numbers, spot: Numbers, day: Days) -> "Model":
        """With the volatility that gives this price, or else the highest.

        A price with no time value fits any low volatility, and is given the most that its rounding could hide.
        """
        least = self._replace(volatility=LOWEST_VOLATILITY).price(spot, day)
        price = np.where(least > _ROUNDING * spot, np.maximum(price, least + _ROUNDING * spot), price)
        low, high = np.asarray(LOWEST_VOLATILITY), np.asarray(HIGHEST_VOLATILITY)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_dear = self._replace(volatility=middle).price(spot, day) >= price
            low, high = np.where(is_dear, low, middle), np.where(is_dear, middle, high)
        return self._replace(volatility=(low + high) / 2)

    def _terms(self, spot: Numbers, day: Days) -> tuple[Floats, Floats, Floats]:
        years = np.maximum((self.expiry - day) / DAY, _LAST_DAY) / 365
        spread, discounted = self.volatility * np.sqrt(years), self.strike * np.exp(-self.interest * years)
        return np.log(np.maximum(spot, 1e-300) / discounted) / spread + spread / 2, spread, discounted
