"""A book's scenarios, and a what-if, as sections of its report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from bubblewatch.engine.risk.books.wording import named
from bubblewatch.engine.risk.stress.requests import POSITIONS_LISTED
from bubblewatch.schemas.books import Book, Limit
from bubblewatch.schemas.reports.parts import (
    UNKNOWN,
    ReportSection,
    in_words,
    money,
    number,
    percent,
    sentence,
    tables,
)
from bubblewatch.schemas.stress import Scenario, WhatIf

_LOSSES_NAMED = 2
_NAMED_IN_A_MESSAGE = 3
_MOST_NAMED = 20
_STATES = {"within": "within", "over": "BREACHED", "held_open": "BREACH OPEN", "unknown": "not checked"}
_COMPARED = {
    "nav": "net asset value",
    "gross_exposure": "gross exposure",
    "net_exposure": "net exposure",
    "beta_exposure": "exposure to the benchmark",
    "value_at_risk": "value at risk",
    "expected_shortfall": "expected shortfall",
    "allowance": "allowance for what is not measured",
    "runup_reversal_loss": "loss if run-ups reverse",
    "selloff_reversal_loss": "loss if sell-offs reverse",
}


def scenario_remarks(scenarios: Sequence[Scenario], currency: str) -> Iterator[str]:
    """What their figures rest on, and what they lack."""
    resting: dict[str, list[str]] = defaultdict(list)
    for it in scenarios:
        if it.reason:
            yield f"{it.title}: no figure, since {it.reason}"
        elif it.stand_ins:
            resting[_stand_ins(it, _MOST_NAMED)].append(f"{it.title} ({_their_part(it, currency)})")
    for which, where in resting.items():
        yield f"{which} in: {'; '.join(where)}"
    titles = defaultdict(list)
    for it in scenarios:
        for note in it.notes:
            titles[note].append(it.title)
    for note, of in titles.items():
        yield note if len(of) == len(scenarios) else f"{'; '.join(of)}: {note}"
    if scenarios and scenarios[0].left_out:
        yield f"Left out of every scenario, as they cannot be priced: {named(scenarios[0].left_out)}"


def _stand_ins(scenario: Scenario, most: int) -> str:
    which = "every position" if scenario.all_stand_ins else named(scenario.stand_ins, most)
    return f"stand-ins for {which}"


def _their_part(scenario: Scenario, currency: str) -> str:
    """A share means little where they gain and the book loses, or the other way round."""
    share, amount = scenario.stand_in_share, in_words(scenario.stand_in_pnl, currency, signed=True)
    whole = "loss" if (scenario.pnl or 0.0) < 0 else "profit"
    part = f"{share:z.0%} of the {whole}" if share is not None and 0 <= round(share, 2) <= 1 else amount
    return part if scenario.index_move is None else f"{part}, from the S&P 500's {scenario.index_move:+.1%}"


def _largest_losses(scenario: Scenario) -> str:
    losing = [it for it in scenario.positions[:POSITIONS_LISTED] if it.pnl < 0]
    return ", ".join(f"{it.symbol} {money(it.pnl)}" for it in losing[:_LOSSES_NAMED])


def scenario_section(scenarios: Sequence[Scenario], currency: str) -> ReportSection:
    rows = [
        (
            it.title,
            str(it.start or ""),
            str(it.end or ""),
            money(it.pnl, signed=True),
            percent(it.share, signed=True),
            _largest_losses(it),
        )
        for it in scenarios
    ]
    gist = [
        f"{it.title}: {in_words(it.pnl, currency, it.share, signed=True)}"
        + (
            f"; {_stand_ins(it, _NAMED_IN_A_MESSAGE)} make {_their_part(it, currency)}"
            if it.stand_ins
            else ""
        )
        for it in scenarios
        if it.pnl is not None
    ]
    return ReportSection(
        "Scenarios",
        tuple(map(sentence, scenario_remarks(scenarios, currency))),
        tables(("scenario", ">from", ">to", ">profit", ">of NAV", "largest losses"), rows),
        tuple(gist),
    )


def limit_cells(limit: Limit) -> tuple[str, str, str]:
    """Its figure, its bound and its state."""
    shown = percent if limit.is_share else money
    return shown(limit.figure) or UNKNOWN, shown(limit.limit), _STATES[limit.state]


def what_if_section(what_if: WhatIf) -> ReportSection:
    before, after = what_if.before, what_if.after
    pairs = [(title, getattr(before, name), getattr(after, name)) for name, title in _COMPARED.items()]
    pairs = [(_with_horizon(title, before), old, new) for title, old, new in pairs if old or new]
    pairs += [
        (f"profit in: {old.title}", old.pnl, new.pnl)
        for old, new in zip(what_if.scenarios_before, what_if.scenarios_after, strict=True)
    ]
    figures = [
        (title, money(old), money(new), money(None if old is None or new is None else new - old, signed=True))
        for title, old, new in pairs
    ]
    limits = []
    for old, new in zip(before.limits, after.limits, strict=True):
        (was, bound, _), (now, _, state) = limit_cells(old), limit_cells(new)
        change = "" if old.breached == new.breached else " now"
        limits.append((old.name.replace("_", " "), bound, was, now, state + change))
    trades = [(it.symbol, number(it.before), number(it.after)) for it in what_if.trades]
    lines = ["Nothing is traded or stored." if trades else "The positions are the same."]
    lines += [sentence(f"afterwards, {it.text}") for it in after.limits if it.state != "within"]
    lines += [note for note in after.notes if note not in before.notes]
    known = {it.symbol for it in before.unmeasured}
    lines += [
        f"{it.symbol} is not in the risk figures: {it.reason}."
        for it in after.unmeasured
        if it.symbol not in known
    ]
    return ReportSection(
        "What if",
        tuple(lines),
        tables(("quantity of", ">before", ">after"), trades)
        + tables(("limit on", ">limit", ">before", ">after", "state"), limits)
        + tables((f"in {before.currency}", ">before", ">after", ">change"), figures),
        is_alarm=any(it.breached for it in after.limits),
    )


def _with_horizon(title: str, book: Book) -> str:
    looks_ahead = book.horizon > 1 and title in ("value at risk", "expected shortfall")
    return f"{title}, {book.horizon} bars" if looks_ahead else title
