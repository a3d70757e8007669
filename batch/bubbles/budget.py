"""How many draws a statistic gets when the user names no number. GSADF is quadratic in the length.

Only the number of draws gives way: a simulated p-value is valid for any number, just coarser. Simulating a
shorter series, or one without lags, would be quicker and would get the level wrong.
"""

from dataclasses import dataclass

from bubblewatch.batch.bubbles.simulation import Simulation
from bubblewatch.batch.bubbles.statistics import TITLES, Statistic

_CHOICES = (1999, 999, 499, 199, 99)
# In the nominal seconds of `Statistic.seconds`.
_WANTED_SECONDS = 8.0
_MOST_SECONDS = 200.0


@dataclass(frozen=True)
class Effort:
    """`draws` is 0 if even the fewest would take too long. `note` owns up to any economy."""

    draws: int
    note: str | None = None


def effort_for(statistic: Statistic, observations: int, plan: Simulation) -> Effort:
    if plan.draws is not None:
        return Effort(plan.draws)
    seconds, title = statistic.seconds(observations), TITLES[statistic.name]
    affordable = (draws for draws in _CHOICES if draws * seconds <= _WANTED_SECONDS)
    draws = max(next(affordable, _CHOICES[-1]), plan.fewest_draws)
    if draws * seconds > _MOST_SECONDS:
        return Effort(
            0,
            f"{title} has no p-value: {draws} draws of {observations:,} observations would take about "
            f"{draws * seconds / 60:,.0f} minutes of processor time. Use --resample, or insist with --draws.",
        )
    if draws >= _CHOICES[0]:
        return Effort(draws)
    return Effort(
        draws,
        f"{title} is slow to simulate at this size and got {draws} draws, so its p-value cannot fall below "
        f"{1 / (draws + 1):g} and its critical values are rough. --draws sets more.",
    )
