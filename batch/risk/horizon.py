"""A series' or a book's record over a horizon of several bars."""

from dataclasses import replace

import numpy as np

from bubblewatch.batch.risk.series import Record, Series
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.backtests import long_losses
from bubblewatch.engine.risk.books.joint_risk import past_forecasts
from bubblewatch.engine.risk.stress.horizon import horizon_scales
from bubblewatch.engine.risk.tail_risk import tail_multiples


def past_record(
    periods: Integers, steps: Floats, level: float, bars: int, *, are_logs: bool = False
) -> Record:
    """Of stretches of `bars` steps that do not overlap, the last of which ends with the last of the `periods`."""
    published = past_forecasts(steps, level)
    scales = horizon_scales(steps, published["volatility"], bars) if bars > 1 else np.ones(len(steps))
    made = np.arange(len(steps) - 1 - bars, -1, -bars)[::-1]
    gains = steps[made[:, np.newaxis] + np.arange(1, bars + 1)].sum(axis=1)
    figures = (-published[name][made] * scales[made] for name in ("value_at_risk", "expected_shortfall"))
    return Record(periods[made + bars + 1], *(long_losses(it, not are_logs) for it in (gains, *figures)))


def series_over(series: Series, bars: int) -> Series:
    """With its volatility, value at risk, expected shortfall and backtest for `bars` ahead."""
    history, risk, level = series.history, series.status.risk, series.backtest.level
    if bars == 1 or risk.volatility is None:
        return series
    steps = np.diff(history.adjusted if history.levels else np.log(history.adjusted))
    volatility = risk.volatility * horizon_scales(steps, np.full(len(steps), risk.volatility), bars).item(-1)
    quantile, shortfall = long_losses(-volatility * np.array(tail_multiples(level)), history.levels).tolist()
    risk = replace(risk, volatility=volatility, value_at_risk=quantile, expected_shortfall=shortfall)
    record = past_record(history.periods, steps, level, bars, are_logs=not history.levels)
    return replace(
        series, status=replace(series.status, risk=risk), backtest=record.backtest(level), record=record
    )
