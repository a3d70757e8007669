import io

import numpy as np
import pytest

from bubblewatch.batch import ReadOptions, read_ticks

DAYS = ("2024-03-04", "2024-03-05")


def sizes(header, *rows, **options):
    text = "\n".join([header, *(f"{day},{row}" for day, row in zip(DAYS, rows, strict=True))])
    frame = read_ticks(io.BytesIO(text.encode()), ReadOptions(**options)).frame
    return frame["size"].fillna(-1).tolist() if "size" in frame else None


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("date,close,volume", ("10,500", "11,600"), [500, 600]),
        ("date,price,size", ("10,0.5", "11,0"), [0.5, 0]),
        ("date,Adj Close,Close,Volume", ("9,10,500", "10,11,600"), [500, 600]),
        ("date,close,turnover,volume", ("10,5000,500", "11,6600,600"), [500, 600]),
        ("date,close,Vol.", ("10,1.5K", "11,2M"), [1500, 2e6]),
        ("date,close,volume", ("10,-3", "11,600"), [-1, 600]),
        ("date,close,volume", ("10,lots", "11,600"), [-1, 600]),
        ("date,A.Close,A.Volume,B.Close,B.Volume", ("10,1,20,2", "11,3,21,4"), [1, 2, 3, 4]),
        ("date,A.Close,A.Volume,B.Close,B.Open", ("10,1,20,20", "11,3,21,21"), [1, -1, 3, -1]),
        ("date,close,volume", ("10,0", "11,0"), None),
        ("date,A,B,volume", ("10,20,500", "11,21,600"), None),
        ("date,SIZE,MTUM", ("10,20", "11,21"), None),
    ],
)
def test_volumes_come_as_sizes_and_never_cost_a_price(header, rows, expected):
    assert sizes(header, *rows) == expected


def test_a_repaired_split_rescales_the_volumes_before_it():
    days = np.datetime64("2024-01-01") + np.arange(40)
    rows = (
        f"{day},{(100 + i % 3 / 10) / (4 if i >= 30 else 1)},{400 if i >= 30 else 100}"
        for i, day in enumerate(days)
    )
    text = "\n".join(["date,close,volume", *rows])
    assert set(read_ticks(io.BytesIO(text.encode()), ReadOptions(repair=True)).frame["size"]) == {400}
