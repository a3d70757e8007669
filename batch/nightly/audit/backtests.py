"""Value at risk and expected shortfall, as they were published, against the losses that followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from bubblewatch.batch.nightly.parts import NoInputError
from bubblewatch.batch.replay.series import ReviewedSeries
from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import FLOAT, INT, Rows, row_type
from bubblewatch.engine.risk.backtests import Backtest, backtest
from bubblewatch.schemas.books import Forecast

FIGURES = ("value_at_risk", "expected_shortfall", "var_level")
_TRIAL = row_type(made_at=INT, ts=INT, loss=FLOAT, **dict.fromkeys(FIGURES, FLOAT))


@dataclass(frozen=True, kw_only=True)
class Checked(Backtest):
    """Of a symbol or a book, on the losses from `first` to `last`.

    A symbol's forecasts that were made while it had an episode open are also counted apart.
    """

    name: str
    bar: str
    first: datetime
    last: datetime
    episode_observations: int = 0
    episode_exceedances: int = 0


def trials_of(bars: Rows, published: Mapping[str, Rows] | Rows, levels: bool) -> Rows:
    """Each of a lineage's `BAR` rows against the `FIGURES` published with the row before, or NaN if none were."""
    before, close = bars["close"][:-1] * bars["adjustment"][1:], bars["close"][1:]
    trials = np.zeros(len(close), _TRIAL)
    trials["made_at"], trials["ts"] = bars["ts"][:-1], bars["ts"][1:]
    with np.errstate(all="ignore"):
        trials["loss"] = before - close if levels else 1 - close / before
    for name in FIGURES:
        trials[name] = published[name][:-1]
    return trials


def backtest_symbol(track: ReviewedSeries, lineages: Sequence[Rows]) -> Checked | None:
    """On the bars under review, at the latest level. Where lineages overlap, what was published first counts."""
    trials = np.concatenate([np.zeros(0, _TRIAL), *lineages])
    trials = trials[np.isfinite(trials["value_at_risk"]) & np.isfinite(trials["loss"])]
    if not len(track.bars) or not len(trials := trials[trials["ts"] >= track.times[track.reviewed_from]]):
        return None
    trials = trials[np.unique(trials["ts"], return_index=True)[1]]
    trials = trials[trials["var_level"] == trials["var_level"][-1]]
    opened = track.times[np.any([track.in_episode(kind) for kind in EPISODE_KINDS], axis=0)]
    inside = trials[np.isin(trials["made_at"], opened)]
    beyond = int(np.sum(inside["loss"] > inside["value_at_risk"]))
    return _checked(
        track.symbol, track.bar, trials, episode_observations=len(inside), episode_exceedances=beyond
    )


def backtest_books(forecasts: Mapping[str, Sequence[Forecast]]) -> list[Checked]:
    """Each at its latest bar width, level and currency."""
    checked = []
    for name, history in sorted(forecasts.items()):
        settled = [each for each in history if each.pnl is not None]
        alike = [e for e in settled if _terms(e) == _terms(settled[-1])]
        if alike:
            trials = np.zeros(len(alike), _TRIAL)
            trials["ts"], trials["loss"] = [each.period for each in alike], [-(e.pnl or 0.0) for e in alike]
            for figure in FIGURES:
                trials[figure] = [getattr(each, figure) for each in alike]
            checked.append(_checked(name, alike[-1].bar, trials))
    if not checked:
        raise NoInputError("no book has a forecast with a bar after it")
    return checked


def _terms(forecast: Forecast) -> tuple[str, float, str]:
    return forecast.bar, forecast.var_level, forecast.currency


def _checked(name: str, bar: str, trials: Rows, **counts: int) -> Checked:
    level = float(trials["var_level"][-1])
    found = backtest(trials["loss"], trials["value_at_risk"], trials["expected_shortfall"], level)
    first, last = map(to_datetime, trials["ts"][[0, -1]].tolist())
    figures: dict[str, Any] = vars(found) | counts
    return Checked(**figures, name=name, bar=bar, first=first, last=last)
