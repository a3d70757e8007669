from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bubblewatch.batch.herding import infer_trades, measure_herding, simulate_holdings
from bubblewatch.engine.errors import InputError

COLUMNS = ["period", "fund", "stock", "shares"]
PORTFOLIO = {"A": 101, "B": 202, "C": 303, "D": 404}


def report(period, positions=PORTFOLIO, **columns):
    rows = [(period, "F", stock, shares) for stock, shares in positions.items()]
    return pd.DataFrame(rows, columns=COLUMNS).assign(**columns)


def trades_of(*reports, **options):
    counts = infer_trades(pd.concat(reports), **options).counts
    return {(row.period, row.stock): (row.buys, row.sells) for row in counts.itertuples()}


@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.sampled_from("FGH"), st.sampled_from("ABCD"), st.integers(0, 3)),
        max_size=25,
        unique=True,
    )
)
def test_counts_equal_a_loop_over_funds_and_stocks(rows):
    rows += [(period, "anchor", "A", 1) for period in range(1, 5)]
    held = {}
    for period, fund, stock, shares in rows:
        if shares:
            portfolio = held.setdefault((period, fund), dict.fromkeys("ABCD", 0))
            portfolio[stock] += shares
    expected = {}
    for earlier, later in pairwise(range(1, 5)):
        funds = [fund for fund in "FGH" if (earlier, fund) in held and (later, fund) in held]
        for stock in "ABCD":
            changes = [held[later, fund][stock] - held[earlier, fund][stock] for fund in funds]
            if any(changes):
                expected[later, stock] = (sum(c > 0 for c in changes), sum(c < 0 for c in changes))
    assert trades_of(pd.DataFrame(rows, columns=COLUMNS), detect_splits=False) == expected


def test_holdings_give_back_the_herding_they_were_made_with():
    trades = infer_trades(simulate_holdings(stocks=500, delta=0.2, rng=4).sample(frac=1, random_state=0))
    found = measure_herding(trades.counts).overall
    assert abs(found.h2 - 0.2) < 4 * found.h2_std_error


def test_entering_skipping_and_closing_funds_do_not_trade():
    steady = [report(period) for period in (1, 2, 3)]
    entering = [report(period, fund="new") for period in (2, 3)]
    skipping = [report(1, fund="skips"), report(3, {"A": 5}, fund="skips")]
    closing = [report(1, fund="closes"), report(2, fund="closes", shares=0)]
    trades = infer_trades(pd.concat([*steady, *entering, *skipping, *closing]))
    assert trades.counts.empty
    assert trades.funds.to_dict("list") == {"compared": [1, 2], "entered": [1, 1], "left": [2, 0]}


def test_options_and_principal_amounts_are_not_positions():
    extras = [report(2, put_call="Put"), report(2, put_call="CALL"), report(2, share_type="PRN")]
    assert trades_of(report(1), report(2, PORTFOLIO | {"B": 1}), *extras) == {(2, "B"): (0, 1)}


def test_repeated_rows_are_summed():
    lots = [report(2, {"A": 0.1, "B": 100}), report(2, {"A": 0.2, "B": 100})]
    assert trades_of(report(1, {"A": 0.3, "B": 150}), *lots) == {(2, "B"): (1, 0)}


def test_a_portfolio_listed_twice_counts_once_as_last_listed():
    assert trades_of(report(1), report(2), report(2, PORTFOLIO | {"D": 400})) == {(2, "D"): (0, 1)}


@pytest.mark.parametrize(
    ("kind", "amended", "expected"),
    [
        ("RESTATEMENT", {"A": 101}, {(2, stock): (0, 1) for stock in "BCD"}),
        ("NEW HOLDINGS", {"E": 5, "A": 1}, {(2, "E"): (1, 0), (2, "A"): (1, 0)}),
        ("13F-HR/A", {"A": 90}, {(2, "A"): (0, 1)}),
        (None, {"A": 101, "B": 202, "C": 303}, {(2, "D"): (0, 1)}),
    ],
)
def test_amendments(kind, amended, expected):
    later = report(2, amended, filed="2025-09-01", amendment_type=kind)
    assert trades_of(later, report(1, filed="2025-05-15"), report(2, filed="2025-08-14")) == expected


def test_short_positions_trade_like_long_ones():
    found = trades_of(report(1, {"A": -10, "B": -10}), report(2, {"A": -20, "C": -5}))
    assert found == {(2, "A"): (0, 1), (2, "B"): (1, 0), (2, "C"): (0, 1)}


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("Q4 2024", "Q1 2025"),
        ("2024-H2", "2025-H1"),
        ("t9", "t10"),
        ("9", "10"),
        ("2024-12", "2025-03-31"),
        (pd.Period("2024Q4"), pd.Period("2025Q1")),
        (pd.Timestamp("2024-12-31", tz="UTC"), pd.Timestamp("2025-03-31", tz="UTC")),
    ],
)
def test_periods_are_taken_in_time_order(earlier, later):
    assert trades_of(report(later, {"A": 7}), report(earlier, {"A": 6})) == {(later, "A"): (1, 0)}


def test_a_quarter_is_joined_to_its_year():
    table = pd.DataFrame(
        {"Year": [2025, 2024], "Quarter": [1, 4], "Fund": "F", "Stock": "A", "Shares": [7, 6]}
    )
    assert trades_of(table) == {("2025Q1", "A"): (1, 0)}


def test_cusips_match_despite_case_and_lost_zeros():
    reports = report(1, {"037833100": 5, "64110L106": 5}), report(2, {"37833100": 5, "64110l106": 6})
    assert trades_of(*(part.rename(columns={"stock": "CUSIP"}) for part in reports)) == {
        (2, "64110L106"): (1, 0)
    }


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        ([report(1)], "cover 1"),
        ([report(1), report(2, fund="G")], "two periods in a row"),
        ([report("spring"), report("autumn")], "time order"),
        ([report(1), report(2, {"A": None})], "shares is empty"),
        ([report(1), report(2, {"A": "many"})], "shares is 'many'"),
        ([report(1), report(2, fund=None)], "fund is empty"),
        ([report(1).drop(columns="fund")], "no column for the fund"),
    ],
)
def test_bad_holdings_are_refused(reports, message):
    with pytest.raises(InputError, match=message):
        trades_of(*reports)
