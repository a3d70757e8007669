"""The reader's flags, for any command that reads a file.

    @reader_flags
    def command(file: FileArgument, reading: ReadOptions, as_json: JsonOption = False) -> None:
        prices = noted(read_series(file, reading))

The parameter `reading` becomes `--column`, `--date-format` and the rest. For a second file add a
parameter `NAME_reading: ReadOptions`: it becomes `--NAME-column` and so on, which stay out of the help
but are named by the reader's messages. `noted` prints the reader's notes on standard error.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Protocol, TypeVar

import typer

from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.cli.output import warn

FileArgument = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, JSON, Parquet, a workbook, Stata or SAS; a folder or zip of them; - is standard input.",
    ),
]


class _Flag(NamedTuple):
    field: str
    name: str
    kind: Any
    metavar: str
    help: str


_FLAGS = (
    _Flag("columns", "column", list[str], "COL", "Take the values from this column. Repeatable."),
    _Flag("symbols", "only", list[str], "SYMBOL", "Keep only this series. Repeatable."),
    _Flag("date_column", "date-column", str, "COL", "The column of dates; 'none' numbers the rows."),
    _Flag("symbol_column", "symbol-column", str, "COL", "The column of symbols in a long file, or 'none'."),
    _Flag(
        "date_format",
        "date-format",
        str,
        "FORMAT",
        "dmy, mdy, ymd, epoch-s, epoch-ms, epoch-us, epoch-ns, excel, period, or a pattern like %d%m%Y.",
    ),
    _Flag("timezone", "timezone", str, "ZONE", "The zone of times that carry none.  [default: UTC]"),
    _Flag("duplicates", "duplicates", str, "first|last", "Which of a series' rows with one date to keep."),
    _Flag("missing", "missing", list[str], "VALUE", "Another spelling of a missing value. Repeatable."),
    _Flag("decimal", "decimal", str, ".|,", "The file's decimal mark."),
    _Flag("separator", "separator", str, "CHAR", "The field separator: a character, 'tab' or 'space'."),
    _Flag("encoding", "encoding", str, "NAME", "The text encoding, such as cp1252."),
    _Flag("names", "names", str, "A,B,...", "Column names for a file with no header."),
    _Flag("header_line", "header-line", int, "N", "The line of the header; picks one of several tables."),
    _Flag("ragged", "ragged", str, "skip|pad", "What to do with rows that have the wrong number of fields."),
    _Flag("sheet", "sheet", str, "NAME", "The sheet of a workbook."),
    _Flag("adjusted", "adjusted", bool, "", "The prices are adjusted already: take no jump for a split."),
    _Flag("repair", "repair", bool, "", "Take suspected splits and misprints out of the prices."),
)


class _Noted(Protocol):
    @property
    def notes(self) -> Sequence[str]: ...


Read = TypeVar("Read", bound=_Noted)


def noted(result: Read) -> Read:
    """Print what the reader took and left out, and hand its result on."""
    for note in result.notes:
        warn(note)
    return result


def reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each `ReadOptions` parameter of a typer command by the reader's flags."""
    parameters = inspect.signature(command, eval_str=True).parameters.values()
    readers = [parameter.name for parameter in parameters if parameter.annotation is ReadOptions]
    shown = [parameter for parameter in parameters if parameter.name not in readers]
    shown += [_parameter(reader, flag) for reader in readers for flag in _FLAGS]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for reader in readers:
            given = {flag.field: arguments.pop(f"{reader}_{flag.field}") for flag in _FLAGS}
            arguments[reader] = _options(reader, given)
        command(**arguments)

    run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return run


def _prefix(reader: str) -> str:
    return reader.removesuffix("_reading").replace("_", "-") if reader.endswith("_reading") else ""


def _parameter(reader: str, flag: _Flag) -> inspect.Parameter:
    prefix = _prefix(reader)
    option = typer.Option(
        ReadOptions(flag_prefix=prefix).flag(flag.name),
        metavar=flag.metavar or None,
        help=flag.help,
        hidden=bool(prefix),
    )
    return inspect.Parameter(
        f"{reader}_{flag.field}",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[flag.kind | None, option],
    )


def _options(reader: str, given: dict[str, Any]) -> ReadOptions:
    if given["names"] is not None:
        given["names"] = [name.strip() for name in given["names"].split(",")]
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given.items()
        if value is not None
    }
    return ReadOptions(**fields, flag_prefix=_prefix(reader))
