from bubblewatch.batch import read_series


def test_a_name_is_one_symbol_however_its_accent_is_encoded(tmp_path):
    rows = "date,symbol,close\n2024-01-02,Nestl\u00e9,1.5\n2024-01-03,Nestle\u0301,2.5\n"
    (tmp_path / "long.csv").write_text(rows, encoding="utf-8")
    series = read_series(tmp_path / "long.csv").series
    assert {name: values.tolist() for name, values in series.items()} == {"Nestl\u00e9": [1.5, 2.5]}
