"""Where the table starts among the first rows of a file, and what its columns are called."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile

from bubblewatch.batch.reading.cells.kinds import DATA_KINDS, Kind, kind_of
from bubblewatch.batch.reading.cells.vendors import SECURITY
from bubblewatch.batch.reading.layout.reshaping import dates_across
from bubblewatch.batch.reading.names import Role, role
from bubblewatch.engine.errors import InputError

Row = list[str]
COLUMNS_JUDGED = 40  # enough to tell data from titles, however wide the file
_HEADER_ROWS = 10


@dataclass(frozen=True)
class Shape:
    """The usual data row: its number of fields, and the kinds of the leading ones."""

    width: int
    kinds: tuple[Kind, ...]

    @property
    def typed(self) -> list[int]:
        return [index for index, kind in enumerate(self.kinds) if kind in DATA_KINDS]

    @property
    def date(self) -> int | None:
        return self.kinds.index(Kind.DATE) if Kind.DATE in self.kinds else None

    def corner(self, row: Row) -> str:
        """What `row` has in the column of dates, where header rows say what they are."""
        return row[self.date or 0] if (self.date or 0) < len(row) else ""

    def found(self, row: Row) -> list[Kind]:
        """What `row` has where data rows have numbers and dates."""
        return [kind_of(row[index]) for index in self.typed if index < len(row)]

    def has_data(self, row: Row) -> bool:
        return any(kind in DATA_KINDS for kind in self.found(row))

    def fits(self, row: Row) -> bool:
        if self.date is not None:
            return self.date < len(row) and kind_of(row[self.date]) is Kind.DATE
        return len(row) == self.width and self.has_data(row) and Kind.TEXT not in self.found(row)

    def recut(self, row: Row, separator: str) -> tuple[str, Row] | None:
        """Another separator by which `row`, which is no data as it stands, would be; and its cells by that."""
        if len(self.typed) < 2 or self.fits(row) or row[0].startswith("#"):
            return None
        line = separator.join(row).rstrip(separator)
        for other in ";\t|,，；: ":
            cells = [cell.strip(' "') for cell in (line.split() if other == " " else line.split(other))]
            kinds = list(map(kind_of, cells[:COLUMNS_JUDGED]))
            figures = Kind.NUMBER in kinds and Kind.TEXT not in self.found(cells)
            prose = other == " " and len(cells) != self.width and Kind.TEXT in kinds
            if len(cells) > 1 and figures and not prose and self.fits(cells):
                return other, cells
        return None


@dataclass(frozen=True)
class Layout:
    """`start` is the first data row and `skipped` are rows above it that are no header, all from 0."""

    shape: Shape
    start: int
    header: Row | None
    titles: Row
    tickers: Row
    skipped: list[int]


def is_names(row: Row) -> bool:
    """Two or more words and no number or date."""
    kinds = [kind_of(cell) for cell in row[:COLUMNS_JUDGED]]
    return kinds.count(Kind.TEXT) >= 2 and not any(kind in DATA_KINDS for kind in kinds)


def find_layout(rows: list[Row], header_row: int | None = None) -> Layout:
    filled = [index for index, row in enumerate(rows) if any(row) and index >= (header_row or 0)]
    if header_row is not None and header_row not in filled:
        raise InputError("the line given as the header is blank or past the end")
    if not filled:
        raise InputError("the file is empty")
    if header_row is None:
        header_row = _header_of_dates(rows, filled)
    below = filled if header_row is None else filled[1:]
    shape = _usual_shape([rows[index] for index in below])
    if shape is None:  # nothing but text, so only the first row can be the header
        if len(filled) < 2:
            raise InputError("there are no data rows")
        return _with_header(rows, Shape(len(rows[filled[0]]), ()), filled[0], filled[1])
    start = _first_data_row(rows, below, shape)
    if header_row is None:
        header_row = _header_row(rows, start, shape)
    if header_row is None:
        blank = [""] * shape.width
        return Layout(shape, start, None, blank, blank, [index for index in filled if index < start])
    titles = rows[header_row]
    if shape.date is None and all(at < len(titles) and role(titles[at]) is Role.SYMBOL for at in shape.typed):
        # The only numbers are symbols, such as 7203, so the rows of words above them are data too.
        start = next((index for index in filled if index > header_row), start)
    # A faulty first row is data all the same, and must be reported as such.
    between = (i for i in range(header_row + 1, start) if role(shape.corner(rows[i])) is not Role.SYMBOL)
    start = next((i for i in between if shape.has_data(rows[i]) and not _is_detail(rows[i], shape)), start)
    return _with_header(rows, shape, header_row, start)


def _header_of_dates(rows: list[Row], filled: list[int]) -> int | None:
    """The first row as wide as the table, if it is a run of dates with none below. It would pass for data."""
    for index, below in pairwise(filled[:20]):
        row, under = rows[index][:COLUMNS_JUDGED], rows[below][:COLUMNS_JUDGED]
        if run := dates_across(row):
            named = not any(kind_of(cell) in DATA_KINDS for cell in row[: run[0]])
            dated = Kind.DATE in map(kind_of, [under[0], *under[run[0] : run[-1] + 1]])
            return index if named and not dated else None
        if len(row) == len(under) and len(set(filter(None, row))) > max(2, len(row) - 2):
            return None  # an ordinary header, under which 1999, 2000 and 2001 are prices
    return None


def _is_detail(row: Row, shape: Shape) -> bool:
    """Such as `Decimals,4` under a statistics office's header: words where the date belongs."""
    return shape.date == 0 and row[0] != "" and not any(map(str.isdigit, row[0]))


def _usual_shape(rows: list[Row]) -> Shape | None:
    """The shape of the first long run of data rows, so that a second table has no say."""
    runs: list[list[Shape]] = [[]]
    for row in rows:
        shape = Shape(len(row), tuple(map(kind_of, row[:COLUMNS_JUDGED])))
        if shape.typed:
            runs[-1].append(shape)
        elif runs[-1] and is_names(row):
            runs.append([])
    run = next((run for run in runs if sum(len(s.typed) > 1 for s in run) >= 3), None)
    run = run or max(reversed(runs), key=lambda run: sum(len(shape.typed) for shape in run))
    if not run:
        return None
    width = Counter(shape.width for shape in reversed(run)).most_common(1)[0][0]
    kinds = []
    for column in zip(*(shape.kinds for shape in reversed(run) if shape.width == width), strict=True):
        votes = Counter(kind for kind in column if kind is not Kind.MISSING)
        kinds.append(max(votes, key=lambda kind: (votes[kind], kind in DATA_KINDS), default=Kind.MISSING))
    return Shape(width, tuple(kinds))


def _first_data_row(rows: list[Row], candidates: list[int], shape: Shape) -> int:
    fitting = [index for index in candidates if shape.fits(rows[index])]
    for index in fitting:
        # A date in a title fits too, but then the header is still to come.
        if sum(kind in DATA_KINDS for kind in shape.found(rows[index])) == len(shape.typed) > 1:
            break
        following = next((rows[i] for i in candidates if i > index and i not in fitting), [])
        run = [i for i in fitting if index <= i < index + 3]
        if len(run) == 3 or not is_names(following) or index == fitting[-1] or len(following) < shape.width:
            break
    else:
        return next((index for index in candidates if shape.has_data(rows[index])), candidates[0])
    return index


def _header_row(rows: list[Row], start: int, shape: Shape) -> int | None:
    """Of the rows just above the data, the one that names every column and has the most known names."""
    block: list[int] = []
    for index in range(start - 1, -1, -1):
        if any(rows[index]):
            block.append(index)
        elif any(is_names(rows[seen]) for seen in block):
            break
    needed = sum(kind is not Kind.MISSING for kind in shape.kinds)

    def merit(index: int) -> tuple[bool, bool, int, int]:
        names = [cell for cell in rows[index][:COLUMNS_JUDGED] if cell]
        known = sum(role(name) is not None for name in names)
        return len(names) >= needed - 1, not shape.has_data(rows[index]), known, len(set(names))

    def could_be(row: Row) -> bool:
        if len(row) == 1 < shape.width:
            return False
        return Kind.TEXT in shape.found(row) or (shape.date is not None and row[0] == "")

    return max((index for index in block if could_be(rows[index])), key=merit, default=None)


def _with_header(rows: list[Row], shape: Shape, header_row: int, start: int) -> Layout:
    header = rows[header_row]
    titles = _fitted(header, shape, [row for row in rows[start : start + 20] if len(row) == shape.width])
    shape = Shape(len(titles), shape.kinds[: len(titles)])
    tickers, used = [""] * shape.width, {header_row}
    above = range(header_row - 1, max(header_row - _HEADER_ROWS, -1), -1)
    near = [i for i in (header_row + 1, *above) if i < start and len(rows[i]) <= shape.width and any(rows[i])]
    for index in near:
        if found := _tickers(rows[index], titles, shape, adjacent=abs(index - header_row) < 3):
            tickers = found
            used.add(index)
            break
    else:
        stacked = list(takewhile(lambda i: len(rows[i]) == shape.width and is_names(rows[i]), above))[::-1]
        repeated = [at for at, title in enumerate(titles) if title and titles.count(title) > 1]
        for at in repeated:  # a name written over several rows, as in Shiller's `Real`, `Price`
            titles[at] = " ".join([*filter(None, (rows[index][at] for index in stacked)), titles[at]])
    last = rows[start - 1]
    if len(used) == 2 and start - 1 not in used and list(filter(None, last)) == [shape.corner(last)]:
        titles[shape.date or 0] = shape.corner(last)  # pandas gives the index's name a row of its own
        used.add(start - 1)
    skipped = [index for index in range(start) if index not in used and any(rows[index])]
    return Layout(shape, start, header, titles, tickers, skipped)


def _tickers(row: Row, titles: Row, shape: Shape, *, adjacent: bool) -> Row | None:
    """Whose each column is, if `row` says so: by its label, its securities, or by telling repeats apart."""
    corner, label = shape.date or 0, role(shape.corner(row))
    securities = any(SECURITY.fullmatch(cell) for cell in row)
    if not securities and (len(row) != shape.width or not adjacent):
        return None
    cells = row + [""] * (shape.width - len(row))
    # Above a pair of columns the name stands over the dates.
    owner = cells[corner] if label is None and not any(cells[corner + 1 : corner + 2]) else ""
    tickers = [""] * shape.width
    for position in range(shape.width):
        if position != corner:  # a merged cell leaves blanks to its right
            tickers[position] = cells[position] or tickers[position - 1] or owner
    repeated = {title for title in titles if title and titles.count(title) > 1}
    pairs = [(title, ticker) for title, ticker in zip(titles, tickers, strict=True) if title and ticker]
    explains = {ticker for title, ticker in pairs if title in repeated} == set(tickers) - {""}
    apart = repeated and explains and len(set(pairs)) == len(pairs) and len(set(tickers) - {""}) > 1
    return tickers if any(tickers) and (securities or label is Role.SYMBOL or apart) else None


def _fitted(header: Row, shape: Shape, data: list[Row]) -> Row:
    """The header at the width of the data where that is safe; if not, the rows will count as ragged."""
    spare = shape.width - len(header)
    if spare <= 0:
        return header[:] if any(header[shape.width :]) else header[: shape.width]
    if not any(any(row[len(header) :]) for row in data):
        return header + [""] * spare
    numbered = [row[0] for row in data] == [str(number) for number in range(1, len(data) + 1)]
    dated = shape.date == 0 and role(header[0]) not in (Role.DATE, Role.TIME) and len(header) > 1
    whole = all(row[-1].isdigit() for row in data)  # may be the decimals of a number cut at its comma
    if spare == 1 and (numbered or dated) and not whole:
        return ["", *header]  # R writes no name over its row names
    return header[:]
