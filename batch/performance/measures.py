"""Every figure of one series of excess returns."""

from dataclasses import dataclass

import numpy as np

from bubblewatch.batch.performance import ratios
from bubblewatch.batch.performance.estimators import riskiness
from bubblewatch.engine.numerics.rows import Floats
from bubblewatch.engine.risk.aumann_serrano import sample_risk

Figure = float | None


@dataclass(frozen=True)
class Measures:
    """All per period. Means, deviations, indices, capital and value at risk are in the returns' own unit.

    `reasons` says, for each figure that is None, why it does not exist.
    """

    mean: float
    deviation: float
    skewness: Figure
    kurtosis: Figure
    sharpe: Figure
    as_index: Figure
    as_std_error: Figure
    required_capital: Figure
    epm: Figure
    epm_std_error: Figure
    epm_normal: Figure
    epm_nig: Figure
    epm_nig_moments: Figure
    sortino: Figure
    upside_potential: Figure
    max_drawdown: float
    calmar: Figure
    value_at_risk: float
    excess_return_on_var: Figure
    foster_hart_index: Figure
    foster_hart: Figure
    reasons: dict[str, str]


def measure(returns: Floats, *, unit: float, var_level: float, ruin_probability: float) -> Measures:
    """`unit` is what a return of 1 is as a decimal: 1, or 0.01 for per cent."""
    plain, sharpe = riskiness(returns), sample_risk(returns).sharpe
    mean, reasons = plain.mean, {}

    def figure(name: str, value: Figure, reason: str | None) -> Figure:
        if value is None:
            reasons[name] = reason or ""
        return value

    def ratio(name: str, reward: float, risk: float, reason: str = "the sample holds no loss") -> Figure:
        return figure(name, reward / risk if risk > 0 else None, reason)

    def moment(name: str, power: int) -> Figure:
        value = None if sharpe is None else float(np.mean(((returns - mean) / returns.std()) ** power))
        return figure(name, value, plain.reason)

    normal, nig, nig_moments = (
        riskiness(returns, "normal"),
        riskiness(returns, "nig-ml"),
        riskiness(returns, "nig-moments"),
    )
    downside, drawdown = ratios.downside_deviation(returns), ratios.maximum_drawdown(returns * unit)
    at_risk = ratios.value_at_risk(returns, var_level)
    wealth = None if plain.as_index is None else ratios.foster_hart(returns)
    return Measures(
        mean=mean,
        deviation=float(returns.std(ddof=1)),
        skewness=moment("skewness", 3),
        kurtosis=moment("kurtosis", 4),
        sharpe=figure("sharpe", sharpe, plain.reason),
        as_index=figure("as_index", plain.as_index, plain.reason),
        as_std_error=figure("as_std_error", plain.as_std_error, plain.reason),
        required_capital=figure("required_capital", plain.required_capital(ruin_probability), plain.reason),
        epm=figure("epm", plain.epm, plain.reason),
        epm_std_error=figure("epm_std_error", plain.epm_std_error, plain.reason),
        epm_normal=figure("epm_normal", normal.epm, normal.reason),
        epm_nig=figure("epm_nig", nig.epm, nig.reason),
        epm_nig_moments=figure("epm_nig_moments", nig_moments.epm, nig_moments.reason),
        sortino=ratio("sortino", mean, downside),
        upside_potential=ratio("upside_potential", float(np.maximum(returns, 0).mean()), downside),
        max_drawdown=drawdown,
        calmar=ratio("calmar", mean * unit, drawdown),
        value_at_risk=at_risk,
        excess_return_on_var=ratio("excess_return_on_var", mean, at_risk, "the value at risk is no loss"),
        foster_hart_index=figure("foster_hart_index", wealth, plain.reason),
        foster_hart=figure("foster_hart", plain.epm if wealth is None else mean / wealth, plain.reason),
        reasons=reasons,
    )
