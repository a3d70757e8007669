"""Rank series by each performance measure, and say how far the rankings agree (Homm 2012, section 3.4)."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bubblewatch.batch.performance.agreement import kendall_tau
from bubblewatch.batch.performance.bootstrap import RiskinessIntervals, bootstrap_riskiness, check_bootstrap
from bubblewatch.batch.performance.excess import Conventions, Place, as_named_series, excess_returns
from bubblewatch.batch.performance.index import check_probability, seeded
from bubblewatch.batch.performance.measures import Measures, measure
from bubblewatch.batch.performance.risk_free import Quote, RiskFree
from bubblewatch.batch.performance.units import Units
from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

PERFORMANCE = (
    "sharpe",
    "epm",
    "epm_nig",
    "sortino",
    "calmar",
    "upside_potential",
    "excess_return_on_var",
    "foster_hart",
)
RANKED = (*PERFORMANCE, "epm_normal", "epm_nig_moments", "skewness", "kurtosis")


@dataclass(frozen=True)
class Ranked:
    """`first` and `last` label the returns. A rank is 1 for the best, shared in a tie, None if undefined."""

    symbol: str
    observations: int
    first: Any
    last: Any
    measures: Measures
    ranks: dict[str, int | None]
    intervals: RiskinessIntervals | None


@dataclass(frozen=True)
class Ranking(Result):
    """`series` runs from the best EPM down. `failures` gives the reason for each series left out.

    `kendall_tau[a][b]` is over the series that have both measures, and None if either has only ties.
    """

    series: list[Ranked]
    failures: dict[str, str]
    kendall_tau: dict[str, dict[str, float | None]]
    conventions: Conventions
    var_level: float
    ruin_probability: float
    notes: list[str]
    _returns: Mapping[str, "pd.Series[float]"] = field(default_factory=dict, repr=False, compare=False)

    def to_frame(self) -> pd.DataFrame:
        """One row per series, with NaN for what is undefined."""
        rows = {entry.symbol: asdict(entry.measures) for entry in self.series}
        return pd.DataFrame.from_dict(rows, orient="index").drop(columns="reasons").astype(float)


def rank(
    data: Any,
    *,
    returns: bool = False,
    units: Units | None = None,
    risk_free: "float | pd.Series[float]" = 0.0,
    risk_free_quote: Quote | None = None,
    resample: str | None = None,
    periods_per_year: float | None = None,
    var_level: float = 0.95,
    ruin_probability: float = 0.01,
    bootstrap: int = 0,
    block_length: int | None = None,
    confidence: float = 0.95,
    rng: int | np.random.Generator = 0,
    place: Place = lambda symbol, label: f"the row {label}",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Ranking:
    """Rank series by the economic performance measure. Raises `InputError` if none can be ranked.

    Args:
        data: A frame, a mapping of series, or an array of columns.
        returns: It holds simple returns, not prices.
        units: "decimal" or "percent"; by default judged by the returns' size. Results stay in that unit.
        risk_free: A yearly decimal rate, or a series of rates.
        risk_free_quote: What that series holds: "period", "period-percent", "yearly" or "yearly-percent".
        resample: A lower frequency to rank at, such as "monthly" or "1W".
        periods_per_year: By default found from the dates.
        var_level: The level of the value at risk.
        ruin_probability: The chance of ruin that the required capital allows.
        bootstrap: The number of draws for intervals; 0 gives none.
        block_length: Of the bootstrap; by default the cube root of the sample size. 1 is for independent
            returns.
        confidence: The intervals' level.
        rng: A seed, or a numpy generator.
        place: Names a value's row in messages, given its symbol and label.
        progress: Called with the work done and its total.

    >>> import pandas as pd
    >>> from bubblewatch.batch import rank
    >>> prices = pd.DataFrame({"calm": [100, 102, 101, 104, 106], "wild": [100, 120, 95, 125, 110]})
    >>> rank(prices).to_frame().index.tolist()
    ['calm', 'wild']
    """
    check_probability(var_level, "the level of the value at risk")
    check_probability(ruin_probability, "the probability of ruin")
    if bootstrap:
        check_bootstrap(bootstrap, confidence, block_length)
    seed = int(seeded(rng).integers(2**63))  # the same for each series, so that none depends on the others
    excess = excess_returns(
        as_named_series(data),
        prices=not returns,
        units=units,
        resample=resample,
        periods_per_year=periods_per_year,
        risk_free=_risk_free(risk_free, risk_free_quote),
        place=place,
    )
    if not excess.series:
        reasons = [f"{symbol}: {reason}" for symbol, reason in excess.failures.items()]
        raise InputError(f"no series can be ranked. {reasons[0]}")
    measures, intervals, notes = {}, {}, list(excess.notes)
    for done, (symbol, series) in enumerate(excess.series.items(), 1):
        values = np.asarray(series, np.float64)
        measures[symbol] = measure(
            values, unit=excess.conventions.unit, var_level=var_level, ruin_probability=ruin_probability
        )
        if bootstrap and 2 * (block_length or 1) > len(values):
            notes.append(f"{symbol}: no intervals, as a block is more than half of its returns")
        elif bootstrap:
            intervals[symbol] = bootstrap_riskiness(
                values, draws=bootstrap, confidence=confidence, block_length=block_length, rng=seed
            )
        progress(done, len(excess.series))
    scores = _scores(measures)
    ranks = scores.rank(ascending=False, method="min").sort_values(["epm", "sharpe"])
    entries = [
        Ranked(
            symbol,
            len(series := excess.series[symbol]),
            series.index[0],
            series.index[-1],
            measures[symbol],
            {name: None if np.isnan(n) else int(n) for name, n in zip(RANKED, numbers, strict=True)},
            intervals.get(symbol),
        )
        for symbol, numbers in zip(ranks.index, ranks.to_numpy(), strict=True)
    ]
    if len({(entry.first, entry.last) for entry in entries}) > 1:
        notes.append("the series cover different periods, which --start and --end can make the same")
    return Ranking(
        entries,
        excess.failures,
        _agreement(scores),
        excess.conventions,
        var_level,
        ruin_probability,
        notes,
        excess.series,
    )


def _risk_free(given: "float | pd.Series[float]", quote: Quote | None) -> RiskFree:
    if not isinstance(given, pd.Series):
        return RiskFree(float(given))
    return RiskFree(series=next(iter(as_named_series(given).values())), quote=quote)


def _scores(measures: Mapping[str, Measures]) -> pd.DataFrame:
    """Higher is better, so kurtosis changes sign. Rounded, so that a levered copy ties with its original."""

    def score(figures: Measures, name: str) -> float:
        value = getattr(figures, name)
        return np.nan if value is None else float(f"{-value if name == 'kurtosis' else value:.10g}")

    rows = [[score(figures, name) for name in RANKED] for figures in measures.values()]
    return pd.DataFrame(rows, index=list(measures), columns=list(RANKED))


def _agreement(scores: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    def tau(first: str, second: str) -> float | None:
        value = float(kendall_tau(scores[first].to_numpy(), scores[second].to_numpy()))
        return None if np.isnan(value) else value

    return {first: {second: tau(first, second) for second in PERFORMANCE} for first in PERFORMANCE}
