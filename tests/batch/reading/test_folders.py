import gzip
import shutil

import pandas as pd
import pytest

from bubblewatch.batch.reading import ReadOptions, read_series, read_table, read_ticks
from bubblewatch.engine.errors import InputError


def prices(*cells, month=3, header="Date,Close"):
    return f"{header}\n" + "".join(f"2021-{month:02}-{day:02},{cell}\n" for day, cell in enumerate(cells, 1))


@pytest.fixture(params=["folder", "zip", "gztar"])
def packed(request, tmp_path):
    def pack(files):
        for name, content in files.items():
            (path := tmp_path / "market" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        folder = tmp_path / "market"
        return folder if request.param == "folder" else shutil.make_archive(folder, request.param, folder)

    return pack


def lists(source, **options):
    return {
        name: found.tolist() for name, found in read_series(source, ReadOptions(**options)).series.items()
    }


def test_a_file_for_each_symbol_in_any_form(packed):
    source = packed(
        {
            "BRK.B.csv": prices(1, 2, header="Date,Adj Close"),
            "de/BAS.DE.txt": "Datum;Schluss\n01.03.2021;3,5\n",
            "C.csv.gz": gzip.compress(prices(4, header="Date,px").encode()),
            "D.parquet": pd.DataFrame({"date": ["2021-04-01"], "px": [5.0]}).to_parquet(),
            "README.txt": "Prices, 2021",
            "chart.png": b"\x89PNG",
            ".DS_Store": b"\0",
        }
    )
    assert lists(source) == {"BRK.B": [1, 2], "BAS.DE": [3.5], "C": [4], "D": [5]}
    assert lists(source, symbols="c") == {"C": [4]}
    ticks = read_ticks(source)
    assert ticks.adjusted == {"BRK.B"}
    assert ticks.place(ticks.frame.price.tolist().index(2)) == "line 3 of BRK.B.csv"
    assert "'README.txt', 'chart.png'" in ticks.notes[0]
    with pytest.raises(InputError, match="several files"):
        read_table(source)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"A-2021-03.csv": prices(1), "A-2021-04.csv": prices(2, month=4)}, {"A": [1, 2]}),
        ({"2021/A.csv": prices(2, month=4), "old/A.csv": prices(1)}, {"A": [1, 2]}),
        ({"202103.csv": prices(1), "202104.csv": prices(2, month=4)}, {"market": [1, 2]}),
        ({"CL_2021.csv": prices(1, 2), "CL_2022.csv": prices(3, 4)}, {"CL_2021": [1, 2], "CL_2022": [3, 4]}),
        ({"nyse/A.csv": prices(1, 2), "lse/A.csv": prices(3, 4)}, {"nyse/A": [1, 2], "lse/A": [3, 4]}),
        ({"nyse/A.csv": prices(1), "lse/A.csv": prices(3)}, {"nyse/A": [1], "lse/A": [3]}),
        ({"symbol=A/part-0.csv": prices(1), "symbol=B/part-0.csv": prices(2)}, {"A": [1], "B": [2]}),
        (
            {f"day{n}.csv": f"date,symbol,close\n2021-03-0{n},A,{n}\n2021-03-0{n},B,7\n" for n in (1, 2)},
            {"A": [1, 2], "B": [7, 7]},
        ),
        (
            {f"w_20210{n}.csv": prices(f"{n},7", month=n, header="Date,A,B") for n in (1, 2)},
            {"A": [1, 2], "B": [7, 7]},
        ),
        (
            {f"{n}.csv": prices(f"{n},7", header="Date,A,B") for n in (1, 2)},
            {"1 A": [1], "1 B": [7], "2 A": [2], "2 B": [7]},
        ),
    ],
)
def test_which_files_are_one_series(packed, files, expected):
    assert lists(packed(files)) == expected


def test_one_bad_file_does_not_sink_the_others(packed):
    files = {"A.csv": prices(1), "B.csv": prices(1, "oops", 3), "C.csv": "", "D.csv": "x\n1\n2\n"}
    file = read_series(packed(files | {"E.csv.gz": gzip.compress(b"Date")[:-5]}))
    assert list(file.series) == ["A"]
    assert {name: reason[:19] for name, reason in file.failures.items()} == {
        "B": "B.csv: 'oops' on li",
        "C": "C.csv: the file is ",
        "D": "D.csv: it has no da",
        "E": "E.csv.gz: the archi",
    }
