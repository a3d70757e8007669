"""The cells of a statement: tickers, amounts with their currency, and days."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from bubblewatch.batch.reading.cells.days import Day, parse_day
from bubblewatch.batch.reading.cells.kinds import Kind, kind_of
from bubblewatch.batch.risk.positions.currencies import MARK, currency_of

_TICKER = re.compile(r"[/^.$-]?[A-Z0-9][A-Z0-9&._:=/!*-]*(?: [A-Z]{1,2}(?: (?i:equity))?|:[a-z]{4})?")
_AMOUNT = re.compile(
    rf"([-+−–(]?)\s?({MARK})?\s?([-+−(]?[.,]?[0-9][0-9.,'’\s]*?(?:[eE][-+]?[0-9]+)?[kKMB]?\)?-?)\s?"
    rf"({MARK}|p|%|(?i:st(?:k|ck|ück)?\.?|shares?|sh|units?))?(\)?)"
)
_CASH = re.compile(
    r"[\W_]*(([a-z]{3}|core|total|ending|net|available|uninvested|settled|margin)\W+)?"
    r"(cash|cash(?! (america|converters))\W.*|f?cash_?[a-z]{3}|pending activity|[a-z]{3} curncy"
    r"|margin (loan|balance|debit)|(debit|credit) balance|overdraft"
    r"|us dollars?|sweep.*|money accounts?|bargeld|barbestand|kontostand|guthaben|liquidit[äé]\w*|espèces"
    r"|efectivo|现金|現金)\W*",
    re.I,
)
_DAY = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?<!\d)(?:19|20)\d{6}(?!\d)"
    r"|\d\d?[- ][^\W\d]{3,9}[- ,]+(?:\d{4}|\d\d)|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
)


def is_ticker(cell: str) -> bool:
    """Written as a ticker or a security's code is, and not as a name."""
    return bool(_TICKER.fullmatch(cell)) and cell_kind(cell) is not Kind.DATE


def names_cash(label: str) -> bool:
    return bool(_CASH.fullmatch(label))


def may_be_ticker(cell: str) -> bool:
    """People also type tickers in lower case."""
    return is_ticker(cell.upper() if cell.islower() else cell)


@lru_cache(maxsize=65_536)
def amount_and_mark(cell: str) -> tuple[str, str]:
    """The number as it is written, and its currency or `%` if it has one."""
    if re.fullmatch(r"[0-9][0-9.]*S", cell):  # shares that were surrendered
        return f"-{cell[:-1]}", ""
    if booked := re.fullmatch(r"(.*[.,]\d\d) ?(DR|CR)", cell):  # a debit or a credit
        amount, mark = amount_and_mark(booked[1])
        return "-" * (booked[2] == "DR") + amount, mark
    found = _AMOUNT.fullmatch(cell)
    if found is None:
        return cell, ""
    mark = found[2] or found[4] or ""
    return found[1] + found[3] + found[5], mark if mark == "%" else currency_of(mark)


@lru_cache(maxsize=65_536)
def cell_kind(cell: str) -> Kind:
    kind = kind_of(amount_and_mark(cell)[0])
    return Kind.TEXT if cell.isalpha() and cell.isupper() and kind is Kind.NUMBER else kind  # the ticker INF


def possible_days(text: str) -> list[date]:
    """The day that a text names: none, one, or with the month first and then with the day first."""
    if re.fullmatch(r"[3-5]\d{4}", text):  # as a spreadsheet counts days
        return [date(1899, 12, 30) + timedelta(int(text))]
    for found in _DAY.findall(text):
        if (day := parse_day(found.lower())) and (days := _readings(day)):
            return days
    return []


def _readings(day: Day) -> list[date]:
    first, second, third = day[:3]
    orders = {
        "ymd": [(first, second, third)],
        "dotted": [(third, second, first)],
        "open": [(third, first, second), (third, second, first)],
    }
    days = []
    for year, month, number in orders[day.order]:
        with suppress(ValueError):
            days.append(date(year + 2000 * (year < 100), month, number))
    return list(dict.fromkeys(days))


def days_of(cells: Sequence[str], date_format: str | None) -> list[date | None]:
    """A column's days. If day and month could be either way round, the way that puts them in order wins.

    Failing that, slashes are taken to be American.
    """
    possible = list(map(possible_days, cells))
    ways = [[days[way] if days else None for days in possible] for way in (0, -1)]
    if date_format in ("mdy", "dmy"):
        return ways[date_format == "dmy"]
    for cell, days in zip(cells, possible, strict=True):
        if len(days) == 1 and days[0].day > 12 and (first := re.match(r"(\d\d?)[-/]\d", cell)):
            return ways[int(first[1]) > 12]
    known = [list(filter(None, way)) for way in ways]
    month_first, day_first = (days in (sorted(days), sorted(days, reverse=True)) for days in known)
    return ways[day_first if day_first != month_first else not any("/" in cell for cell in cells)]
