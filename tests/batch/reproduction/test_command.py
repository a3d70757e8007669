import pytest

from bubblewatch.batch.reproduction import reproduce
from bubblewatch.batch.reproduction.registry import FAMILIES


def test_the_list_names_every_family(cli):
    names = [table["table"] for table in cli("reproduce", "--list", "--json").json["tables"]]
    assert len(names) == len(set(names))
    assert all(any(name.startswith(prefix) for name in names) for prefix in FAMILIES.values())
    assert all(name.startswith(tuple(FAMILIES.values())) for name in names)


def test_without_a_table_it_runs_those_of_chapter_1(cli):
    tables = cli("reproduce", "--draws", 20, "--json").json["tables"]
    assert [table["table"] for table in tables] == [f"1.{number}" for number in range(1, 10)]


def test_the_seed_decides_the_figures(cli):
    first, again, other = (
        cli("reproduce", "1.5", "--draws", 100, "--seed", seed, "--json").json for seed in (1, 1, 2)
    )
    assert first == again
    assert first["tables"][0]["cells"] != other["tables"][0]["cells"]
    assert first["tables"][0]["cells"][0]["published"] == 0.036


def test_text_and_page_mark_exactly_the_disagreeing_cells(cli, tmp_path):
    command = ("reproduce", "1.7", "--draws", 4000)
    (table,) = cli(*command, "--json").json["tables"]
    outcome = cli(*command, "--report", tmp_path / "r.html")
    assert table["disagreements"] > 0
    assert outcome.out.split("1.7:")[1].count(" *") == table["disagreements"]
    assert (tmp_path / "r.html").read_text().count(" *</td>") == table["disagreements"]


def test_progress_runs_once_from_nothing_to_all():
    shares = []
    reproduce("bubbles", draws=20, progress=lambda done, total: shares.append(done / total))
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1.99"], "try 1.1, 1.2"),
        (["x"], "try bubbles"),
        (["1.1", "--draws", 3], "draws"),
        (["1.1", "--seed", -1], "seed"),
    ],
)
def test_bad_arguments_exit_with_their_cause(cli, arguments, message):
    outcome = cli("reproduce", *arguments)
    assert outcome.code == 2 and message in outcome.err
