"""Regression coefficients under one covariance estimate: t-tests, Wald tests and linear combinations."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import special

from bubblewatch.batch.panel.covariance import COLLINEAR
from bubblewatch.batch.panel.layout import listing
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats

Restriction = str | Mapping[str, float]
EXACT_FIT = "the model fits exactly, and leaves no residuals"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Coefficient(Result):
    """An estimate with its two-sided test against zero. `reason` says why the rest is None."""

    name: str
    estimate: float
    std_error: float | None = None
    t: float | None = None
    pvalue: float | None = None
    lower: float | None = None
    """With `upper`, the 95% confidence interval."""
    upper: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class WaldTest(Result):
    """The test that all restrictions in `null` hold. `reason` says why the statistic is None."""

    null: str
    df: int
    statistic: float | None = None
    pvalue: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Coefficients(Result):
    """Indexed by name. Tests use the normal distribution, or Student's t if there are `residual_df`.

    `covariance` is None when the sample does not define it, and `reason` then says why.
    """

    names: tuple[str, ...]
    estimates: Floats
    covariance: Floats | None
    reason: str | None = None
    residual_df: int | None = None

    def __iter__(self) -> Iterator[Coefficient]:
        return map(self.__getitem__, self.names)

    def __getitem__(self, name: str) -> Coefficient:
        return self.combination({name: 1.0})

    def to_frame(self) -> pd.DataFrame:
        """One row per coefficient, with NaN for what is undefined."""
        table = pd.DataFrame(list(self), columns=[it.name for it in fields(Coefficient)]).set_index("name")
        return table.drop(columns="reason").astype(float)

    def combination(self, terms: Restriction) -> Coefficient:
        """A weighted sum of `terms`, as in `"alpha + 0.5*turnover"` or `{"alpha": 1, "turnover": 0.5}`."""
        name, weights, constant = self._linear(terms)
        estimate = float(weights @ self.estimates) + constant
        if self.covariance is None:
            return Coefficient(name, estimate, reason=self.reason)
        used = np.flatnonzero(weights)
        variance = weights[used] @ self.covariance[np.ix_(used, used)] @ weights[used]
        if not variance > COLLINEAR * (weights**2 @ np.diag(self.covariance)):
            return Coefficient(
                name, estimate, reason="the residuals cancel, and leave nothing to estimate an error from"
            )
        error = math.sqrt(variance)
        df = math.inf if self.residual_df is None else self.residual_df
        pvalue = float(2 * special.stdtr(df, -abs(estimate / error)))
        reach = float(special.stdtrit(df, 0.975)) * error
        return Coefficient(
            name, estimate, error, estimate / error, pvalue, estimate - reach, estimate + reach
        )

    def wald(self, restrictions: Restriction | Sequence[Restriction]) -> WaldTest:
        """Test jointly that each combination is zero, or that each equation such as `"SMB = HML"` holds.

        The statistic is χ², or with `residual_df` an F (χ²/df).

        Args:
            restrictions: One string may hold several, separated by commas. One that follows from the others
                is an error.
        """
        listed = [restrictions] if isinstance(restrictions, str | Mapping) else restrictions
        parsed = [self._linear(one) for item in listed for one in self._separate(item)]
        null = ", ".join(name if self._is_equation(name) else f"{name} = 0" for name, _, _ in parsed)
        matrix, df = np.array([weights for _, weights, _ in parsed]), len(parsed)
        if not df or np.linalg.matrix_rank(matrix) < df:
            raise InputError(f"a Wald test needs restrictions that are independent of each other: {null!r}")
        if self.covariance is None:
            return WaldTest(null, df, reason=self.reason)
        covariance = matrix @ self.covariance @ matrix.T
        scale = np.sqrt(np.maximum(matrix**2 @ np.diag(self.covariance), np.finfo(float).tiny))
        correlation = covariance / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] <= COLLINEAR:
            return WaldTest(null, df, reason=f"too few periods or entities to test {df} restrictions at once")
        gaps = (matrix @ self.estimates + [constant for _, _, constant in parsed]) / scale
        statistic = float(gaps @ np.linalg.solve(correlation, gaps))
        if self.residual_df is None:
            return WaldTest(null, df, statistic, float(special.chdtrc(df, statistic)))
        return WaldTest(null, df, statistic / df, float(special.fdtrc(df, self.residual_df, statistic / df)))

    @property
    def _name_pattern(self) -> str:
        # Longest first, since names hold operators themselves: Mkt-RF, turnover:Mkt-RF.
        return "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))

    def _is_equation(self, text: str) -> bool:
        return "=" in re.sub(self._name_pattern, "", text)

    def _separate(self, restriction: Restriction) -> list[Restriction]:
        if not isinstance(restriction, str):
            return [restriction]
        return re.findall(f"(?:{self._name_pattern}|[^,])+", restriction)

    def _linear(self, terms: Restriction) -> tuple[str, Floats, float]:
        """The expression as text, its weight on each coefficient, and its constant."""
        weights = np.zeros(len(self.names))
        if isinstance(terms, str):
            text, constant = terms.strip(), 0.0
            for name, weight in self._parse(text):
                if name is None:
                    constant += weight
                else:
                    weights[self.names.index(name)] += weight
        else:
            text = " + ".join(name if w == 1 else f"{w:g}*{name}" for name, w in terms.items())
            constant = 0.0
            for name, weight in terms.items():
                if name not in self.names:
                    raise InputError(f"there is no coefficient {name!r}; there are {listing(self.names)}")
                weights[self.names.index(name)] = weight
        if not weights.any() or not np.isfinite([*weights, constant]).all():
            raise InputError(f"{text!r} is not a combination of the coefficients {listing(self.names)}")
        return text, weights, constant

    def _parse(self, text: str) -> Iterator[tuple[str | None, float]]:
        """Each term's name (None for a constant) and weight, with the right side moved to the left."""
        term = re.compile(
            rf"\s*(?P<equals>=)?\s*(?P<sign>[-+])?\s*(?:(?:(?P<weight>{_NUMBER})\s*\*\s*)?"
            rf"(?P<name>{self._name_pattern})|(?P<constant>{_NUMBER}))\s*(?=[-+=]|$)"
        )
        position, side = 0, 1.0
        while position < len(text):
            found = term.match(text, position)
            if not found or (found["equals"] and (side < 0 or not position)):
                raise InputError(
                    f"cannot read {text[position:]!r} in {text!r}: write a sum such as "
                    f"'{self.names[0]} + 2*{self.names[-1]}' of the coefficients {listing(self.names)}"
                )
            side = -1.0 if found["equals"] else side
            size = float(found["weight"] or found["constant"] or 1)
            yield found["name"], side * (-size if found["sign"] == "-" else size)
            position = found.end()


def side_by_side(first: Coefficients, **others: Coefficients) -> pd.DataFrame:
    """The first in full, with the standard errors of the others."""
    errors = {f"{kind}_std_error": fit.to_frame()["std_error"] for kind, fit in others.items()}
    return first.to_frame().assign(**errors)
