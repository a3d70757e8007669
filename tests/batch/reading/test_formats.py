import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from pyarrow import parquet

from bubblewatch.batch.reading import limits, read_series
from bubblewatch.engine.errors import InputError

PLAIN = b"Date,Price\n2021-03-01,1.234\n2021-03-02,2\n"
EXPECTED = {"2021-03-01": 1.234, "2021-03-02": 2}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def xls(rows):
    book, content = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("Disclaimer").write(0, 0, "No warranty")
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YY")
    for down, row in enumerate(rows):
        for across, value in enumerate(row):
            sheet.write(down, across, value, *[dated] * isinstance(value, date))
    book.save(content)
    return content.getvalue()


def written(method, **options):
    frame = pd.DataFrame({"date": pd.to_datetime(list(EXPECTED)), "close": list(EXPECTED.values())})
    getattr(frame, method)(content := io.BytesIO(), **options)
    return content.getvalue()


def as_parquet(**columns):
    content = io.BytesIO()
    parquet.write_table(pa.table(columns), content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(PLAIN),
        bz2.compress(PLAIN),
        lzma.compress(PLAIN),
        zipped({"prices.csv": PLAIN}),
        *(PLAIN.decode().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        b'{"date": "2021-03-01", "price": 1.234}\n\n{"price": "2", "date": "2021-03-02"}\n{"price": NaN}',
        b'[{"ts": 1614556800000, "price": 1.234}, {"ts": 1614643200000, "price": 2}]',
        b'{"data": [{"t": "2021-03-01", "close": 1.234}, {"t": "2021-03-02", "close": 2}], "ok": true}',
        b'{"Close": {"1614556800000": 1.234, "1614643200000": 2}}',
        b'{"About": {"a": 1}, "Daily": {"2021-03-01": {"4. close": "1.234"}, "2021-03-02": {"4. close": "2"}}}',
        b"[[1614556800000, 1.234], [1614643200000, 2]]",
        b"[1614556800000, 1.234]\n[1614643200000, 2]",
        b'{"prices": [[1614556800000, "1.234"], [1614643200000, "2"]]}',
        b'{"s": "ok", "t": [1614556800, 1614643200], "close": [1.234, 2]}',
        b'{"columns": ["Close"], "index": [1614556800000, 1614643200000], "data": [[1.234], [2]]}',
        zipped({"README.md": "About", "data/prices.csv.gz": gzip.compress(PLAIN), "data/.DS_Store": ""}),
        *(written("to_stata", write_index=False, version=version) for version in (114, 117, 118)),
        written("to_excel", engine="odf", index=False, startrow=2, startcol=1),
        xls([["Date", "Price"], *[[date(2021, 3, 1), 1.234], [date(2021, 3, 2), 2]] * 2]),
        xls([["Date", "Price"], *[[20210301, 1.234], [20210302, 2]] * 2]),
        as_parquet(date=[date(2021, 3, 1), date(2021, 3, 2)], price=[Decimal("1.234"), Decimal(2)]),
        workbook(
            A=[
                ["Title"],
                [],
                [None, "Date", "Price"],
                [None, date(2021, 3, 1), 1.234],
                [None, "2021-03-02", "2"],
            ]
        ),
    ],
    ids=lambda content: content[:4].hex(),
)
def test_formats(points, content):
    assert points(content) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1252", "Date;Clôture"),
        ("cp1250", "Data;Zamknięcie"),
        ("cp1251", "Дата;Цена"),
        ("cp1254", "Tarih;Kapanış"),
        ("gbk", "日期;收盘价（元）"),
        ("big5", "日期;收盤價"),
        ("cp949", "날짜;종가"),
        ("cp932", "日付;終値"),
        ("cp874", "วันที่;ราคาปิด"),
        ("cp850", "Fecha;Último"),
    ],
)
def test_code_pages(series, encoding, header):
    file = series(f"{header};x\n1.3.2021;2,5;7\n".encode(encoding))
    assert file.series["input"].tolist() == [2.5]
    assert "not UTF-8, so read as" in file.notes[0]


def test_the_encoding_can_be_given(values):
    assert values("Date,Łódź\n2021-03-01,1\n".encode("iso8859-2"), encoding="iso8859-2") == {"Łódź": [1]}


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(PLAIN))))
    assert read_series("-").series["stdin"].tolist() == [1.234, 2]


def test_sheets(series):
    rows = [["Date", "A"], *([datetime(2021, 3, 1, hour), hour] for hour in range(3))]
    content = workbook(About=[["Made in", 2021]], Prices=rows, More=[["Date", "B"], *rows[1:]])
    file = series(content)
    assert file.place("A", file.series["A"].index[2]) == "row 4"
    assert "took the sheet 'Prices'" in file.notes[0]
    assert list(series(content, sheet="more").series) == ["B"]


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2021-03", periods=2, freq="M"),
        pd.DatetimeIndex(["2021-03-01 09:00", "2021-04-01 09:00"], tz="Asia/Tokyo"),
    ],
)
def test_what_pandas_writes_to_parquet(points, index):
    columns = pd.MultiIndex.from_tuples([("Open", "A"), ("Close", "A")])
    content = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], index, columns).to_parquet()
    assert points(content) == {"2021-03-01": 2, "2021-04-01": 4}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(PLAIN)[:-9], "damaged or cut short"),
        (as_parquet(a=[1])[:-9], "damaged or cut short"),
        (zipped({"[Content_Types].xml": "<"}), "damaged"),
        (b"\xd0\xcf\x11\xe0\0", "damaged or has a password"),
        (b"<stata_dta><header>", "Stata file is damaged"),
        (b"<!DOCTYPE html><p>404", "web page"),
        (b"\x89PNG\0\0", "not text"),
        (b'{"a": 1}\n{"a": ', "line 2 is not JSON"),
        (b"[" * 100_000, "not JSON"),
        ("Date,ééééé\n2021-03-01,1\n".encode() + b"\xe9", "line 3 is not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table(series, content, message):
    with pytest.raises(InputError, match=message):
        series(content)


def test_paths_that_cannot_be_read(tmp_path):
    for path, message in ((tmp_path, "holds no files"), (tmp_path / "absent.csv", "cannot be read")):
        with pytest.raises(InputError, match=message):
            read_series(path)


def test_bombs_are_refused(series):
    filler = b"0" * (40 * limits.MIB)
    for content in (gzip.compress(filler) * 100, zipped({"[Content_Types].xml": "", "xl/sheet.xml": filler})):
        with pytest.raises(InputError, match="more than 200 times its size"):
            series(content)
    repeated = pa.DictionaryArray.from_arrays(pa.array([0] * 30_000), ["x" * 100_000])
    with pytest.raises(InputError, match="over the limit"):
        series(as_parquet(text=repeated))


def test_sizes_are_limited(series, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 2,000 MiB"):
        read_series(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="a line is over the limit"):
        series(b"1," * limits.LINE_BYTES)
    with pytest.raises(InputError, match="more than 20,000 columns"):
        series((b"1," * limits.COLUMNS + b"1\n") * 2)
