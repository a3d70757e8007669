"""Scenarios as users write them, and the crises that are known by name."""

import re
from collections.abc import Iterable
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple, TypeAlias

from bubblewatch.engine.errors import InputError


class Window(NamedTuple):
    """From the close of `start` to that of `end`. A known crisis has the S&P 500's move in it."""

    name: str
    title: str
    start: date
    end: date
    index_move: float | None = None


class Move(NamedTuple):
    """Each symbol's relative change. Unless they move `alone`, the rest of the book follows."""

    name: str
    moves: tuple[tuple[str, float], ...]
    alone: bool


class Worst(NamedTuple):
    """The book's own worst window of so many calendar days."""

    name: str
    days: int


Request: TypeAlias = Window | Move | Worst

CRISES = {
    name: Window(name, title, date.fromisoformat(start), date.fromisoformat(end), move)
    for name, title, start, end, move in (
        ("black-monday", "Black Monday, 1987", "1987-10-13", "1987-10-19", -0.2851),
        ("ltcm", "Russia and LTCM, 1998", "1998-07-17", "1998-08-31", -0.1934),
        ("dotcom", "The dot-com bust, 2000 to 2002", "2000-03-24", "2002-10-09", -0.4915),
        ("september-11", "September 11, 2001", "2001-09-10", "2001-09-21", -0.1160),
        ("financial-crisis", "The financial crisis, 2007 to 2009", "2007-10-09", "2009-03-09", -0.5678),
        ("lehman", "After Lehman, 2008", "2008-09-12", "2008-11-20", -0.3989),
        ("euro-crisis", "The euro crisis, 2011", "2011-07-22", "2011-10-03", -0.1827),
        ("china-2015", "China devalues, 2015", "2015-08-17", "2015-08-25", -0.1117),
        ("late-2018", "Late 2018", "2018-09-20", "2018-12-24", -0.1978),
        ("covid", "Covid, March 2020", "2020-02-19", "2020-03-23", -0.3392),
        ("rates-2022", "Rising rates, 2022", "2022-01-03", "2022-10-12", -0.2543),
        ("tariffs-2025", "Tariffs, 2025", "2025-02-19", "2025-04-08", -0.1890),
    )
}
WORST = {f"worst-{it}": Worst(f"worst-{it}", days) for it, days in (("day", 1), ("week", 7), ("month", 30))}
STANDARD = ("covid", "lehman", "rates-2022", "worst")
POSITIONS_LISTED = 10  # of a scenario, where not all are
_YEARS = {"1987": "black-monday", "2008": "lehman", "2020": "covid", "2022": "rates-2022"}
_NAMED: dict[str, tuple[Request, ...]] = {
    **{name: (it,) for name, it in (CRISES | WORST).items()},
    "crises": tuple(CRISES.values()),
    "worst": tuple(WORST.values()),
}
_MOVE = re.compile(r"(.+)=\s*([-+−]?(?:\d+\.?\d*|\.\d+))\s*%")
_LARGEST_RISE = 100.0


def read_requests(texts: Iterable[str]) -> tuple[Request, ...]:
    """Each once, in the order given.

    >>> [it.name for it in read_requests(["2020", "SPY=-20%", "worst-day"])]
    ['covid', 'SPY=-20%', 'worst-day']
    """
    return tuple(dict.fromkeys(request for text in texts for request in _read(text.strip())))


def _read(text: str) -> tuple[Request, ...]:
    if found := _NAMED.get(_YEARS.get(text, text.lower())):
        return found
    if "=" in text:
        return (_move(text),)
    if ".." in text:
        return (_window(text),)
    near = [name for name in _NAMED if text and text.lower() in name] or get_close_matches(
        text.lower(), _NAMED
    )
    raise InputError(
        f"there is no scenario {text!r:.80}{f' (did you mean {near[0]}?)' if near else ''}. Give a window such as "
        f"2020-02-19..2020-03-23, a move such as SPY=-20%, or one of {', '.join(_NAMED)}"
    )


def _window(text: str) -> Window:
    try:
        start, end = (date.fromisoformat(it.strip()) for it in text.split(".."))
    except ValueError:
        raise InputError(f"a window is two dates, such as 2020-02-19..2020-03-23, not {text!r:.80}") from None
    if end <= start:
        raise InputError(
            f"the window {text} runs from one day's close to a later day's, so it must end later"
        )
    known = next((it for it in CRISES.values() if (it.start, it.end) == (start, end)), None)
    return known._replace(name=text) if known else Window(text, text, start, end)


def _move(text: str) -> Move:
    alone, moves = text.lower().endswith(" alone"), dict[str, float]()
    for part in (text[: -len(" alone")] if alone else text).split(","):
        if not (found := _MOVE.fullmatch(part.strip())):
            raise InputError(f"a move is a symbol and a percentage, such as SPY=-20%, not {part!r:.80}")
        symbol, move = found[1].strip(), float(found[2].replace("−", "-")) / 100
        if symbol in moves:
            raise InputError(f"{text!r:.80} moves {symbol} twice")
        if not -1 <= move <= _LARGEST_RISE:
            raise InputError(f"the move of {symbol} must lie between -100% and {_LARGEST_RISE:,.0%}")
        if move == -1 and not alone:
            raise InputError(f"a fall to nothing cannot be carried to the rest: write '{symbol}=-100% alone'")
        moves[symbol] = move
    return Move(text, tuple(moves.items()), alone)
