import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.replay import replay_ticks
from bubblewatch.batch.replay.history import histories, into_bars
from bubblewatch.engine import InputError, Settings
from tests.engine.driving import DAY, HOUR, START, calm, priced, times


def ticks(ts, prices=10.0, symbol="A"):
    return pd.DataFrame({"symbol": symbol, "ts": ts, "price": prices})


@pytest.mark.parametrize(
    ("frequency", "label"),
    [("5min", "5m"), ("B", "1d"), ("W", "1w"), ("ME", "1mo"), ("QE", "3mo"), ("YE", "1y")],
)
def test_rows_are_named_after_their_usual_spacing(frequency, label):
    ts = pd.date_range("1950-01-01", periods=30, freq=frequency, unit="ms").asi8
    (status,) = replay_ticks(ticks(ts), rows_as_bars=True).symbols
    assert (status.bar, status.bars) == (label, 30)
    assert replay_ticks(ticks(ts), rows_as_bars=True, spacing=HOUR).symbols[0].bar == "1h"


def test_a_series_may_run_on_past_today_but_not_leap_there():
    replay = replay_ticks(ticks(np.r_[times(9, DAY), START + 900 * DAY]), rows_as_bars=True, now=START)
    assert replay.symbols[0].bars == 9 and [(r.reason, r.origin) for r in replay.rejects] == [("future", 9)]


def test_a_bad_symbol_costs_only_its_own_rows():
    replay = replay_ticks(ticks(times(3), symbol=["A", "\x07", "A"]))
    assert replay.symbols[0].bars == 2 and [(r.reason, r.origin) for r in replay.rejects] == [
        ("invalid_symbol", 1)
    ]


def test_no_ticks_are_no_error():
    replay = replay_ticks(ticks(times(0)), rows_as_bars=True, now=START)
    assert replay.alerts == replay.symbols == replay.rejects == []


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (ticks(times(2)).drop(columns="price"), "lack price"),
        (ticks([1.5, 2.5]), "whole epoch"),
        (ticks(times(2), symbol=["A", None]), "needs a symbol"),
        (ticks(times(2), ["ten", "11"]), "must be numbers"),
        (ticks(times(2), symbol=["A", "B"]), "max_symbols"),
    ],
)
def test_bad_tables(frame, message):
    with pytest.raises(InputError, match=message):
        replay_ticks(frame, Settings(max_symbols=1))


def test_history_is_screened_bars_that_have_ended_of_the_widths_that_the_ticks_can_fill():
    ts, prices = times(60, DAY) + 21 * HOUR, priced(calm(59))
    prices[0] *= 100
    prices[30:] /= 2
    replay = into_bars(ticks(ts, prices), Settings(bars=["1m", "1d"]), now=ts[-1])
    (history,) = histories(replay, now=ts[-1], last=100)
    assert (history.bar, history.ts, history.closes) == ("1d", ts[1:-1].tolist(), prices[1:-1].tolist())
    assert history.adjustments == [1] * 29 + [0.5] + [1] * 28
    assert next(histories(replay, now=ts[-1], last=5)).ts == ts[-6:-1].tolist()


def test_daily_prices_cannot_train_minutes():
    with pytest.raises(InputError, match="too sparse"):
        into_bars(ticks(times(9, DAY)), Settings(), now=START)
