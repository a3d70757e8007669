"""What one cell of text looks like. The patterns serve both Python's and Arrow's regular expressions."""

import re
from enum import Enum, auto

from bubblewatch.batch.reading.cells.days import parse_day


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


DATA_KINDS = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_MISSING = """. .. ... - -- --- – — ? : null n/a n.a. na nan -nan nat none nil nd n/d n.d. k.a. <na> \\n
    missing #n/a #na #nv #n/d #n/b #value! #div/0! #ref! #num! #wert!
    #name? #null! … ‥ － ― n.v. n/v n.c. s/d н/д 无 なし 없음"""
_BLOOMBERG_MISSING = ("n/a", "field not applicable", "invalid security", "requesting data...", "history")
MISSING_WORDS = frozenset(["", *_MISSING.split(), *(f"#n/a {why}" for why in _BLOOMBERG_MISSING)])

CURRENCY = r"(?:US\$|R\$|[$€£¥₹₽₩]|USDT?|EUR|GBP|CHF|JPY|zł|kr\.?)"
SPACES = " \u00a0\u202f\u2009"
_DIGITS = rf"(?:[0-9]+(?:[.,'’][0-9]+|[{SPACES}][0-9]{{3}})*\.?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_INFINITY = r"[-+]?(?i:inf|infinity)"
_NUMBER = re.compile(
    rf"\(?[-+−–]?(?:{CURRENCY}\s?)?[-+−(]?{_DIGITS}-?\s?(?:[%kKMBT]|{CURRENCY})?\)?|{_INFINITY}"
)
CLOCK = (
    r"(?P<hour>[0-9]{1,2})[:h](?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]{0,9}))?)?"
    rf"[{SPACES}]?(?P<half>[ap]\.?m\.?)?(?: ?uhr)? ?"
    r"(?P<zone>[a-z]{0,4} ?(?:[-+][0-9]{1,2}(?::?[0-9]{2})?)?)"
)
DAY_AND_CLOCK = rf"^(?P<day>.*?[0-9.日일])(?:,? +(?:at |- )?|[t_]){CLOCK}$"
COMPACT_CLOCK = r"^([0-9]{8})[ t_-]([0-9]{2})([0-9]{2})([0-9]{2})[.,]?"
COMPACT_SPELLED = r"\1 \2:\3:\4."
_LONGEST = 64


def kind_of(cell: str) -> Kind:
    lower = cell.lower()
    if lower in MISSING_WORDS:
        return Kind.MISSING
    if len(cell) > _LONGEST:
        return Kind.TEXT
    if _NUMBER.fullmatch(cell):
        return Kind.DATE if cell.count(".") >= 2 and parse_day(cell) else Kind.NUMBER
    if re.fullmatch(CLOCK, lower):
        return Kind.CLOCK
    timed = re.match(DAY_AND_CLOCK, re.sub(COMPACT_CLOCK, COMPACT_SPELLED, lower))
    return Kind.DATE if parse_day(timed["day"] if timed else lower) else Kind.TEXT


def spell(value: object) -> str:
    """A workbook's or a JSON document's value as text that reads back the same."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # so that the point cannot be taken for a thousands mark
    return " ".join(str(value).split())
