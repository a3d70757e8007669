"""The morning report of a book: what needs a decision comes first, and the whole book last."""

from collections.abc import Iterable, Iterator, Sequence

from bubblewatch.engine.kinds import KINDS
from bubblewatch.engine.risk.books.wording import named
from bubblewatch.schemas.books import Book, Breakdown, Performance, PositionFigures
from bubblewatch.schemas.reports.parts import (
    MorningReport,
    ReportSection,
    in_words,
    money,
    number,
    percent,
    sentence,
    tables,
)
from bubblewatch.schemas.reports.scenarios import limit_cells, scenario_section, what_if_section
from bubblewatch.schemas.stress import Scenario, WhatIf

_LARGEST = 5
_LARGEST_IN_A_MESSAGE = 3
_PROFITS = ("day_pnl", "unrealised_pnl")


def morning_report(
    book: Book, scenarios: Sequence[Scenario], past: Performance | None = None, what_if: WhatIf | None = None
) -> MorningReport:
    """`book` has its positions. Only the service knows its `past`."""
    breaches = sum(limit.breached for limit in book.limits)
    unchecked = sum(limit.state == "unknown" and not limit.breached for limit in book.limits)
    headline = (
        f"{breaches} limit{'s' * (breaches > 1)} in breach, " * bool(breaches)
        + f"{unchecked} limit{'s' * (unchecked > 1)} not checked, " * bool(unchecked)
        + f"day {_said(book, 'day_pnl')}, net asset value {in_words(book.nav, book.currency)}"
        + f", leaving out {book.unvalued:,} position{'s' * (book.unvalued > 1)}" * bool(book.unvalued)
    )
    sections = [
        _limits(book),
        what_if and what_if_section(what_if),
        _value(book, past),
        _risk(book),
        scenario_section(scenarios, book.currency),
        _contributors(book),
        _episodes(book),
        _cautions(book),
        _positions(book),
        *map(_breakdown, book.breakdowns),
    ]
    return MorningReport(book.name, headline, tuple(it for it in sections if it and (it.lines or it.tables)))


def _said(book: Book, name: str) -> str:
    return in_words(getattr(book, name), book.currency, book.shares.get(name), signed=name in _PROFITS)


def _row(book: Book, name: str, title: str) -> tuple[str, ...]:
    signed, other = name in _PROFITS, book.other_reading
    as_split = money(getattr(other, name), signed=signed) if hasattr(other, name) else ""
    return (
        title,
        money(getattr(book, name), signed=signed),
        percent(book.shares.get(name), signed=signed),
        as_split,
    )


def _figure_columns(book: Book) -> tuple[str, ...]:
    return "figure", f">{book.currency}", ">of NAV", ">if it is a split"


def _limits(book: Book) -> ReportSection:
    limits = sorted(book.limits, key=lambda it: (not it.breached, it.state == "within"))
    troubles = tuple(sentence(it.text) for it in limits if it.state != "within" or it.left_out)
    lines = troubles or ("Every limit is kept." if limits else "No limits are set for this book.",)
    if book.horizon > 1 and any(it.name in ("value_at_risk", "expected_shortfall") for it in limits):
        lines += ("Limits are on the risk of one bar.",)
    rows = [(it.name.replace("_", " "), *limit_cells(it)) for it in limits]
    is_alarm = any(it.breached for it in limits)
    table = tables(("limit on", ">figure", ">limit", "state"), rows)
    return ReportSection("Breaches" if is_alarm else "Limits", lines, table, troubles, is_alarm)


def _value(book: Book, past: Performance | None) -> ReportSection:
    rows = [_row(book, "nav", "net asset value"), _row(book, "day_pnl", "profit in the day")]
    periods = {"month": past.month, "year": past.year} if past and book.day else {}
    known = {name: it for name, it in periods.items() if it}
    rows += [
        (f"profit in the {name}", money(it.pnl, signed=True), percent(it.share, signed=True), "")
        for name, it in known.items()
    ]
    rows += [_row(book, "unrealised_pnl", "profit since purchase")] * (book.unrealised_pnl is not None)
    rows += [_row(book, "value", "value, with futures at full value")] * (
        money(book.value) != money(book.nav)
    )
    rows += [_row(book, f"{side}_exposure", f"{side} exposure") for side in ("gross", "net")]
    lines, gist = [], []
    if book.as_of:
        when = f"{book.as_of:%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
        since = f" The day counts from the close of {book.day_pnl_since}." * bool(book.day_pnl_since)
        lines.append(f"Prices to {when}.{since}")
    if past and book.day and known:
        first = past.curve[0].day
        profits = (
            f"{name} {in_words(it.pnl, book.currency, it.share, signed=True)}" for name, it in known.items()
        )
        is_young = first.year == book.day.year
        gist.append(f"Profit to {book.day}: {', '.join(profits)}" + f", recorded since {first}" * is_young)
        lines += [f"Profits are recorded since {first}."] * is_young
    gist.append(f"Exposure: gross {_said(book, 'gross_exposure')}, net {_said(book, 'net_exposure')}")
    table = tables(_figure_columns(book), rows)
    return ReportSection(
        "Net asset value and the day", (" ".join(lines),) * bool(lines), table, tuple(gist), is_narrow=True
    )


def _risk(book: Book) -> ReportSection:
    ahead = f"{book.bar} bar" if book.horizon == 1 else f"{book.horizon} bars of {book.bar}"
    about = f"Risk of the next {ahead} at {100 * book.var_level:g}%"
    names = ("value_at_risk", "expected_shortfall", "volatility", "drawdown")
    line = about + (
        f", from {book.observations} returns to {book.risk_as_of:%Y-%m-%d}." if book.risk_as_of else "."
    )
    if book.beta_exposure is not None:
        beta = "" if book.beta is None else f", a beta of {book.beta:.2f}"
        line += f" The book moves as {money(book.beta_exposure)} of {book.benchmark} would{beta}."
    line += " The drawdown is of today's holdings, and its share is of their peak." * bool(book.drawdown)
    gist = (
        f"{about}: value at risk {_said(book, 'value_at_risk')}, "
        f"expected shortfall {_said(book, 'expected_shortfall')}"
    )
    rows = [_row(book, name, name.replace("_", " ")) for name in names]
    lines = (line, unmeasured_warning(book)) if book.unmeasured else (line,)
    return ReportSection("Risk", lines, tables(_figure_columns(book), rows), (gist,), is_narrow=True)


def unmeasured_warning(book: Book) -> str:
    count = len(book.unmeasured)
    allowance = f" Allow {money(book.allowance)} more value at risk for those that have a price."
    return (
        f"The risk figures of {book.name} leave out {count:,} position{'s' * (count > 1)}, whose risk is unknown, "
        f"not zero.{allowance if book.allowance else ''}"
    )


def _contributors(book: Book) -> ReportSection:
    def largest(name: str, *, signed: bool) -> list[tuple[str, str]]:
        amounts = [(it.symbol, amount) for it in book.positions if (amount := getattr(it, name))]
        amounts.sort(key=lambda pair: -abs(pair[1]))
        return [(symbol, money(amount, signed=signed)) for symbol, amount in amounts[:_LARGEST]]

    lists = {
        "the day": largest("day_pnl", signed=True),
        "the value at risk": largest("value_at_risk", signed=False),
    }
    gist = [
        f"Largest in {what}: "
        + ", ".join(f"{symbol} {amount} {book.currency}" for symbol, amount in rows[:_LARGEST_IN_A_MESSAGE])
        for what, rows in lists.items()
        if rows
    ]
    shown = tuple(
        it for what, rows in lists.items() for it in tables((f"to {what}", f">{book.currency}"), rows)
    )
    return ReportSection("Largest contributors", (), shown, tuple(gist))


def _reversals(book: Book) -> Iterator[str]:
    for runs, loss in (("run-ups", book.runup_reversal_loss), ("sell-offs", book.selloff_reversal_loss)):
        if loss:
            outcome = f"{'gain' if loss < 0 else 'lose'} {in_words(abs(loss), book.currency)}"
            yield f"If the {runs} went back to where they began, the book would {outcome}"


def _episodes(book: Book) -> ReportSection:
    if not book.episodes:
        return ReportSection("Held in episodes", ("No position that has a value is in an open episode.",))
    held = [it for it in book.positions if it.episodes]
    gist = [f"In an open episode: {book.episode_share or 0:.1%} of the gross exposure"] * bool(held)
    gist += _reversals(book)
    rows = [
        (
            _episode_names([kind.kind]),
            named([it.symbol for it in held if kind.kind in it.episodes]) or "only through options",
            money(kind.long),
            money(kind.short),
            money(-kind.reversal_loss, signed=True),
        )
        for kind in book.episodes
    ]
    table = tables(("episode", "positions", ">long", ">short", ">profit on reversal"), rows)
    return ReportSection("Held in episodes", (" ".join(map(sentence, gist)),), table, tuple(gist))


def _episode_names(kinds: Iterable[str]) -> str:
    return ", ".join(KINDS[kind].title.lower() for kind in kinds)


def _cautions(book: Book) -> ReportSection:
    """A message has the book's notes beside it, so they are not in the gist."""
    rows = [
        (it.symbol, number(it.quantity), money(it.value), money(it.allowance), it.reason or "")
        for it in book.unmeasured
    ]
    table = tables(("not measured", ">quantity", ">value", ">allowance", "because"), rows)
    gist = (f"Not in the risk figures: {named([it.symbol for it in book.unmeasured])}",) * bool(rows)
    return ReportSection("Cautions", book.notes, table, gist)


def _positions(book: Book) -> ReportSection:
    def row(it: PositionFigures) -> tuple[str, ...]:
        size = number(it.quantity) + f" × {number(it.multiplier)}" * (it.multiplier != 1)
        price = number(it.price) + f" {it.currency}" * (it.currency != book.currency)
        remarks = [
            _episode_names(it.episodes),
            "not measured" * bool(it.problem),
            "" if it.delta_exposure is None else f"delta {money(it.delta_exposure)}",
        ]
        return (
            it.symbol,
            size,
            "" if it.kind == "cash" else price,
            money(it.value),
            percent(it.weight),
            money(it.day_pnl, signed=True),
            money(it.value_at_risk),
            money(it.expected_shortfall),
            ", ".join(filter(None, remarks)),
        )

    columns = (
        "symbol",
        ">quantity",
        ">price",
        ">value",
        ">weight",
        ">day",
        ">value at risk",
        ">shortfall",
        "note",
    )
    positions = sorted(book.positions, key=lambda it: -abs(it.value or 0.0))
    line = "The risk is each position's contribution. They sum to the book's, and a hedge's is negative."
    return ReportSection("All positions", (line,), tables(columns, map(row, positions)))


def _breakdown(breakdown: Breakdown) -> ReportSection:
    rows = [
        (
            it.name or "none given",
            number(it.positions),
            money(it.gross_exposure),
            money(it.value),
            percent(it.weight),
            money(it.day_pnl, signed=True),
            money(it.value_at_risk),
        )
        for it in breakdown.groups
    ]
    columns = (breakdown.column.lstrip(">"), ">positions", ">gross exposure", ">value", ">weight", ">day")
    return ReportSection(f"By {breakdown.column}", (), tables((*columns, ">value at risk"), rows))
