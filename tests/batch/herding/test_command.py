import pandas as pd
import pytest

from bubblewatch.batch.herding import infer_trades, measure_herding, simulate_holdings, simulate_trade_counts

HOLDINGS = simulate_holdings(periods=6, stocks=30, funds=30, rng=7)
EXPECTED = measure_herding(infer_trades(HOLDINGS).counts).overall
QUARTER_ENDS = pd.Series(pd.PeriodIndex(HOLDINGS["period"], freq="Q").end_time.normalize())


@pytest.fixture
def saved(tmp_path):
    def save(table, name="table.csv", **options):
        if name.endswith(".parquet"):
            table.to_parquet(tmp_path / name)
        else:
            table.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return save


def assert_same_herding(outcome):
    overall = outcome.json["overall"]
    assert overall["stock_periods"] == EXPECTED.stock_periods
    assert (overall["h1"], overall["h2"]) == pytest.approx((EXPECTED.h1, EXPECTED.h2))


def test_counts(cli, saved):
    assert_same_herding(cli("herding", saved(infer_trades(HOLDINGS).counts), "--json"))


@pytest.mark.parametrize(
    ("periods", "name", "options"),
    [
        (HOLDINGS["period"], "h.csv.gz", {}),
        (QUARTER_ENDS, "h.parquet", {}),
        (QUARTER_ENDS.dt.strftime("%d.%m.%Y"), "h.csv", {"sep": ";", "decimal": ",", "encoding": "utf-16"}),
        (QUARTER_ENDS.dt.strftime("%b %Y"), "h.tsv", {"sep": "\t"}),
        (QUARTER_ENDS.dt.strftime("%Y%m%d"), "h.csv", {}),
    ],
)
def test_holdings_as_people_save_them(cli, saved, periods, name, options):
    assert_same_herding(cli("herding", saved(HOLDINGS.assign(period=periods), name, **options), "--json"))


def test_a_file_a_quarter_with_columns_named_by_flag(cli, saved):
    table = HOLDINGS.rename(columns={"fund": "Anleger", "shares": "Stück"})
    files = [saved(rows, f"{period}.csv") for period, rows in table.groupby("period")]
    assert_same_herding(cli("herding", *files, "--fund", "anleger", "--shares", "Stück", "--json"))


def test_a_table_of_splits(cli, saved):
    later = (HOLDINGS["stock"] == "S01") & (HOLDINGS["period"] >= "2020Q3")
    holdings = saved(HOLDINGS.assign(shares=HOLDINGS["shares"].mask(later, HOLDINGS["shares"] * 13)))
    splits = saved(pd.DataFrame({"Date": ["07/20/2020"], "Symbol": "S01", "Split": "13:1"}), "splits.csv")
    assert_same_herding(cli("herding", holdings, "--splits", splits, "--no-detect-splits", "--json"))


def test_groupings(cli, saved):
    holdings = saved(HOLDINGS.assign(board=HOLDINGS["stock"].str[1:].astype(int) % 3))
    stocks = HOLDINGS["stock"].unique()[:5]
    groups = saved(pd.DataFrame({"stock": stocks, "Sector": "oil", "cap": 1e9}), "groups.csv")
    flags = ["--by", "sector", "--by", "board", "--by", "year", "--by", "stock", "--size", "cap"]
    found = cli("herding", holdings, "--groups", groups, *flags, "--json").json
    labels = {name: [row["group"] for row in rows] for name, rows in found["by_group"].items()}
    assert set(stocks) < set(labels.pop("stock"))
    assert labels == {
        "sector": ["oil"],
        "board": [0, 1, 2],
        "year": [2020, 2021],
        "cap quintile": [1, 2, 3, 4, 5],
    }
    assert any("without a sector" in note for note in found["notes"])


def test_listings_can_be_left_out(cli, saved):
    listed = HOLDINGS[(HOLDINGS["stock"] != "S01") | (HOLDINGS["period"] >= "2020Q2")]
    overall = cli("herding", saved(listed), "--held-throughout", "--json").json["overall"]
    assert overall["stock_periods"] == EXPECTED.stock_periods - 1
    assert f"and H2 {100 * overall['h2']:.2f} points" in cli("herding", saved(listed)).out


@pytest.mark.parametrize(("delta", "verdict"), [(0.2, "Funds herd"), (0, "No evidence of herding")])
def test_text_and_report(cli, saved, tmp_path, delta, verdict):
    counts = simulate_trade_counts(delta=delta, rng=8)
    counts["desk"] = counts["stock"].str[-1] + "<script>[red]"
    outcome = cli("herding", saved(counts), "--by", "desk", "--report", tmp_path / "report.html")
    assert verdict in outcome.out
    assert "1<script>[red]" in outcome.out
    page = (tmp_path / "report.html").read_text()
    assert verdict in page
    assert "1<script>" not in page


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("period,stock,buys,sells\n1,A,3,4\n1,B,-3,4\n", [], "line 3"),
        ("period,stock,buys,sells\n1,A,3,4\n1,B,three,4\n", [], "line 3"),
        ("period,stock,buys\n1,A,3\n", [], "no column for the sells"),
        ("period,stock,buys,sells\n1,A,3,4\n", ["--by", "sector"], "no column 'sector'"),
        ("period,stock,buys,sells\n1,A,3,4\n", ["--by", "year"], "not dates"),
        ("period,stock,buys,sells\n1,A,3,4\n", ["--only", "A"], "--only"),
        ("period,stock,buys,sells\n1,A,3,4\n", ["--held-throughout"], "apply to holdings"),
        ("date,close\n2020-01-01,3\n", [], "no column for the fund"),
    ],
)
def test_bad_input_exits_with_one_message(cli, tmp_path, text, flags, message):
    (tmp_path / "bad.csv").write_text(text)
    outcome = cli("herding", tmp_path / "bad.csv", *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_real_holdings(cli, data):
    found = cli("herding", data / "holdings/13f_holdings_2025.csv.gz", "--json").json
    splits = {(row["name"], row["period"]): row for row in found["splits"]}
    assert splits["NFLX", "2025Q4"]["ratio"] == 10
    assert splits["ORLY", "2025Q2"]["ratio"] == 15
    assert splits["LCID", "2025Q3"]["ratio"] == 0.1
    assert splits["RKLB", "2025Q2"]["ratio"] == 1
    # These fell by 40% or more in a quarter while their holders added to them.
    assert not {name for name, _ in splits} & {"DUOL", "CRCL", "CRWV", "FMC", "SMR"}
    assert sum(row["former_stock"] is None for row in found["splits"]) < 25
    assert found["overall"]["significant"]
