import json

import numpy as np
import pandas as pd
import pytest
import vartests

from bubblewatch.batch.nightly.audit.backtests import backtest_books
from bubblewatch.schemas.books import Forecast
from tests.batch.nightly.markets import Tape, examine, price_file, walk


def backtests(cli, *flags):
    return cli("nightly", *flags, "--draws", 99, "--json").json["backtests"]


def test_a_symbol_is_tested_on_what_was_published_and_not_on_its_backfill_or_a_split(cli, tmp_path):
    prices = walk(700, 5)
    quoted, factors = (
        np.where(np.arange(700) < 400, prices, prices / 2),
        np.where(np.arange(700) == 400, 0.5, 1),
    )
    tape = Tape().configure().trade("A", quoted[:200], backfill=True)
    tape.trade("A", quoted[200:], first=200, factors=factors[200:])
    risk = json.loads(tape.topics["bars"][300])["risk"]
    tape.topics["bars"][300] = tape.altered("bars", 300, risk=risk | {"value_at_risk": -1.0})
    examine(tape, tmp_path)
    (found,) = backtests(cli, "--offline", "--out", tmp_path)
    published = np.array([json.loads(bar)["risk"]["value_at_risk"] for bar in tape.topics["bars"][200:-1]])
    exceeded = 1 - prices[201:] / prices[200:-1] > published
    assert (found["name"], found["observations"], found["exceedances"]) == ("A", 499, exceeded.sum())
    reference = vartests.kupiec_test(exceeded.astype(int))
    assert found["kupiec_statistic"] == pytest.approx(reference["statistic"])
    assert pd.read_parquet(tmp_path / "backtests.parquet")["traffic_light"][0] == found["traffic_light"]


def test_a_file_gives_what_its_archive_would(cli, tape, tmp_path):
    examine(tape, tmp_path)
    file = price_file(tmp_path / "p.csv", A=[json.loads(bar)["close"] for bar in tape.topics["bars"]])
    (live,), (replayed,) = (
        backtests(cli, *f, "--out", tmp_path) for f in (["--offline"], ["--prices", file])
    )
    assert replayed == pytest.approx(live) and 0 < live["episode_exceedances"] < live["episode_observations"]


def test_a_book_is_tested_on_its_latest_terms():
    def forecast(day, pnl, level=0.99):
        return Forecast("1d", day * 86_400_000, 0, "USD", level, 100.0, 150.0, pnl)

    history = [forecast(0, -500.0, 0.95), forecast(1, -300.0), forecast(2, 300.0), forecast(3, None)]
    (found,) = backtest_books({"main": history, "new": history[-1:]})
    assert (found.name, found.observations, found.exceedances, found.shortfall_ratio) == ("main", 2, 1, 2.0)
