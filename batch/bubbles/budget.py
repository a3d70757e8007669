"""How many draws a statistic gets when the user names no number. GSADF is quadratic in the length."""

from dataclasses import dataclass, replace

from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.batch.bubbles.statistics import TITLES, BackwardAdf, Statistic

DEFAULT_DRAWS = 1999
_FEWER_DRAWS = (999, 499, 199, 99)
# In the nominal seconds of `Statistic.seconds`.
_WANTED_SECONDS = 8.0
_MOST_SECONDS = 90.0
# From this many rows a lag in the smallest window, lags barely move the null distribution.
_ROWS_PER_NEGLIGIBLE_LAG = 40


@dataclass(frozen=True)
class Effort:
    """`statistic` is the one to simulate, and `draws` is 0 if none is. `note` owns up to any economy."""

    statistic: Statistic
    draws: int
    note: str | None = None


def effort_for(statistic: Statistic, observations: int, plan: Simulation) -> Effort:
    if plan.draws is not None:
        return Effort(statistic, plan.draws)
    economies = []
    if _lags_can_go(statistic, observations, plan) and isinstance(statistic, BackwardAdf):
        statistic = replace(statistic, lags=0)
        economies.append("the draws are tested without lags, which has the same limiting distribution")
    seconds = statistic.seconds(observations)
    affordable = (draws for draws in (DEFAULT_DRAWS, *_FEWER_DRAWS) if draws * seconds <= _WANTED_SECONDS)
    draws = max(next(affordable, _FEWER_DRAWS[-1]), plan.fewest_draws)
    title = TITLES[statistic.name]
    if draws * seconds > _MOST_SECONDS:
        return Effort(
            statistic,
            0,
            f"{title} has no p-value: {draws} draws of {observations:,} observations would take about "
            f"{draws * seconds / 60:,.0f} minutes of processor time. Use --resample, or insist with --draws.",
        )
    if draws < DEFAULT_DRAWS:
        economies.append(f"there are {draws} draws, so the p-value cannot fall below {1 / (draws + 1):g}")
    note = f"{title} is slow to simulate at this size: {'; and '.join(economies)}. --draws overrides this."
    return Effort(statistic, draws, note if economies else None)


def _lags_can_go(statistic: Statistic, observations: int, plan: Simulation) -> bool:
    """The sieve's draws are autocorrelated, so they always need their lags."""
    return (
        isinstance(statistic, BackwardAdf)
        and plan.method != "sieve"
        and 0 < statistic.lags * _ROWS_PER_NEGLIGIBLE_LAG <= statistic.min_window
        and 199 * statistic.seconds(observations) > _WANTED_SECONDS
    )
