"""Lists as CSV files that a spreadsheet opens without running or rewriting anyone's text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import reduce

from fastapi import Response

from bubblewatch.schemas.nightly import MissedBubble

# What a spreadsheet would run as a formula, also after blanks and in the wide forms of East Asian scripts.
_FORMULA = r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]"
# What it would turn into something else: 0700, 1.10, 12E5, a long number, 3/4, MAR26, TRUE.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = (
    rf"(?![1-9]\d{{0,10}}$)\s*(?:[\d.,:/%$ -]*\d[\d.,:/%$ -]*(?:e[+-]?\d+)?|{_MONTH}[ /-]?\d+|true|false)$"
)
_NEEDS_GUARD = re.compile(f"{_FORMULA}|{_VALUE}", re.IGNORECASE)

_RISK = "volatility drawdown value_at_risk expected_shortfall sharpe as_index epm required_capital"
_EPISODE = (
    "symbol bar kind severity run_up peak_run_up levels started_at opened_at peak_at peak_price ended_at "
    "outcome verdict.verdict verdict.evidence acknowledged.by acknowledged.note id"
)
RISK = [f"risk.{name}" for name in _RISK.split()]
SYMBOLS = [*("symbol", "bar", "desk", "state", "ts", "last_price", "bars", "proximity"), *RISK, "marks.held"]
_QUOTE = [
    "last_tick=quote.price",
    "last_tick_at=quote.ts",
    "day_change=quote.change",
    "day_since=quote.since",
]
_MOVE = ["move=leading.run_up", "move_since=leading.started_at", "suspected_split=leading.suspected_split"]
_MARKS = ["marks.stale_since", "marks.watched", "muted_until=marks.muted.until"]
SYMBOLS += ["shown_state", *_MOVE, *_QUOTE, "levels", *_MARKS]
SYMBOLS_AS_SHOWN = [
    *("symbol", "bar", "desk", "state=shown_state", *_MOVE, *_QUOTE, "levels"),
    *(*RISK, "proximity", "last_bar_at=ts", "marks.held", *_MARKS),
]
CELLS = [*("symbol", "bar", "desk"), *_QUOTE, *("kind", "run_up", "drawdown", "levels", "event", "held")]
CELLS += ["stale_since", "suspected_split", "story"]
_JUDGED = ("symbol", "bar", "verdict", "pvalue", "qvalue", "reason", "first", "last", "judged_at")
EPISODE_VERDICTS = [*_JUDGED, "kind", "direction", "evidence", "opened_at", "refined_start", "episode"]
SYMBOL_VERDICTS = [*_JUDGED, "missed"]
_EPISODES = _EPISODE.split()
_CASE = ("case.status", "case.owner", "case.outcome", "case.notes")
STORIES = [*_EPISODES[:3], "grade", *_EPISODES[3:], "marks.held", "change", "direction", *_CASE]
_CONTEXT = ["group=context.group", "group_move=context.group_move", "against_group=context.verdict"]
STORIES += [*_QUOTE, *_MARKS, "suspected_split", *_CONTEXT]
EPISODES = [*_EPISODES, "story", "suspected_split"]
ALERTS = [*("ts", "symbol", "bar", "desk", "kind", "severity", "price", "run_up", "message"), *RISK, "id"]
RECORD = ["raised_at", "delivered_at", "delivery"]
ALERTS += [*RECORD, "from_history", "story.id", "story.change", "peak_run_up"]
ALERTS += ["day_move", "usual_days", "volume_ratio", *_CONTEXT]
AUDIT = [
    "at",
    "action",
    "symbol",
    "book",
    "by",
    "detail",
    "note",
    "episode",
    "until",
    "owner",
    "status",
    "outcome",
]


def as_text(text: str) -> str:
    """A leading apostrophe is how spreadsheets mark text."""
    return f"'{text}" if _NEEDS_GUARD.match(text[:400]) or text.lstrip()[:1] in tuple("=+-@") else text


def spreadsheet(name: str, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> Response:
    """With a byte-order mark, without which Excel does not read it as UTF-8."""
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(headings)
    writer.writerows(map(_cell, row) for row in rows)
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(content.getvalue().encode("utf-8-sig", "replace"), media_type="text/csv", headers=headers)


def records(name: str, columns: Sequence[str], items: Iterable[object]) -> Response:
    """A column is a path of attributes, and is empty where the path ends early. `name=path` names it."""

    def follow(item: object, path: list[str]) -> object:
        return reduce(lambda value, step: None if value is None else getattr(value, step), path, item)

    paths = [column.rpartition("=")[2].split(".") for column in columns]
    headings = [re.sub(r"^(risk|marks|verdict)\.|=.*", "", column).replace(".", "_") for column in columns]
    return spreadsheet(name, headings, ([follow(item, path) for path in paths] for item in items))


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, MissedBubble):
        return f"{value.direction}:{_cell(value.start)}/{_cell(value.end)}"
    if isinstance(value, tuple):
        value = " ".join(it if isinstance(it, str) else str(_cell(it)) for it in value)
    return as_text(value) if isinstance(value, str) else value
