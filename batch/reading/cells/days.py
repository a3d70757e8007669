"""The spellings of a calendar day, week, month, quarter or half-year. A period stands for its first day."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from bubblewatch.batch.reading.names import fold

DAY = 86_400 * 10**6  # in microseconds, as the reader keeps times
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro styczen stycznia января ocak",
    "february februar fevrier febrero febbraio februari fevereiro luty lutego февраля subat",
    "march marz maerz mrz mars marzo maart mrt marco marts marzec marca марта maret",
    "april avril abril aprile kwiecien kwietnia апреля nisan",
    "may mai mayo maggio mei maio maja мая mayis",
    "june juni juin junio giugno junho czerwiec czerwca июня haziran",
    "july juli juillet julio luglio julho lipiec lipca июля temmuz",
    "augustus augusti aout agosto sierpien sierpnia августа agustos agustus",
    "september septembre septiembre settembre setembro wrzesien wrzesnia сентября eylul",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika октября ekim",
    "november novembre noviembre novembro listopada ноября kasim",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia декабря aralik",
)
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag
    freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves
    viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag
    donderdag vrijdag zaterdag zondag"""
_FILLERS = frozenset(("st", "nd", "rd", "th", "er", "de", "del", "of"))
_TRIPLE = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})\.?")
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/.:]| ?m|-m|[年년] ?)(\d{1,2})(?:[月월](?: ?(\d{1,2})[日일])?)?|(\d{4})(\d\d)(\d\d)"
)
_MONTH_FIRST = re.compile(r"(\d{1,2})[-/.](\d{4})")
_PART_OF_YEAR = re.compile(r"(\d{4})[-_/:. ]?[qth]([1-4])|[qth]([1-4])[-_/:. ]?(\d{4})|([1-4])[qh] ?(\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)")


class Day(NamedTuple):
    """Three numbers and their order: `ymd`, or as written and still to be settled (`open`, `dotted`)."""

    first: int
    second: int
    third: int
    order: str = "ymd"
    span: str = "D"  # of the period that begins on this day, as pandas writes it


def month_number(word: str) -> int | None:
    folded = fold(word)
    found = [n for n, names in enumerate(_MONTHS, 1) if len(folded) >= 3 and f" {folded}" in f" {names}"]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=4096)
def parse_day(text: str) -> Day | None:
    """`text` is in lower case. The result has the shape of a day, but may be the 31st of February."""
    if found := _TRIPLE.fullmatch(text):
        first, mark, second, third = found.groups()
        if len(first) == 4 and len(third) <= 2:
            return Day(int(first), int(second), int(third))
        if len(first) == 3 and first[0] == "1" and mark == "/" and len(third) <= 2:  # Taiwan counts from 1912
            return Day(int(first) + 1911, int(second), int(third))
        if len(first) <= 2 and len(third) >= 2:
            return Day(int(first), int(second), int(third), "dotted" if mark == "." else "open")
        return None
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, *day = (int(part) for part in found.groups() if part)
        return Day(year, month, day[0]) if day else Day(year, month, 1, span="M")
    if found := _MONTH_FIRST.fullmatch(text):
        return Day(int(found[2]), int(found[1]), 1, span="M")
    if found := _PART_OF_YEAR.fullmatch(text):
        part, year = sorted(int(part) for part in found.groups() if part)
        return Day(year, 6 * part - 5, 1, span="2Q") if "h" in text else Day(year, 3 * part - 2, 1, span="Q")
    if found := _WEEK.fullmatch(text):
        with suppress(ValueError):
            return Day(*date.fromisocalendar(int(found[1]), int(found[2]), 1).timetuple()[:3])
    return _with_month_name(text)


def parse_period(label: object) -> pd.Period | None:
    """The period of a label that can be read alone, as 01/02/2020, Jan-15 and the number 2020.1 cannot."""
    text = str(label).strip().lower()
    day = None if text.replace(".", "", 1).isdigit() else parse_day(text)
    with suppress(ValueError):
        return pd.Period(date(*day[:3]), day.span) if day and day.order == "ymd" and day.first > 99 else None
    return None


def _with_month_name(text: str) -> Day | None:
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    if len(words) == 2 and len(words[0]) >= 2 and f" {fold(words[0])}" in f" {_WEEKDAYS}":
        del words[0]
    if len(words) != 1 or len(numbers) not in (1, 2) or (month := month_number(words[0])) is None:
        return None
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    if len(year) not in (2, 4) or (day and len(day[0]) > 2):
        return None
    if len(year) == 2 and not day and not re.search(r"\w\.?(-| ?')\d\d$", text):
        return None  # Jan-15 is how spreadsheets show a month, but 15-Jan and Jan 15 are days with no year
    return Day(int(year), month, int(day[0]) if day else 1, span="D" if day else "M")
