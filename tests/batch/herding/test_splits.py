import numpy as np
import pandas as pd
import pytest

from bubblewatch.batch.herding import infer_trades, simulate_holdings
from bubblewatch.engine.errors import InputError

WHEN = "2020Q3"
HOLDINGS = simulate_holdings(periods=4, stocks=40, funds=60, rng=5)
AFFECTED = (HOLDINGS["stock"] == "S01") & (HOLDINGS["period"] >= WHEN)
TRUE_COUNTS = infer_trades(HOLDINGS, detect_splits=False).counts


def split(ratio):
    return HOLDINGS.assign(shares=np.floor(HOLDINGS["shares"] * np.where(AFFECTED, ratio, 1)))


def renamed(holdings):
    return holdings.assign(stock=holdings["stock"].mask(AFFECTED, "NEW"))


def listed(trades):
    return list(trades.splits[["period", "stock", "ratio"]].itertuples(index=False, name=None))


def counted(counts, stock="S01"):
    return (
        counts[(counts["stock"] == stock) & (counts["period"] == WHEN)][["buys", "sells"]].to_numpy().tolist()
    )


@pytest.mark.parametrize("dropped", [[], ["value"]], ids=["with values", "without"])
@pytest.mark.parametrize("ratio", [2, 1.5, 10, 15, 1.05, 1 / 2, 1 / 10, 1 / 25])
def test_a_split_is_found_and_undone(ratio, dropped):
    trades = infer_trades(split(ratio).drop(columns=dropped))
    assert listed(trades) == [(WHEN, "S01", ratio)]
    assert counted(trades.counts) == counted(TRUE_COUNTS)


def test_values_that_change_from_thousands_to_dollars_do_not_matter():
    holdings = split(3)
    holdings["value"] /= np.where(holdings["period"] < WHEN, 1000, 1)
    assert listed(infer_trades(holdings)) == [(WHEN, "S01", 3)]


@pytest.mark.parametrize("dropped", [[], ["value"]], ids=["with values", "without"])
def test_the_strongest_herding_is_no_split(dropped):
    holdings = simulate_holdings(stocks=1000, funds=40, delta=0.5, rng=6).drop(columns=dropped)
    assert listed(infer_trades(holdings)) == []


def test_funds_that_all_pay_to_double_their_positions_are_buying():
    holdings = HOLDINGS.copy()
    holdings.loc[AFFECTED, ["shares", "value"]] *= 2
    trades = infer_trades(holdings)
    assert listed(trades) == []
    assert counted(trades.counts)[0][1] == 0


def test_a_crash_is_no_split():
    assert listed(infer_trades(HOLDINGS.assign(value=HOLDINGS["value"] / np.where(AFFECTED, 10, 1)))) == []


def test_an_unclear_ratio_leaves_the_stock_period_out():
    trades = infer_trades(split(17.3).drop(columns="value"))
    assert trades.splits["reason"].tolist() == ["the holdings do not settle the ratio"]
    assert counted(trades.counts) == []


@pytest.mark.parametrize("ratio", [1, 1 / 10])
def test_a_new_identifier_is_followed_by_its_ticker(ratio):
    trades = infer_trades(renamed(split(ratio).assign(ticker=HOLDINGS["stock"])))
    assert listed(trades) == [(WHEN, "NEW", ratio)]
    assert trades.splits["former_stock"].tolist() == ["S01"]
    assert (counted(trades.counts), counted(trades.counts, "NEW")) == ([], counted(TRUE_COUNTS))


def test_a_new_identifier_is_followed_by_equal_lots():
    assert listed(infer_trades(renamed(HOLDINGS))) == [(WHEN, "NEW", 1)]


@pytest.mark.parametrize(
    ("sibling", "expected"), [("654321100", [(WHEN, "123456209", 0.2)]), ("123456308", [])]
)
def test_a_new_cusip_is_followed_by_its_issuer_unless_that_has_other_issues(sibling, expected):
    holdings = renamed(split(0.2)).rename(columns={"stock": "cusip"})
    holdings["cusip"] = holdings["cusip"].replace({"S01": "123456100", "NEW": "123456209", "S02": sibling})
    assert listed(infer_trades(holdings)) == expected


def splits_table(*rows):
    return pd.DataFrame(rows, columns=["date", "ticker", "ratio"])


@pytest.mark.parametrize(
    "rows",
    [
        [(WHEN, "S01", 13.5)],
        [("2020-07-01", "S01", "27:2")],
        [(pd.Timestamp("2020-09-30"), "S01", "27-for-2")],
        [("2020-07-15", "S01", "9"), ("2020-08-15", "S01", "3/2")],
    ],
)
def test_given_splits(rows):
    trades = infer_trades(split(13.5), splits=splits_table(*rows))
    assert listed(trades) == [(WHEN, "S01", 13.5)]
    assert trades.splits["source"].tolist() == ["given"]
    assert counted(trades.counts) == counted(TRUE_COUNTS)


def test_a_given_ratio_of_one_overrules_detection():
    trades = infer_trades(split(10), splits=splits_table((WHEN, "S01", 1)))
    assert counted(trades.counts) == counted(infer_trades(split(10), detect_splits=False).counts)
    assert counted(trades.counts) != counted(TRUE_COUNTS)


def test_given_splits_that_apply_to_nothing_are_noted():
    trades = infer_trades(HOLDINGS, splits=splits_table((WHEN, "typo", 2), ("2031-01-01", "S01", 2)))
    assert listed(trades) == []
    assert "typo in 2020Q3, S01 in 2031-01-01" in trades.notes[0]


@pytest.mark.parametrize(
    "row", [(WHEN, "S01", 0), (WHEN, "S01", "2:0"), (WHEN, "S01", "two"), ("?", "S01", 2)]
)
def test_bad_splits_are_refused(row):
    with pytest.raises(InputError, match=r"ratio is|no period"):
        infer_trades(HOLDINGS, splits=splits_table(row))
