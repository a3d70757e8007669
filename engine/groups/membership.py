"""Which symbols are in which group."""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from statistics import median_low

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY
from bubblewatch.engine.risk.books.symbols import spellings
from bubblewatch.engine.settings import Settings

ALL = "all"
FEWEST_FOR_ALL = 20
_LONGEST_NAME = 128
_SLOW_SPACING, _SLOW_MULTIPLE = 5 * DAY, 4
Definitions = Mapping[str, Iterable[str]]
"""By a group's name, its symbols, or patterns such as `*-USD`."""


def checked(definitions: Definitions) -> dict[str, tuple[str, ...]]:
    """Raises `InputError` for what names no group."""
    if not isinstance(definitions, Mapping):
        raise InputError(f"groups must map names to lists of symbols, not be a {type(definitions).__name__}")
    groups = {}
    for name, given in definitions.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= _LONGEST_NAME):
            raise InputError(f"a group's name must be printable text of 1 to 128 characters, not {name!r}")
        entries = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        if not all(isinstance(it, str) for it in entries):
            raise InputError(f"the group {name!r} must be a list of symbols or patterns, as text")
        groups[name] = tuple(map(str, entries))
    return groups


def slow_series(spacings: Mapping[str, float]) -> set[str]:
    """Such as monthly consumer prices among stocks, from each symbol's usual milliseconds between bars."""
    least = max(_SLOW_SPACING, _SLOW_MULTIPLE * median_low([it for it in spacings.values() if it] or [0.0]))
    return {symbol for symbol, spacing in spacings.items() if spacing >= least}


def members_of(
    definitions: Definitions, symbols: Iterable[str], settings: Settings, apart: Collection[str] = ()
) -> dict[str, list[str]]:
    """The groups that have any of these symbols, `all` first, which leaves out those that stand `apart`.

    A symbol that is watched in `levels` has no returns, so it is in none.
    """
    priced = {symbol for symbol in symbols if not settings.profile(symbol).levels}
    everyone = priced.difference(apart)
    groups = {ALL: everyone} if len(everyone) >= FEWEST_FOR_ALL or ALL in definitions else {}
    for name, entries in definitions.items():
        patterns = [it for it in entries if it not in priced and not set(it).isdisjoint("*?[")]
        groups[name] = {symbol for it in entries if (symbol := _spelled(it, priced))}
        groups[name].update(symbol for it in patterns for symbol in priced if fnmatchcase(symbol, it))
    return {name: sorted(members) for name, members in groups.items() if members}


def _spelled(entry: str, symbols: Collection[str]) -> str | None:
    """A list of sectors has BRK.B where the prices have BRK-B."""
    return entry if entry in symbols else next((it for it in spellings(entry) if it in symbols), None)


def unmatched(definitions: Definitions, groups: Mapping[str, Iterable[str]]) -> list[str]:
    """A sentence for each group that names what none of its members is."""
    notes = []
    for name, entries in definitions.items():
        members = set(groups.get(name, ()))
        absent = [
            it for it in entries if not (_spelled(it, members) or any(fnmatchcase(m, it) for m in members))
        ]
        if absent:
            more = f" and {len(absent) - 3:,} more" if len(absent) > 3 else ""
            notes.append(
                f"The group {name} has no prices, or only levels, for {', '.join(absent[:3])}{more}."
            )
    return notes


def desk_of(symbols: Iterable[str], settings: Settings) -> str:
    """A group's desk is the one that all its members have, or else the default."""
    desks = {settings.profile(symbol).desk for symbol in symbols}
    return desks.pop() if len(desks) == 1 else settings.profiles[0].desk
