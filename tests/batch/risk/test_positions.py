import io

import pandas as pd
import pytest

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.batch.risk import read_positions
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Position


def read(text, **options):
    return read_positions(io.BytesIO(text.encode()), ReadOptions(**options))


@pytest.mark.parametrize(
    "text",
    [
        "symbol,quantity\nACME,1200\nNA,-50\n",
        'Ticker,Description,Qty (Quantity),Price\nACME,"Acme, Inc.","1,200.00",$10.00\nNA,National,(50),$3.10\n',
        "Instrument;Stück\nACME;1.200,00\nNA;-50,00\n",
        "Symbol,Side,Shares\nACME,Long,1200\nNA,SHORT,50\n",
        "Symbol,Long/Short,Position\nACME,L,1200\nNA,S,-50\n",
        "symbol,quantity\n ACME ,1000\nNA,-50\nACME,200\nGONE,5\nGONE,-5\nNONE,0\n",
        "symbol,quantity,value\nACME,1200,9\nNA,-50,1\nTotal,1150,10\n",
        '"Positions for account Individual as of 09:00 AM ET, 2024/01/02"\n\n"Symbol","Quantity","Market Value"\n'
        '"ACME","1,200","$12,000.00"\n"NA","-50","-$155.00"\n"Cash & Cash Investments","--","$10.00"\n'
        '"Account Total","--","$11,855.00"\n',
    ],
)
def test_positions_are_read_as_people_write_them(text):
    held = [(it.symbol, it.quantity) for it in read(text).positions if it.kind != "cash"]
    assert held == [("ACME", 1200), ("NA", -50)]


def test_one_row_and_codes_that_look_like_numbers():
    assert read("account,symbol,quantity\n007,0700,100\n").positions == (Position("0700", 100, "007"),)


def test_a_workbook(tmp_path):
    pd.DataFrame({"Ticker": [7203, "ACME"], "Units": [100, -0.5]}).to_excel(tmp_path / "p.xlsx", index=False)
    assert read_positions(tmp_path / "p.xlsx").positions == (Position("7203", 100), Position("ACME", -0.5))


def test_books_multipliers_currencies_and_costs():
    found = read(
        "Portfolio,Symbol,Quantity,Mult,Ccy,Avg Price\n"
        "Macro,ES,-2,50,usd,5000\nUK,VOD,100,,GBp,70\nUK,VOD,300,,GBp,90\nUK,ES,1,50,$,\n"
    )
    assert found.positions == (
        Position("ES", -2, "Macro", 50, "USD", 5000),
        Position("VOD", 400, "UK", 1, "GBX", 85),
        Position("ES", 1, "UK", 50, "USD"),
    )
    assert "'Portfolio' as the book" in found.notes[-1]


def test_a_total_cost_is_divided_by_the_units_and_an_unreadable_one_is_only_noted():
    assert read("symbol,quantity,multiplier,Cost Basis\nES,-2,50,-500000\n").positions[0].cost == 5000
    found = read("symbol,quantity,cost\nA,1,Incomplete\nB,2,3\n")
    assert [it.cost for it in found.positions] == [None, None]
    assert "left out the costs" in found.notes[-1]


def test_columns_can_be_named():
    assert read("what,how many\nACME,3\n", symbol_column="what", columns="how many").positions == (
        Position("ACME", 3),
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,rating\nA,0.5\n", "need a column called quantity.*--column"),
        ("symbol,quantity\nA,1\nB,\nC,2\n", "line 3: 'B' has no quantity"),
        ("symbol,quantity\nA,1\nB,ten\nC,2\n", "ten"),
        ("symbol,quantity\nA,1\nB,2\nC,ten\n", "ten"),
        ("symbol,quantity\nA,1\nB,2\nC,\n", "'C' has no quantity"),
        ("symbol,quantity\nA,1\n,2\nC,2\n", "line 3: a quantity of 2 has no symbol"),
        ("symbol,quantity,side\nA,-1,long\n", "is long, but its quantity is negative"),
        ("symbol,quantity,side\nA,1,flat\n", "must be long or short"),
        ("symbol,quantity,multiplier\nA,1,0\n", "must be above zero"),
        ("symbol,quantity\nA,1e30\n", "must lie within"),
        ("symbol,quantity,currency\nA,1,EUR\nA,1,USD\n", "on line 3 than on line 2"),
        ("symbol,quantity\nA,0\n", "no positions"),
    ],
)
def test_a_position_is_never_dropped_or_guessed(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)
