"""What a user can tell the reader. Everything left unset is worked out from the file."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from bubblewatch.engine.errors import InputError

DATE_FORMATS = ("dmy", "mdy", "ymd", "epoch-s", "epoch-ms", "epoch-us", "epoch-ns", "excel", "period")
NO_COLUMN = "none"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line flag of the same name (`columns` is `--column`, `symbols` `--only`).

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
    """Of a text file, such as `cp1250`."""
    names: tuple[str, ...] = ()
    """Names for the leading columns of a file with no header; they replace a header that is there."""
    header_line: int | None = None
    """The line of the header, from 1. It also picks one of several tables in a file."""
    ragged: str | None = None
    """`skip` rows whose number of fields is wrong, or `pad` short ones with missing values."""
    sheet: str | None = None
    """Of a workbook; by default the first that holds a table."""
    flag_prefix: str = field(default="", compare=False)
    """For messages about a command's second file, whose flags are `--PREFIX-decimal` and so on."""
    adjusted: bool = False
    """The prices are already adjusted for splits, whatever their column is called."""
    repair: bool = False
    """Take suspected splits and misprints out of the prices, instead of only warning of them."""

    def __post_init__(self) -> None:
        for name in ("columns", "symbols", "missing", "names"):
            given = getattr(self, name)  # a lone string would otherwise be taken letter by letter
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(map(str, given)))
        self._check_choice("duplicates", self.duplicates, ("first", "last"))
        self._check_choice("decimal", self.decimal, (".", ","))
        self._check_choice("ragged", self.ragged, ("skip", "pad"))
        if "%" not in (self.date_format or ""):
            self._check_choice("date-format", self.date_format, (*DATE_FORMATS, "a pattern like %d%m%Y"))
        mark = self.separator
        if mark not in (None, "tab", "\\t", "space") and mark not in tuple("\t !#$%&*+,/:;=@\\^_|~"):
            raise InputError(
                f"{self.flag('separator')} takes one punctuation mark, tab or space, not {mark!r}"
            )
        if self.header_line is not None and self.header_line < 1:
            raise InputError(f"{self.flag('header-line')} counts from 1")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"{self.flag('timezone')} takes a zone such as America/New_York, not {self.timezone!r}"
                ) from None

    def _check_choice(self, name: str, given: str | None, choices: tuple[str, ...]) -> None:
        if given is not None and given not in choices:
            raise InputError(f"{self.flag(name)} takes {' or '.join(map(repr, choices))}, not {given!r}")

    def flag(self, name: str) -> str:
        """The flag `name` as the user would type it for this file."""
        return f"--{self.flag_prefix}-{name}" if self.flag_prefix else f"--{name}"


DEFAULTS = ReadOptions()
