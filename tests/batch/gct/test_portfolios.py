import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.gct import gct_regression, portfolio_returns, stock_returns
from bubblewatch.engine.errors import InputError


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


@pytest.fixture
def books():
    """Ann tops up a Swiss stock in January, and in February sells half of an American one."""
    return {
        "positions": table(
            "investor month stock shares",
            ("ann", "2001-01", "CH", 100),
            ("ann", "2001-01", "US", 40),
            ("ann", "2001-02", "CH", 100),
            ("ann", "2001-02", "US", 20),
        ),
        "prices": table(
            "stock month price dividend currency",
            ("CH", 200101, 10.0, None, "CHF"),
            ("CH", 200102, 11.0, 0.5, "CHF"),
            ("US", 200101, 50.0, None, "USD"),
            ("US", 200102, 45.0, None, "USD"),
        ),
        "trades": table(
            "investor date stock shares price commission bid ask",
            ("ann", "2001-01-10", "CH", 25, 10.0, 5.0, 9.9, 10.1),
            ("ann", "2001-02-20", "US", -20, 50.0, 16.0, 49.0, 51.0),
        ),
        "exchange_rates": table(
            "currency month rate", ("USD", "2001-01-31", 1.5), ("USD", "2001-02-28", 1.6)
        ),
        "home_currency": "CHF",
    }


def test_equations_9_to_14_worked_out(books):
    (row,) = portfolio_returns(**books, risk_free=pd.Series({"2001-02": 0.3})).itertuples()
    swiss, american = 11.5 / 10, 45 / 50 * 1.6 / 1.5
    bought, sold = 0.01 + 5 / 250, 0.02 + 16 / 1600
    net = 0.25 * swiss * 100 / (100 + bought * 25) + 0.75 * american * (40 - sold * 20) / 40
    assert (row.investor, str(row.month), row.stocks, row.value) == ("ann", "2001-02", 2, 4000)
    assert (row.gross, row.net) == pytest.approx(
        (100 * (0.25 * swiss + 0.75 * american - 1), 100 * (net - 1))
    )
    assert row.turnover == pytest.approx((250 + 1500) / 4000 / 2)
    assert (row.gross_excess, row.net_excess) == pytest.approx((row.gross - 0.3, row.net - 0.3))
    stocks = stock_returns(books["prices"], books["exchange_rates"], home_currency="CHF")
    assert list(stocks["gross"]) == pytest.approx([15, -4])


def test_without_trades_net_is_gross(books):
    (row,) = portfolio_returns(**books | {"trades": None}).itertuples()
    assert (row.net, row.turnover) == (row.gross, 0)


def test_without_quotes_the_close_gives_the_spread(books):
    closes = books["trades"].drop(columns=["bid", "ask"]).assign(close=[9.9, 51.0])
    assert portfolio_returns(**books | {"trades": closes})["net"][0] == pytest.approx(
        portfolio_returns(**books)["net"][0]
    )


@pytest.mark.parametrize("name", ["prices", "exchange_rates"])
def test_a_holding_without_a_price_leaves_the_month_undefined(books, name):
    (row,) = portfolio_returns(**books | {name: books[name].iloc[:-1]}).itertuples()
    assert np.isnan([row.gross, row.net]).all()
    assert row.reason == "no price or exchange rate for US"


def test_random_books_against_a_loop():
    rng = np.random.default_rng(1)
    months, price = pd.period_range("2001-01", periods=8, freq="M"), rng.uniform(20, 30, (3, 8))
    orders = [
        (h, i, t, rng.integers(1, 30) * (-1 if n and t % 2 else 1)) for h, i, t, n in np.ndindex(4, 3, 8, 2)
    ]
    orders += [(h, i, 0, 200) for h, i in np.ndindex(4, 3)] + [(0, 0, 3, 900), (0, 0, 3, -900)]
    trades = table("investor stock t shares", *orders)
    trades = trades.assign(
        date=months[trades["t"]].to_timestamp(), price=rng.uniform(20, 30, len(trades)), commission=9.0
    )
    shares = trades.groupby(["investor", "stock", "t"])["shares"].sum().groupby(level=[0, 1]).cumsum()
    positions = shares.reset_index().assign(month=lambda own: months[own["t"]])
    prices = table("stock month price", *((i, months[t], price[i, t]) for i, t in np.ndindex(3, 8)))

    def cost_in_shares(h, i, t, sign, held):
        side = [
            o for o in trades.itertuples() if (o.investor, o.stock, o.t) == (h, i, t) and o.shares * sign > 0
        ]
        value = sum(abs(o.shares) * o.price for o in side)
        return 9 * len(side) / value * min(sum(abs(o.shares) for o in side), held) if side else 0

    def net(h, t):
        held = [shares[h, i, t - 1] for i in range(3)]
        ratios = [
            (n - cost_in_shares(h, i, t, -1, n)) / (n + cost_in_shares(h, i, t - 1, 1, n))
            for i, n in enumerate(held)
        ]
        return 100 * (np.average(price[:, t] / price[:, t - 1] * ratios, weights=held * price[:, t - 1]) - 1)

    found = portfolio_returns(positions, prices, trades)
    assert list(found["net"]) == pytest.approx([net(h, t) for h in range(4) for t in range(1, 8)])
    factors = pd.DataFrame({"market": rng.normal(0, 4, 8)}, index=months)
    assert (
        gct_regression(found, factors, y="net", z="turnover", entity="investor", time="month").observations
        == 28
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("positions", lambda t: t.drop(columns="shares"), "no column 'shares' in positions"),
        ("positions", lambda t: t.assign(shares=-1), "row 1 is short"),
        ("positions", lambda t: t.assign(stock="other"), "no position has prices"),
        ("positions", lambda t: t.assign(month=3), "not a month or a date"),
        ("prices", lambda t: pd.concat([t, t.tail(1)]), "more than one row for US, 200102"),
        ("positions", lambda t: t.assign(stock=7), "no position has prices"),
        ("trades", lambda t: t.assign(investor=7), "no investor in trades"),
        ("prices", lambda t: t.assign(price=0), "price must be positive"),
        ("trades", lambda t: t.assign(bid=99), "bid is above the ask"),
        ("trades", lambda t: t.assign(commission=-1), "commission is negative"),
        ("trades", lambda t: t.assign(price=np.nan), "price is missing in row 1"),
        ("exchange_rates", lambda t: None, "no rate of USD in CHF"),
        ("home_currency", lambda t: None, "give home_currency"),
    ],
)
def test_broken_books_are_refused(books, name, change, message):
    with pytest.raises(InputError, match=message):
        portfolio_returns(**books | {name: change(books[name])})
