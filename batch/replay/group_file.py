"""A file that says which symbols are in which group."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from bubblewatch.batch.reading import Source, read_table
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.groups.membership import checked

_HEADINGS = {"symbol": ("symbol", "ticker"), "group": ("group", "sector", "industry")}
_AS_TEXT = [
    spell(it) for names in _HEADINGS.values() for it in names for spell in (str, str.title, str.upper)
]


def read_groups(source: Source) -> dict[str, tuple[str, ...]]:
    """By group, its symbols, from a table with the columns `symbol` and `group`.

    A symbol may have several rows, and may be a pattern such as `*-USD`. One with no group is in none.

    Args:
        source: A path, or a binary stream, in any format that `read_table` takes.

    >>> import io
    >>> from bubblewatch.batch import read_groups
    >>> read_groups(io.BytesIO(b"symbol,group\\nXOM,Energy\\nCVX,Energy\\nNVDA,Chips\\n"))
    {'Energy': ('XOM', 'CVX'), 'Chips': ('NVDA',)}
    """
    table = read_table(source, text_columns=_AS_TEXT)
    own = {str(name).strip().lower(): name for name in table.frame.columns}
    columns = []
    for role, names in _HEADINGS.items():
        if (found := _column(own, names)) is None:
            raise InputError(f"{table.name} needs a column `{role}`, and has {', '.join(map(repr, own))}")
        columns.append(["" if it != it or it is None else str(it).strip() for it in table.frame[found]])
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for row, (symbol, group) in enumerate(zip(*columns, strict=True)):
        if group and not symbol:
            raise InputError(f"{table.name}: {table.place(row)} has the group {group!r}, but no symbol")
        if group:
            groups[group][symbol] = None
    if not groups:
        raise InputError(f"{table.name} puts no symbol in a group")
    return checked(groups)


def _column(own: Mapping[str, str], names: Sequence[str]) -> str | None:
    """One that is headed with a name, or else one such as `GICS Sector`."""
    ending = (heading for name in names for heading in own if heading.endswith((f" {name}", f"_{name}")))
    heading = next((it for it in names if it in own), None) or next(ending, None)
    return None if heading is None else own[heading]
