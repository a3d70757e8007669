"""Invented holdings in the layouts of real brokers and issuers, and what must never pass in silence."""

import csv
import io
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.risk import read_positions
from bubblewatch.batch.risk.positions.options import parse_option
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Option

CASES = Path(__file__).parents[2] / "cases" / "positions"
PUT = "AAPL put 120"
# By file and book: the units held. An option goes by its terms.
HELD = {
    "alpaca_positions.json": {"AAPL": 5, PUT: -100},
    "ark.csv": {"EXMP": {"AMD": 398_541, "LLY": 15_246, "GOVT MONEY FUND": 875_534}},
    "avanza_holdings.csv": {"9552-1": {"VOLV B": 100, "AAPL": 10}},
    "bloomberg_sheet.csv": {"AAPL US Equity": 100, "VOD LN Equity": 1000, "ESH3 Index": -50, "USD": 5000},
    "chase_positions.csv": {"AAPL": 10, "BND": 10, "QACDS": 250.5},
    "fidelity_history.csv": {"AAPL": 6},
    "ibkr_flex.csv": {"U1": {"BRK B": 10, PUT: -200, "T 4 1/2 11/30/24": 100, "ESH3 put 3700": 50}},
    "pivot_table.csv": {"Growth": {"AAPL": 10, "KO": 10}, "Hedge": {"AAPL": -10, "PG": 1}},
    "revolut_history.csv": {"AMZN": 2},
    "tables_by_class.csv": {"AAPL": 10, "91282CAA0": 100, "USD": 500, "EUR": 200},
    "wealthsimple_holdings.csv": {"TFSA": {"AAPL": 10, "XIU": 100}},
    "webull_orders.csv": {"AAPL": 6},
    "bond.csv": {"AAPL": 100, "91282CAA0": 100},
    "class_share.csv": {"a": {"BRK.B": 10}, "b": {"BRK/B": 10}, "c": {"BRK B": 10}},
    "comdirect_depot.csv": {"DE000ACM1001": 1200, "DE0001102606": 100},
    "daily_snapshots.csv": {"AAPL": 100},
    "degiro.csv": {"EUR": 260.04, "USD": 105, "US0378331005": 13, "US5949181045": 216},
    "degiro_history.csv": {"US0378331005": 6},
    "dollars_as_euros.csv": {"AAPL": 100},
    "etrade_lots.csv": {"AAPL": 150, "KO": 200, "PG": 30, "USD": 67.83},
    "fidelity_positions.csv": {
        "Individual": {"SPAXX": 1500.5, "AAPL": 100, "AAPL call 130": -100, "CASH": 1, "USD": -120}
    },
    "fidelity_same_account_name.csv": {
        "Individual Z00000001": {"AAPL": 100, "KO": 50},
        "Individual Z00000002": {"AAPL": -100, "PG": 20},
    },
    "fidelity_statement.csv": {"AAPL": 100, "JPM": 20, "CASH": 1500.5},
    "foreign_no_currency.csv": {"AAPL": 10, "ACME.L": 1000, "BOLT.T": 100},
    "futu_chinese.csv": {"AAPL": 200, "PG": 15},
    "futu_spread.csv": {"MSFT call 230": 100, "MSFT call 250": -100},
    "hargreaves_summary.csv": {"ACME": 1000, "BOLT": 1000, "GBP": 1234.56},
    "ibkr_full_statement.csv": {"ACME": 10, "AAPL": 100, PUT: 100, "ESH3": -50, "EUR": 1000, "USD": 1000},
    "ibkr_statement.csv": {"AAPL": 100, "MSFT": -20},
    "ibkr_statement_lots.csv": {"AAPL": 100, "MSFT": -20},
    "ishares_holdings.csv": {"AAPL": 10_000, "MRK": 10_000, "MRK (MERCK KGAA EUR)": 1000, "ESH3": 100}
    | {"XTSLA": 100_000, "USD": 15_000, "JPY": 1_300_000},
    "lots_under_summary.csv": {"AAPL": 100, "KO": 100},
    "merrill_holdings.csv": {
        "11X-00001": {"AMD": 100, "ML DIRECT DEPOSIT PROGRM": 1204},
        "11X-00002": {"KO": 30},
    },
    "merrill_summary.csv": {"AMD": 100, "USD": 1243.5},
    "partly_sold.csv": {"AAPL": 40},
    "pounds_for_pence.csv": {"ACME.L": 1000},
    "questrade_positions.csv": {"51000001": {"AAPL": 10, "ACME.TO": 200, "AAPL call 130": -100}},
    "robinhood_history.csv": {"AAPL": 30, PUT: 200},
    "saxo_positions.csv": {"AAPL:xnas": 100, "MSFT:xnas": -20, PUT: 200},
    "schwab_all_accounts.csv": {
        "Individual ...001": {"AAPL": 1200, "JNJ": 35.125, "XOM": -50, "USD": 4000},
        "Roth ...002": {"KO": 300, "AAPL": 10, "USD": 55},
    },
    "schwab_ex_dividend_date.csv": {"KO": 36.5, "PEP": 1000, "USD": 500.21},
    "schwab_history.csv": {"KO": 10, PUT: -200},
    "spdr_holdings.csv": {"AAPL": 4780, "BRK.B": 1266, "USD": 5000.25},
    "spreadsheet_by_sector.csv": {"AAPL": 15, "MSFT": 5, "KO": 10, "Loan to a friend": 1},
    "tastytrade_options.csv": {"AAPL": 50, "KO": 100, PUT: -500},
    "thinkorswim_statement.csv": {"KO": 100, "AAPL": 50, PUT: -500, "USD": 2500},
    "trading212_history.csv": {"KO": 6.5, "ACME": 500},
    "trading212_pie.csv": {"AMD": 1.9366, "KO": 12.5},
    "vanguard_download.csv": {
        "11110001": {"VMFXX": 500.25, "VTI": 10, "U S TREASURY NOTE 4.5% 11/30/24": 10},
        "11110002": {"AAPL": 8},
    },
    "yahoo_sells.csv": {"AAPL": 40, "KO": 50},
    "yahoo_watchlist.csv": {"AAPL": 100},
    "zerodha_holdings.csv": {"ACME": 100, "M&B": 10},
    "zerodha_kite.csv": {"ACME": 100},
}
# All others must be read without a caution.
CAUTIONED = {
    "bloomberg_sheet.csv": "ESH3 Index 50",
    "fidelity_history.csv": "has no cash",
    "revolut_history.csv": "has no cash",
    "etrade_lots.csv": "total on line 24 is 40,000.00, but its rows come to 35,914.23",
    "foreign_no_currency.csv": "ACME.L in GBX, BOLT.T in JPY",
    "ishares_holdings.csv": "ESH3 50",
    "robinhood_history.csv": "has no cash",
    "schwab_history.csv": "has no cash",
    "trading212_history.csv": "has no cash",
    "zerodha_holdings.csv": "in the book's currency, since the file shows none: ACME, M&B",
}


def read(text, symbols=None, currency=None, **options):
    return read_positions(
        io.BytesIO(text.encode()), ReadOptions(**options), symbols=symbols, currency=currency
    )


def units(found):
    books = {}
    for it in found.positions:
        name = f"{it.option.underlying} {it.option.right} {it.option.strike:g}" if it.option else it.symbol
        assert name not in books.setdefault(it.book, {})
        books[it.book][name] = round(it.quantity * it.multiplier, 8)
    return books["book"] if list(books) == ["book"] else books


def cautions(found):
    return " ".join(caution for it in found.positions for caution in it.cautions)


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir()))
def test_an_export_gives_what_it_holds(name):
    found = read_positions(CASES / name)
    assert units(found) == HELD[name]
    assert CAUTIONED[name] in cautions(found) if name in CAUTIONED else not cautions(found)


@pytest.mark.parametrize(
    "name", sorted(path.name for path in CASES.glob("*.csv") if b";" not in path.read_bytes())
)
def test_an_export_saved_again_by_a_spreadsheet_gives_the_same(name):
    rows = list(csv.reader(io.StringIO((CASES / name).read_text())))
    if name == "yahoo_watchlist.csv":
        rows[1][-2:] = [",".join(rows[1][-2:])]
    rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    workbook = io.BytesIO()
    pd.DataFrame(rows).to_excel(workbook, header=False, index=False)
    assert units(read_positions(io.BytesIO(workbook.getvalue()))) == HELD[name]


@pytest.mark.parametrize(
    ("name", "symbol", "fields"),
    [
        ("partly_sold.csv", "AAPL", {"cost": 100, "file_price": None}),
        ("yahoo_sells.csv", "AAPL", {"cost": 118.84, "file_price": 125.67}),
        ("robinhood_history.csv", "AAPL", {"cost": 80, "currency": "USD"}),
        ("degiro_history.csv", "US0378331005", {"cost": 150, "currency": "USD"}),
        ("tastytrade_options.csv", "AAPL", {"cost": 120}),
        ("avanza_holdings.csv", "AAPL", {"cost": 140, "currency": "USD"}),
        ("wealthsimple_holdings.csv", "AAPL", {"cost": 140, "currency": "USD"}),
        ("revolut_history.csv", "AMZN", {"cost": 170}),
        ("tastytrade_options.csv", "KO", {"cost": 60}),
        ("tastytrade_options.csv", "AAPL230120P00120000", {"quantity": -5, "cost": 2.5, "file_price": 2.4}),
        ("bond.csv", "91282CAA0", {"kind": "bond", "quantity": 10_000, "cost": 99, "file_price": 98.5}),
        ("hargreaves_summary.csv", "BOLT", {"currency": "GBX", "cost": 50, "file_price": 45.2}),
        ("degiro.csv", "USD", {"kind": "cash", "currency": "USD"}),
        ("degiro.csv", "EUR", {"kind": "cash", "currency": "EUR"}),
        ("ishares_holdings.csv", "MRK (MERCK KGAA EUR)", {"currency": "EUR", "file_price": 178.6}),
        ("ibkr_full_statement.csv", "ESH3", {"kind": "future", "cost": 3900}),
        ("fidelity_positions.csv", "CASH", {"kind": None, "file_price": 43.05}),
        ("questrade_positions.csv", "ACME.TO", {"currency": "CAD", "cost": 20}),
    ],
)
def test_costs_prices_and_currencies(name, symbol, fields):
    [position] = [it for it in read_positions(CASES / name).positions if it.symbol == symbol]
    assert {field: getattr(position, field) for field in fields} == pytest.approx(fields)


def test_the_day_and_the_other_columns_are_kept():
    apple = read_positions(CASES / "ishares_holdings.csv").positions[0]
    assert datetime.fromtimestamp(apple.held_at / 1000, UTC).date() == date(2022, 12, 28)
    assert dict(apple.columns)["sector"] == "Information Technology"
    assert (
        dict(read_positions(CASES / "spreadsheet_by_sector.csv").positions[0].columns)["section"]
        == "Technology"
    )
    assert read("Positions as of 01/02/2022\n\nsymbol,quantity\nA,1\n").positions[0].held_at is None


@pytest.mark.parametrize(
    "text",
    [
        "AAPL  230120P00122500",
        "O:AAPL230120P00122500",
        "-AAPL230120P122.5",
        ".AAPL230120P122.5",
        "AAPL230120P122500",
        "AAPL 01/20/2023 122.50 P",
        "AAPL 20JAN23 122.5 P",
        "AAPL Jan 20 '23 $122.50 Put",
        "AAPL 1/20/2023 Put $122.50",
        "AAPL JAN 20 2023 $122.5 PUT",
        "AAPL 230120 P 122.50",
        "AAPL20Jan23P122.50",
        "AAPL/20F23P122.5:xcbf",
        "AAPL US 01/20/23 P122.5 Equity",
        "AAPL $122.5 Put 2023-01-20",
        "PUT (AAPL) APPLE INC JAN 20 23 $122.5 (100 SHS)",
        "PUT AAPL 01/20/23 122.5 APPLE INC",
        "AAPL-20JAN23-122.5-P",
    ],
)
def test_an_options_terms_are_read_as_brokers_write_them(text):
    assert parse_option(text) == Option("AAPL", "put", 122.5, date(2023, 1, 20))


@pytest.mark.parametrize(
    "text",
    [
        "GLOBAL X COVERED CALL ETF",
        "C",
        "ACME CORP 4.5% 01/20/2030 CALLABLE",
        "ACME 5.25% 01/20/30 CALL 01/20/25",
    ],
)
def test_what_only_sounds_like_an_option_is_none(text):
    assert parse_option(text) is None


def test_an_option_without_its_terms_is_still_not_netted():
    found = read("symbol,type,quantity\nAAPL,Stock,50\nAAPL,Option,-5\n")
    assert units(found) == {"AAPL": 50, "AAPL option": -500}
    assert "terms of an option could not be read" in cautions(found)


PRICED = "symbol,quantity,price,value\n"


@pytest.mark.parametrize(
    ("text", "held", "caution"),
    [
        (PRICED + "A,10,5,50\nTotal,,,120\n", {"A": 10}, "is 120.00, but its rows come to 50.00"),
        (PRICED + "A,10,5,50\nB,1,70,70\nB,1,70,70\n,,,120\n", {"A": 10, "B": 2}, "B may be there twice"),
        (PRICED + "A,10,5,50\nA,10,5,50\n", {"A": 20}, "more than once"),
        (PRICED + "CL,2,80,160000\n", {"CL": 2000}, "from the file's values: CL 1,000"),
        (PRICED + "XS1,5000,98,4900\n", {"XS1": 50}, "in hundredths"),
        (PRICED + "A,10,5,41.3\n", {"A": 10}, "A (0.826 times that)"),
        (PRICED + "A,10,5,-50\n", {"A": -10}, "Taken as short"),
        (PRICED + "A,,5,50\n", {"A": 10}, "value over its price"),
        ("symbol,quantity,weight\nA,1,50%\nB,1,30%\n", {"A": 1, "B": 1}, "weights come to 80.0%"),
        ("symbol,quantity,type\nXS1,500,bond\nBND,5,bond\n", {"XS1": 5, "BND": 5}, "as bonds are: XS1."),
        ("symbol,quantity\n/ES,1\n", {"/ES": 1}, "no multiplier for a future"),
        ("symbol,quantity\nA,100\nA,60\nA,40\n", {"A": 200}, "If it is their summary"),
        ("symbol,quantity\nA,100\n01/02/2020,60\n", {"A": 100}, "lots do not add up"),
        ("symbol,quantity,note\nA,1,\nB,,later\n", {"A": 1}, "only watched, with no quantity: B"),
        ("date,symbol,side,quantity\n2022-01-03,A,sell,5\n", {"A": -5}, "More was sold than bought"),
        (
            "date,symbol,qty\n2022-01-03,A,1\n2022-01-03,B,1\n2022-01-04,A,1\n2022-01-04,B,1\n",
            {"A": 2, "B": 2},
            "dates",
        ),
        ("symbol,quantity,Value (EUR)\nAAPL,1,118\n", {"AAPL": 1}, "AAPL in EUR"),
    ],
)
def test_a_file_that_disagrees_with_itself_is_cautioned_by_name(text, held, caution):
    found = read(text)
    assert units(found) == held
    assert caution in cautions(found) and any(caution in note for note in found.notes)


@pytest.mark.parametrize(
    ("row", "currency"),
    [
        ("A,10,$5,$50", "USD"),
        ("A.TO,10,$5,$50", "CAD"),
        ("A,10,5 €,50 €", "EUR"),
        ("A,10,CHF 5,CHF 50", "CHF"),
        ("A,10,500p,£50", "GBX"),
        ("A,10,500,£50", "GBX"),
        ("A.T,10,650,$50", "JPY"),
        ("BTC-EUR,10,5,50", "EUR"),
        ("A,10,5,50", None),
    ],
)
def test_evidence_of_a_currency(row, currency):
    [position] = read(PRICED + row).positions
    assert (position.currency, position.multiplier) == (currency, 1)


def test_a_dollar_sign_is_the_books_dollar_with_a_caution():
    found = read(PRICED + "A,10,$5,$50", currency="AUD")
    assert found.positions[0].currency == "AUD" and "$ was taken as AUD" in cautions(found)
    assert read(PRICED + "A,10,$5,$50", currency="EUR").positions[0].currency == "USD"


@pytest.mark.parametrize(
    ("row", "kind"),
    [("USD,100,,", "cash"), ("USD,100,1,100", "cash"), ("USD,100,63,6300", "security"), ("NOK,100,,", None)],
)
def test_a_currencys_code_is_cash_unless_it_has_a_price(row, kind):
    assert read(PRICED + row).positions[0].kind == kind


def test_names_and_codes_are_mapped_to_symbols():
    found = read_positions(CASES / "degiro.csv", symbols={"US0378331005": "AAPL", "Microsoft Corp": "MSFT"})
    assert units(found) == {"EUR": 260.04, "USD": 105, "AAPL": 13, "MSFT": 216}
    assert "--map" in " ".join(read_positions(CASES / "degiro.csv").notes)
    # Bought in euros, and watched in dollars.
    text = "ISIN,WKN,Stück,Kurs,Währung\nUS0378331005,865985,10,118.5,EUR\n"
    [apple] = read(text, {"US0378331005": "AAPL"}).positions
    assert (apple.symbol, apple.currency, apple.file_price) == ("AAPL", "USD", None)
    assert read("name,qty,ccy\nApple,1,EUR\n", {"Apple": "AAPL@USD"}).positions[0].currency == "USD"
    assert "NAME=SYMBOL@USD" in cautions(read("name,qty,ccy\nApple,1,EUR\n", {"Apple": "AAPL"}))


def test_spellings_of_one_symbol_are_one_position():
    assert units(read("symbol,quantity\naapl,1\nAAPL,2\nBRK.B,1\nbrk-b,1\n")) == {"AAPL": 3, "BRK.B": 2}


@pytest.mark.parametrize("junk", ["12/1/2022", "1,234", "ten", "2%", "$x", "2022-02-31", "1e999", "Sell"])
@pytest.mark.parametrize("title", ["Ex-Dividend Date", "Date", "Price", "Value", "Rating", "2022-12-28"])
def test_a_column_that_is_not_needed_never_causes_a_refusal(title, junk):
    assert units(read(f'symbol,quantity,{title}\nA,1,"{junk}"\nB,2,"{junk}"\n')) == {"A": 1, "B": 2}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,quantity\nA,1,200\n", "3 fields where 2"),
        ("symbol,quantity,value\nA,,50\n", "'A' has no quantity"),
        ("symbol,quantity\nA,1\n\nB,ten\nC,2\n", "ten"),
        ("symbol,quantity\nA,2\n,2\n", "has no symbol"),
        ("symbol,action,quantity\nA,buy,2\nA,buy,2\nA,pledge,1\n", "'pledge'"),
        ("symbol,action,quantity\nA,buy,2\nB,buy,\n", "'B' has no quantity"),
        ("A,1\nB,2\n", "no header"),
        ("", "empty"),
    ],
)
def test_what_cannot_be_read_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


def test_other_sheets_are_cautioned_of(tmp_path):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as workbook:
        for sheet in ("Trading", "Pension"):
            pd.DataFrame({"Ticker": ["A"], "Units": [1]}).to_excel(workbook, sheet_name=sheet, index=False)
    assert "not 'Pension'" in cautions(read_positions(tmp_path / "p.xlsx"))
    assert not cautions(read_positions(tmp_path / "p.xlsx", ReadOptions(sheet="Pension")))


TRADES = "date,symbol,action,quantity,price\n2020-01-03,A,buy,10,400\n"
SECTORS = "Name,Ticker,Shares,Price,Value\n"
SHORTS = "Short Positions\nB,5,2,10\nCash,,,7\n"


@pytest.mark.parametrize(
    ("text", "held", "caution"),
    [
        ("symbol,qty,Open Date,Close Date\nA,9,2022-01-03,2022-06-01\nA,5,2022-07-01,\n", {"A": 5}, ""),
        ("symbol,qty,Close Price,Close Date\nA,9,3,2022-06-01\n", {"A": 9}, ""),
        ("symbol,qty,status\nA,5,Open\nB,9,Closed\n", {"A": 5}, ""),
        ("symbol,side,qty,status\nA,buy,5,Executed\nB,buy,9,Open\n", {"A": 5}, ""),
        ("symbol,side,filled,status\nA,buy,5,Filled\nB,buy,2,Open\n", {"A": 5, "B": 2}, ""),
        ("symbol,side,qty,status\nA,buy,5,Open\nB,buy,9,Closed\n", {"A": 5, "B": 9}, "status is closed: B"),
        ("symbol,Long Qty,Short Qty\nA,5,0\nB,,9\n", {"A": 5, "B": -9}, ""),
        ("symbol,Shares Bought,Date Sold,Shares Sold\nA,9,2022-05-01,5\n", {"A": 4}, ""),
        ("symbol,Granted Qty,Vested Qty\nA,9,5\n", {"A": 9}, "not 'Vested Qty'"),
        (PRICED + "Long Positions\nA,1,2,2\n" + SHORTS, {"A": 1, "B": -5, "CASH": 7}, "by the heading: B"),
        (PRICED + "Short Term\nA,1,2,2\nLong Term\nB,1,3,3\n", {"A": 1, "B": 1}, ""),
        (PRICED + "A,10,5,50\nMargin loan,,,-20\nNet assets,,,30\n", {"A": 10, "CASH": -20}, ""),
        (PRICED + "A,10,5,50\nB,1,7,7\nWhat it all comes to,,,57\n", {"A": 10, "B": 1}, ""),
        (PRICED + "A,10,5,50\nCash,,,20.00 DR\n", {"A": 10, "CASH": -20}, ""),
        (PRICED + "A,10,5,50\nCash,,,20.00 owed\n", {"A": 10}, "amount could not be told: Cash"),
        (PRICED + "CHESS\nA,10,5,50\n", {"A": 10}, "no quantity: CHESS"),
        (SECTORS + "Tech,,,,50\nAcme,A,10,5,50\nFood,,,,7\nBolt,B,1,7,7\n", {"A": 10, "B": 1}, ""),
        (SECTORS + "Acme,A,10,5,50\nTech,,,,50\nBolt,B,1,7,7\nFood,,,,7\n", {"A": 10, "B": 1}, ""),
        ("name,ticker,qty,currency,Value (USD)\nCash,,1000,EUR,1060\n", {"EUR": 1000}, ""),
        ("name,ticker,qty,price,value,Local Value\nUS DOLLAR,,300,1,300,0\n", {"USD": 300}, ""),
        ("date,symbol,qty,Market Value\n2022-01-03,A,9,90\n2022-01-04,A,5,55\n", {"A": 5}, ""),
        ("date,symbol,qty,Market Value\n2022-01-03,A,9,90\n2022-01-04,A,5,50\n", {"A": 14}, ""),
        ("date,symbol,qty,value\n2022-01-03,A,9,90\n2022-01-04,A,5,55\n", {"A": 14}, "several dates"),
        (TRADES + "2020-08-31,A,split,30,\n", {"A": 40}, ""),
        (TRADES + "2020-08-31,A,split,4,\n", {"A": 40}, "taken as its ratio: A"),
        (TRADES + "2020-08-31,A,reverse split,2,\n2020-08-31,A,reverse split,-10,\n", {"A": 2}, ""),
        (TRADES + "2020-08-31,A,split,,\n", {"A": 10}, "split is left out"),
        (TRADES + "2020-08-31,A,Convert,1,\n", {"A": 11}, "no direction: A (Convert)"),
        (TRADES + "2020-08-31,B,SS,3,5\n2020-09-01,B,BC,3,5\n", {"A": 10}, ""),
        ("symbol,qty,cost,price,profit\nEURUSD,1,1.05,1.06,1000\n", {"EURUSD": 1}, "(100,000 times)"),
    ],
)
def test_only_what_is_held_counts_and_only_once(text, held, caution):
    found = read(text)
    assert units(found) == held
    assert caution in cautions(found) if caution else not cautions(found)


def test_a_report_of_realised_gains_holds_nothing():
    with pytest.raises(InputError, match="every position is closed"):
        read("Symbol,Closed Date,Quantity,Proceeds\nA,06/21/2022,100,1500\n")


def test_a_header_of_two_rows():
    [it] = read(",,Cost,,Market,\nTicker,Quantity,Price,Value,Price,Value\nA,10,4,40,5,50\n").positions
    assert (it.cost, it.file_price) == (4, 5)


def test_the_sheet_with_positions_is_found_behind_a_cover(tmp_path):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as workbook:
        pd.DataFrame({"Client report": ["Net worth"]}).to_excel(workbook, sheet_name="Cover", index=False)
        pd.DataFrame({"Ticker": ["A"], "Units": [1]}).to_excel(workbook, sheet_name="Held", index=False)
    found = read_positions(tmp_path / "p.xlsx")
    assert units(found) == {"A": 1} and not cautions(found)


def test_the_readers_flags():
    assert units(read("A,1\nB,2\n", names=("symbol", "quantity"))) == {"A": 1, "B": 2}
    assert units(read("symbol,quantity\nA,1,200\nB,2\n", ragged="skip")) == {"B": 2}
    assert units(read("symbol;quantity\nA;1.200\n", decimal=",")) == {"A": 1200}
    trades = read_positions(CASES / "ibkr_statement.csv", ReadOptions(header_line=11))
    assert units(trades) == {"AAPL": 40, "MSFT": -20}


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(-99, 99).filter(bool), st.integers(1, 500)), min_size=1, max_size=8),
    st.booleans(),
)
def test_the_average_cost_equals_that_of_a_ledger(trades, newest_first):
    held, paid = 0, 0.0
    for tenths, price in trades:
        for _ in range(abs(tenths)):  # a tenth of a share at a time
            step = 1 if tenths > 0 else -1
            paid += price if held * step >= 0 else -paid / abs(held)
            held += step
    rows = [
        f"2022-01-{day:02d},A,{'buy' if tenths > 0 else 'sell'},{abs(tenths) / 10},{price}\n"
        for day, (tenths, price) in enumerate(trades, 1)
    ]
    text = "date,symbol,side,quantity,price\n" + "".join(rows[:: -1 if newest_first else 1])
    found = {it.symbol: it for it in read(text + "2022-01-01,B,buy,1,1\n" * (not held)).positions}
    if held:
        assert (found["A"].quantity, found["A"].cost) == pytest.approx((held / 10, paid / abs(held)))
    else:
        assert "A" not in found
