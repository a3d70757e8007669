from pathlib import Path

import pandas as pd
import pytest

from bubblewatch.batch import infer_trades, measure_herding, simulate_trade_counts
from bubblewatch.batch.herding.placeholders import is_placeholder

CASE = Path(__file__).with_name("holdings_cusip_all_zeros.csv")
HOLDINGS = pd.read_csv(CASE, dtype={"cusip": str})
UNREAL = HOLDINGS["cusip"] == "000000000"


def test_the_placeholder_cusip_is_left_out_with_a_note(cli):
    found = cli("herding", CASE, "--json").json
    overall = found["overall"]
    assert (overall["stock_periods"], round(overall["h1"], 4), round(overall["h2"], 4)) == (
        24,
        0.0027,
        0.0375,
    )
    assert "Rows with a placeholder for the stock (000000000), left out: 24." in found["notes"]


@pytest.mark.parametrize(
    ("column", "placeholder"),
    [
        *(
            ("cusip", it)
            for it in ("0", "999999999", "999999998", "N/A", "00000NA00", "xxxxxxxxx", "-", "NONE")
        ),
        ("cusip", "PRIVPLACE"),  # known by the many issuers that share it
        ("isin", "US0000000000"),
        ("permno", "0"),
        ("stock", "000000000"),
        ("ticker", "#N/A N/A"),
    ],
)
def test_other_placeholders(column, placeholder):
    holdings = HOLDINGS.assign(cusip=HOLDINGS["cusip"].mask(UNREAL, placeholder)).rename(
        columns={"cusip": column}
    )
    trades = infer_trades(holdings)
    pd.testing.assert_frame_equal(trades.counts, infer_trades(holdings[~UNREAL]).counts)
    assert "placeholder" in trades.notes[0]


def test_a_valid_cusip_stays_however_filers_spell_its_issuer():
    trades = infer_trades(HOLDINGS.assign(cusip=HOLDINGS["cusip"].mask(UNREAL, "037833100")))
    assert "037833100" in set(trades.counts["stock"])


def test_real_identifiers_are_no_placeholders():
    assert not is_placeholder(
        pd.Index(["NA", "CASH", "AAA", "000001", "9999", "X", 0, "トヨタ"]), "ticker"
    ).any()


def test_no_real_cusip_is_a_placeholder(data):
    cusips = pd.read_csv(data / "holdings/13f_holdings_2025.csv.gz", usecols=["CUSIP"], dtype=str)["CUSIP"]
    assert not is_placeholder(pd.Index(cusips.unique()), "CUSIP").any()


def test_a_placeholder_fund_is_not_one_fund():
    trades = infer_trades(HOLDINGS.replace({"fund": {"F0": "UNKNOWN", "F1": "UNKNOWN"}}))
    assert trades.funds["compared"].max() == HOLDINGS["fund"].nunique() - 2
    assert any("placeholder for the fund (UNKNOWN)" in note for note in trades.notes)


def test_counts_lose_their_placeholders_too():
    counts = simulate_trade_counts(rng=1)
    result = measure_herding(pd.concat([counts, counts.head(3).assign(stock="000000000")]))
    assert result.overall == measure_herding(counts).overall and "left out: 3" in result.notes[0]
