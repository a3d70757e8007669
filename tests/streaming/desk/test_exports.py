"""CSV files and the nightly report, which both carry users' text."""

import csv
import io

import pytest

from bubblewatch.streaming.desk.api.spreadsheets import as_text
from tests.servers import wait_until
from tests.streaming.desk.market import bubble, open_desk


def rows(desk, name, **parameters):
    reply = desk.get(f"/api/{name}.csv", params=parameters)
    assert reply.content.startswith(b"\xef\xbb\xbf"), reply.text
    assert reply.headers["content-disposition"] == f'attachment; filename="{name.replace("-", "_")}.csv"'
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "+A",
        "-A",
        "@SUM(A1)",
        " =1",
        "\t1",
        "\r=1",
        "\uff1d1",
        "0700",
        "1.10",
        "12E5",
        "3/4",
        "MAR26",
        "true",
    ],
)
def test_what_a_spreadsheet_would_run_or_rewrite_is_marked_as_text(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize(
    "text", ["", "AAPL", "BRK-B", "ES=F", "^GSPC", "7203", "0700.HK", "1d", "MAR", "日経"]
)
def test_other_text_is_left_alone(text):
    assert as_text(text) == text


@pytest.mark.parametrize("name", ["symbols", "stories", "episodes", "alerts"])
def test_a_file_has_every_item_of_its_list(still, name):
    _, desk = still
    assert [row["symbol"] for row in rows(desk, name, limit=1)] == desk.names(name)
    assert {row["symbol"] for row in rows(desk, name, find="oil, rise")} == {"OIL", "RISE"}


def test_figures_stay_numbers_and_notes_stay_text(market, desk):
    symbol, note = '=HYPERLINK("x","y")', '-2+3,"\r\n=4'
    market.send({symbol: 1e4 / bubble()})
    (story,) = wait_until(lambda: desk.ask("stories")["items"])
    desk.decide("acknowledge", symbol, note=note, by="@me")
    (row,) = rows(desk, "stories")
    assert [row[name] for name in ("symbol", "acknowledged_note", "acknowledged_by")] == [
        f"'{symbol}",
        f"'{note}",
        "'@me",
    ]
    assert float(row["run_up"]) == story["run_up"] < 0
    assert (row["opened_at"], row["ended_at"]) == (story["opened_at"], "")
    closes = rows(desk, "history", symbol=symbol)
    assert [float(it["adjusted_close"]) for it in closes] == (1e4 / bubble()).tolist()


def test_the_report_is_served_to_those_with_the_token_and_no_other_file_is(valkey, market, tmp_path):
    (tmp_path / "notes.txt").write_text("private")
    market.judge(report=str(tmp_path / "notes.txt"))
    with open_desk(valkey.url, {"serve.token": "secret"}) as desk:
        assert desk.ready().get("/report").status_code == 401
        desk.headers["Authorization"] = "Bearer secret"
        assert "--nightly-folder" in desk.get("/report").json()["detail"]
        assert not desk.ask("overview")["has_report"]
        (tmp_path / "report.html").write_text("<h1>Night</h1>")
        reply = desk.get("/report")
        assert (reply.text, desk.ask("overview")["has_report"]) == ("<h1>Night</h1>", True)
    (policy,) = reply.headers.get_list("content-security-policy")
    assert policy.startswith("sandbox ") and "allow-same-origin" not in policy
