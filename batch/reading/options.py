"""What a user can tell the reader. Everything left unset is worked out from the file."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line flag of the same name (`columns` is `--column`, repeated).

    Column names are matched exactly, else ignoring case, accents and punctuation.
    """

    columns: tuple[str, ...] = ()
    """The columns that hold the values; in a wide file, the series to take."""
    symbols: tuple[str, ...] = ()
    """Keep only the series of these names."""
    date_column: str | None = None
    """The column of dates or times; `none` numbers the rows instead."""
    symbol_column: str | None = None
    """The column that names the series in a long file; `none` if there is no such column."""
    date_format: str | None = None
    """`dmy`, `mdy`, `ymd`, `epoch-s`, `epoch-ms`, `epoch-us`, `epoch-ns`, `excel`, `period`, or a
    `strptime` pattern."""
    timezone: str | None = None
    """The IANA zone of times that carry none. UTC if unset."""
    duplicates: str | None = None
    """`first` or `last`: which of a series' rows with one date to keep."""
    missing: tuple[str, ...] = ()
    """More spellings of a missing value, such as `-99.99` or `0`."""
    decimal: str | None = None
    """The decimal mark, `.` or `,`."""
    separator: str | None = None
    """One character, `tab` or `space`."""
    encoding: str | None = None
    names: tuple[str, ...] = ()
    """Names for the leading columns of a file with no header; they replace a header that is there."""
    header_line: int | None = None
    """The line of the header, from 1. It also picks one of several tables in a file."""
    sheet: str | None = None
    flag_prefix: str = field(default="", compare=False)
    """For messages about a command's second file, whose flags are `--PREFIX-decimal` and so on."""

    def flag(self, name: str) -> str:
        """The flag `name` as the user would type it for this file."""
        return f"--{self.flag_prefix}-{name}" if self.flag_prefix else f"--{name}"
