"""What column names mean, as names.toml lists them, and finding a column by name."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from importlib.resources import files

from bubblewatch.engine.errors import InputError


class Role(Enum):
    DATE = auto()
    TIME = auto()  # a time of day or a whole timestamp
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    SYMBOL = auto()
    SECURITY_CODE = auto()
    LABEL = auto()  # may name a series, or may be a trade's number or a remark
    ADJUSTED = auto()
    PRICE = auto()
    MID = auto()
    BID = auto()
    ASK = auto()
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    VOLUME = auto()
    RETURN = auto()
    VALUE = auto()  # says nothing of what the series is
    COUNTER = auto()


_NAMES = tomllib.loads(files(__package__).joinpath("names.toml").read_text(encoding="utf-8"))
# A unit, or the number that Alpha Vantage puts before a name.
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?<=\w)[ _](in )?(usd|eur|gbp|chf|jpy|utc)$|^\d[ab]?\. ", re.I)
_UNACCENTED = str.maketrans("ıłđø", "ildo")  # letters that Unicode does not take apart


def fold(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold()))).translate(_UNACCENTED)


_RANKS = {fold(w): rank for rank, words in enumerate(_NAMES["prices"]["lesser"], 1) for w in words.split()}
_ROLES = {fold(word): Role[name] for name, words in _NAMES["roles"].items() for word in words.split()}
_ROLES |= dict.fromkeys(_RANKS, Role.PRICE)
_SIZES, _LESSER_VOLUMES = (_NAMES["volumes"][name].split() for name in ("sizes", "lesser"))
QUALIFIERS = frozenset(_NAMES["symbols"]["qualifiers"].split())


def _word(name: str) -> str:
    return fold(name) if fold(name) in _ROLES else fold(_UNIT.sub("", unicodedata.normalize("NFKC", name)))


@lru_cache(maxsize=4096)
def role(name: str) -> Role | None:
    meaning = _ROLES.get(_word(name))
    return None if "%" in name and meaning is not Role.RETURN else meaning  # "Price %" is a change


def price_rank(name: str) -> int:
    """Of several prices in a file, the lowest is the one to take: a close comes before a last trade."""
    return _RANKS.get(_word(name), 0)


def volume_rank(name: str) -> int | None:
    """Of several columns that could hold the amount traded, the lowest is the one to take. None for others."""
    if role(name) is Role.VOLUME:
        return 2 if _word(name) in _LESSER_VOLUMES else 0
    return 1 if fold(_UNIT.sub("", name)) in _SIZES else None


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case, in the width of their letters, or in spaces."""
    groups: dict[str, list[str]] = {}
    for name in names:
        key = re.sub(
            r"[\s\u00ad\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", name).casefold()
        )
        groups.setdefault(key, []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def quote(text: object) -> str:
    """A cell or a name for a message, cut short if it is long."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more


def matches(names: Sequence[str], wanted: str) -> list[str]:
    """The closest class of matches: exact, else but for case, else but for accents and punctuation."""
    return (
        [name for name in names if name == wanted]
        or [name for name in names if name.casefold() == wanted.strip().casefold()]
        or [name for name in names if fold(name) == fold(wanted) != ""]
    )


def find_column(columns: Iterable[object], wanted: str, *, flag: str = "") -> str:
    """The column called `wanted`, ignoring case, accents and punctuation if none matches exactly.

    `flag` is the option that asked for it, to be named in the error.
    """
    return find_name([str(column) for column in columns], wanted, "column", flag)


def find_name(names: Sequence[str], wanted: str, noun: str, flag: str) -> str:
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    asked = f" for {flag}" if flag else ""
    if found:
        raise InputError(f"the {noun} {quote(wanted)}{asked} could be any of {listing(found)}")
    near = difflib.get_close_matches(wanted, names, n=1)
    hint = f" (did you mean {quote(near[0])}?)" if near else ""
    raise InputError(f"no {noun} {quote(wanted)}{asked}{hint}; there are {listing(names, 30)}")
