from dataclasses import fields

import typer
from typer.testing import CliRunner

from bubblewatch.batch.reading import ReadOptions
from bubblewatch.cli.reading import FileArgument, reader_flags


def run(*arguments):
    app, seen = typer.Typer(rich_markup_mode=None), []

    @app.command()
    @reader_flags
    def command(file: FileArgument, reading: ReadOptions, rates_reading: ReadOptions, lags: int = 0):
        seen.extend([file, reading, rates_reading, lags])

    return seen, CliRunner().invoke(app, arguments).output


def test_each_file_gets_its_own_options():
    seen, _ = run(
        "-", "--column", "a", "--column", "b", "--names", "x, y", "--rates-decimal", ",", "--lags", "2"
    )
    assert seen == ["-", ReadOptions(columns=("a", "b"), names=("x", "y")), ReadOptions(decimal=","), 2]
    assert seen[2].flag("decimal") == "--rates-decimal"


def test_every_option_has_a_flag():
    renamed = {"columns": "column", "symbols": "only"}
    _, shown = run("--help")
    for field in fields(ReadOptions):
        if field.name != "flag_prefix":
            assert f"--{renamed.get(field.name, field.name).replace('_', '-')} " in shown
