import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.reading.prices import jumps
from bubblewatch.engine.ticks import screening

CLEAN = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, 400)))


def text(prices, title="Close"):
    return pd.Series(
        prices, pd.bdate_range("2020-01-01", periods=len(prices), name="Date"), name=title
    ).to_csv()


def spoilt(rows, factor):
    prices = CLEAN.copy()
    prices[rows] *= factor
    return prices


@pytest.mark.parametrize(
    ("rows", "factor", "warning"),
    [
        (slice(300), 2, "a 2-for-1 split on line 302"),
        (slice(20), 7, "a 7-for-1 split on line 22"),
        (slice(399), 3, "a 3-for-1 split on line 401"),
        (slice(200), 0.1, "a 1-for-10 split on line 202"),
        (slice(200, 203), 100, "factor of 100 on line 202, a change of unit by a factor of 0.01"),
        (slice(3), 1000, "a change of unit by a factor of 0.001 on line 5"),
        (250, 100, "a price at 100 times its neighbours' on line 252"),
        (250, 0.01, "at 0.01 times"),
        (250, 1000, "at 1000 times"),
        (0, 100, "at 100 times its neighbours' on line 2"),
        (1, 100, "at 100 times its neighbours' on line 3"),
        (399, 100, "at 100 times its neighbours' on line 401"),
        ([100, 102, 390], 100, "on line 102, a price"),
    ],
)
def test_a_jump_is_warned_of_and_repaired(series, ticks, rows, factor, warning):
    content = text(prices := spoilt(rows, factor))
    file = series(content)
    assert warning in file.notes[-1]
    assert "--repair" in file.notes[-1]
    np.testing.assert_allclose(file.series["input"], prices)
    assert ticks(content).notes == file.notes
    repaired = series(content, repair=True)
    np.testing.assert_allclose(repaired.series["input"], CLEAN)
    assert (repaired.adjusted, "repaired" in repaired.notes[-1]) == ({"input"}, True)


def test_a_misprint_that_is_no_slip_is_left_out(values):
    np.testing.assert_allclose(values(text(spoilt(50, 37)), repair=True)["input"], np.delete(CLEAN, 50))


def test_adjusted_prices_have_misprints_but_no_splits(series):
    halved = spoilt(slice(300), 2)
    for file in (
        series(text(halved, "Adj Close"), repair=True),
        series(text(halved), adjusted=True, repair=True),
    ):
        np.testing.assert_allclose(file.series["input"], halved)
        assert len(file.notes) == 1
    assert "100 times" in series(text(spoilt(9, 100), "Adj Close")).notes[-1]
    assert "change of unit" in series(text(spoilt(slice(9), 100), "Adj Close")).notes[-1]


@pytest.mark.parametrize("prices", [CLEAN, spoilt(slice(200), 1.6), spoilt(slice(200), 2.5), spoilt(200, 2)])
def test_other_moves_are_left_alone(prices):
    assert jumps.find_jumps(prices, splits=True) == []


def test_the_screen_passes_what_is_not_shown_to_it():
    assert jumps.SMALLEST_JUMP <= screening.SMALLEST_SPLIT


def test_a_clean_file_does_not_load_the_engine(tmp_path):
    (tmp_path / "a.csv").write_text(text(CLEAN))
    program = (
        "import sys, bubblewatch.batch.reading as r; r.read_series('a.csv'); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "False\n"
