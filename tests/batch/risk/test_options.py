"""Listed options in a book."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from bubblewatch.batch.risk import assess_risk
from bubblewatch.schemas.books import Option, Position
from tests.batch.risk.markets import QUANTILE, volatility, walks
from tests.engine.risk.option_reference import european

PRICES = walks("A B").pipe(lambda it: it / it.iloc[-1] * 100)
TODAY = PRICES.index[-1].date()
SHARES = Position("A", 1000)


def put(price=None, days=90, underlying="A", strike=95.0, **more):
    terms = Option(underlying, "put", strike, TODAY + timedelta(days))
    return Position("PUT", 10, multiplier=100, option=terms, file_price=price, **more)


def worth(spot, days=90):
    return european(-1, spot, 95, days, 0.25).NPV()


def figures(prices, *positions):
    book = assess_risk(prices, positions, scenarios=[]).books["book"]
    return book, next(it for it in book.positions if it.symbol == "PUT")


def test_a_put_is_repriced_in_every_past_return_and_so_protects():
    book, option = figures(PRICES, SHARES, put(worth(100)))
    returns = PRICES["A"].pct_change()[1:]
    gains = 100_000 * returns + 1000 * (returns.map(lambda it: worth(100 + 100 * it)) - worth(100))
    assert book.value_at_risk == approx(QUANTILE * volatility(gains))
    assert book.value_at_risk < QUANTILE * volatility(100_000 * returns) and option.value_at_risk < 0
    assert (option.implied_volatility, option.value) == approx((0.25, 1000 * worth(100)))
    assert option.delta_exposure == approx(100_000 * european(-1, 100, 95, 90, 0.25).delta())
    gained = 1000 * (worth(100) - worth(PRICES["A"].iloc[-2], 91))
    assert (option.day_pnl, option.pnl) == approx((gained, gained))
    assert "held fixed" in book.notes[0] and "25.0%" in book.notes[0]


def test_a_scenario_reprices_it_in_full():
    found = assess_risk(PRICES, [SHARES, put(worth(100))], scenarios="A=-40%").scenario_positions
    assert found["pnl"].tolist() == approx([-40_000, 1000 * (worth(60) - worth(100))])


def test_its_own_watched_prices_give_its_value_but_neither_its_risk_nor_an_episode():
    prices = PRICES.assign(PUT=worth(100) * np.exp(-0.05 * np.minimum(np.arange(400)[::-1], 40)))
    assert assess_risk(prices).series.loc["PUT", "value_at_risk"] > 0
    book, option = figures(prices, SHARES, put())
    assert book.value_at_risk == approx(figures(PRICES, SHARES, put(worth(100)))[0].value_at_risk)
    assert option.day_pnl == approx(1000 * prices["PUT"].diff().iloc[-1]) and not option.episodes


def test_a_price_of_an_earlier_day_goes_with_that_days_underlying():
    day = PRICES.index[-11]
    then = worth(PRICES["A"][day], 90 + (PRICES.index[-1] - day).days)
    _, option = figures(PRICES, put(then, held_at=day.value // 10**6 + 86_399_999))
    assert (option.implied_volatility, option.price) == approx((0.25, worth(100)))


@pytest.mark.parametrize(
    ("position", "reason", "value"),
    [
        (put(), "no price of its own", None),
        (put(3.0, underlying="GONE"), "no price of its underlying, GONE", 3000),
        (put(3.0, strike=150), "less than exercising it would give", 3000),
        (put(300.0), "no volatility explains", 300_000),
        (put(3.0, days=-1, strike=150), "it expired on", 1000 * (150 - PRICES["A"].iloc[-2])),
        (Position("PUT", 1, kind="option", file_price=2.0), "strike and expiry are not known", 2),
    ],
)
def test_one_that_cannot_be_priced_is_named_as_such(position, reason, value):
    study = assess_risk(PRICES, [SHARES, position], scenarios="A=-10%")
    [option] = study.books["book"].unmeasured
    assert "option cannot be priced" in option.reason and reason in option.reason
    assert option.value == approx(value)
    assert study.scenarios[["pnl", "left_out"]].iloc[0].tolist() == [approx(-10_000), ("PUT",)]


def test_the_two_reversals_stand_apart_and_a_put_softens_that_of_its_underlying():
    prices = PRICES * np.exp(np.outer(np.maximum(np.arange(400) - 369, 0) - 30, [0.03, -0.04]))
    held = [SHARES, Position("B", 1000)]
    study = assess_risk(prices, held, limits={"max_reversal_loss": 1000})
    book, losses = study.books["book"], study.positions["reversal_loss"]["book"]
    assert (book.runup_reversal_loss, book.selloff_reversal_loss) == approx((losses["A"], losses["B"]))
    assert book.reversal_loss < 0 < book.runup_reversal_loss == book.limits[0].figure
    assert f"would lose {losses['A']:,.0f}" in repr(study.morning_report())
    hedged, _ = figures(prices, *held, put(worth(100)))
    assert hedged.runup_reversal_loss == approx(1000 * (100 - 95 + worth(100)), rel=0.01)
    assert hedged.long_in_episodes == book.long_in_episodes
