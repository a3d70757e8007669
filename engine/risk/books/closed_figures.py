"""The figures of a book that follow closed bars: its risk, its last bar's profit and its episodes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.numerics.rows import Flags, Floats, Integers
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.columns import Columns, by_holding
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS, Holding
from bubblewatch.engine.risk.books.joint_risk import JointRisk, Monitoring, allowances, joint_risk
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.measurable import mark_short, mark_stale, traded_periods
from bubblewatch.engine.risk.books.options import MODEL_LIMITS, Repriced
from bubblewatch.engine.risk.books.symbols import spellings
from bubblewatch.engine.risk.books.wording import named

POSITION_FIGURES = (
    "pnl",
    "value_at_risk",
    "expected_shortfall",
    "as_index",
    "beta",
    "allowance",
    "reversal_loss",
    "implied_volatility",
    "delta_exposure",
)
_MOST_NAMED = 20


@dataclass(frozen=True)
class ClosedFigures:
    """`book` has fields of `schemas.books.Book`, and `columns` the `POSITION_FIGURES`, with NaN for unknown."""

    period: int | None  # the last aligned bar, from which the value at risk looks ahead
    book: dict[str, Any]
    columns: dict[str, Floats]
    # By kind: the positions in one, and the loss on their reversal.
    episodes: dict[str, tuple[Integers, float]]
    notes: list[str]


def total(column: Floats) -> float | None:
    """Of what is known. None if nothing is."""
    known = column[~np.isnan(column)]
    return float(known.sum()) if len(known) else None


def closed_figures(
    held: Columns, market: Market, monitor: Monitoring, stale_bars: int, benchmark: str | None
) -> ClosedFigures:
    """Also gives a `problem` to each holding that cannot be measured."""
    holdings, traded = held.holdings, traded_periods(held)
    mark_stale(held, traded, market, stale_bars)
    mark_short(holdings)
    periods, joint, notes = _measure(held, market, monitor, benchmark)

    columns = {name: np.full(len(holdings), np.nan) for name in POSITION_FIGURES}
    measured = _has_no_problem(holdings)
    for name, contributions in joint.contributions.items():
        columns[name][measured] = contributions
    left_out = [holdings[i] for i in np.flatnonzero(~measured).tolist()]
    columns["allowance"][~measured] = np.array(allowances(left_out, holdings, monitor.var_level), float)
    if len(traded) > 1:
        columns["pnl"] = _last_gains(held, int(traded[-2]))
    episodes, by_direction = _episodes(holdings, columns["reversal_loss"])
    notes += _describe_options(held, columns)
    book = joint.figures | {
        "var_level": monitor.var_level,
        "risk_as_of": to_datetime(int(periods[-1])) if len(periods) else None,
        "pnl": total(columns["pnl"]),
        "allowance": total(columns["allowance"]) if left_out else 0.0,
        "reversal_loss": total(columns["reversal_loss"]) or 0.0,
        "runup_reversal_loss": by_direction["up"],
        "selloff_reversal_loss": by_direction["down"],
        "benchmark": benchmark,
    }
    return ClosedFigures(int(periods[-1]) if len(periods) else None, book, columns, episodes, notes)


def _has_no_problem(holdings: Sequence[Holding]) -> Flags:
    return np.array([holding.problem is None for holding in holdings], np.bool_)


def _measure(
    held: Columns, market: Market, monitor: Monitoring, benchmark: str | None
) -> tuple[Integers, JointRisk, list[str]]:
    """The aligned periods, the risk of the positions that have no problem, and what to say of the two."""
    holdings = held.holdings
    measured = held.where(_has_no_problem(holdings))
    periods, complete = align(measured.holdings)
    if len(periods) > FEWEST_RETURNS:
        names = [name for name in (spellings(benchmark) if benchmark else ()) if name in market.histories]
        joint = joint_risk(measured, periods, monitor, market.histories[names[0]] if names else None)
        notes = []
        if not complete.all():
            notes.append(
                f"In {np.sum(~complete)} of the {len(periods)} bars some position has no close. It stands at its "
                "last price there, and its whole move counts in the bar in which it next trades."
            )
        if benchmark and "beta" not in joint.contributions:
            lacks = (
                f"has under {FEWEST_RETURNS} returns in common with the book" if names else "has no prices"
            )
            notes.append(f"There is no beta, since {benchmark} {lacks}.")
        return periods, joint, notes
    for holding in measured.holdings:
        if holding.periods is not None:
            holding.problem = "short_history"
            holding.reason = f"the book's positions have only {len(periods)} bars in common"
    figures: dict[str, Any] = {"observations": 0, "reason": "no position can be measured"}
    if not any(holding.problem for holding in holdings):
        figures = dict.fromkeys(("volatility", "drawdown", "value_at_risk", "expected_shortfall"), 0.0)
        figures |= {"observations": 0, "reason": "the book holds nothing but cash"}
    return periods[:0], JointRisk(figures, {}), []


def _last_gains(held: Columns, previous: int) -> Floats:
    """Since the book's last period but one. A position whose market was closed has gained nothing."""
    histories, period = held.histories, np.array([previous])
    places = histories.by_calendar([it.places(period)[0] for it in histories.examples])
    unclosed = histories.by_calendar([it.unclosed for it in histories.examples])
    closes = histories.at(places), histories.last(unclosed)
    before, last = (by_holding(it, held.quoted_rows, 1.0) for it in closes)
    for i, option in held.options.items():
        if option.quoted is None:
            before[i], last[i] = _price_in(option, previous), option.price
    rate, rate_before = held.exchange_rates(histories.last()), held.exchange_rates(closes[0])
    is_unknown = np.array([it.problem in ("stale", "no_price") for it in held.holdings], np.bool_)
    return np.where(is_unknown, np.nan, held.units * (last * rate - before * rate_before))


def _price_in(option: Repriced, period: int) -> float:
    place = int(option.underlying.places(np.array([period]))[0])
    day = min(period // DAY * DAY, option.day)
    return float(option.model.price(option.underlying.adjusted[place], day)) if place >= 0 else np.nan


def _describe_options(held: Columns, columns: Mapping[str, Floats]) -> list[str]:
    """Fills in their two columns, and says what they rest on."""
    said = []
    for i, option in held.options.items():
        if (holding := held.holdings[i]).rate:
            spot, model = option.underlying.closes[-1], option.model
            columns["implied_volatility"][i] = model.volatility
            columns["delta_exposure"][i] = (
                holding.units * holding.rate.now * spot * model.delta(spot, option.day)
            )
            said.append(f"{holding.symbol} at {model.volatility:.1%} (from {option.evidence})")
    return [MODEL_LIMITS.format(named(said))] if said else []


def _episodes(
    holdings: Sequence[Holding], worst: Floats
) -> tuple[dict[str, tuple[Integers, float]], dict[str, float]]:
    """By kind, and the losses alone by direction. Also fills `worst` with each position's on the worse reversal.

    An option is in no episode, but gains or loses if its underlying's reverses. A price goes back to one start
    at a time, so the worse is chosen for all that is held of a symbol together.
    """
    kinds: dict[str, dict[int, float]] = defaultdict(dict)
    symbols: dict[str, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for i, holding in enumerate(holdings):
        if holding.history and holding.history.runs:
            symbol = holding.option.symbol if holding.option else holding.symbol
            for kind, loss in reversal_losses(holding).items():
                kinds[kind][i] = symbols[symbol][kind][i] = loss
    directions = {"up": 0.0, "down": 0.0}
    for runs in symbols.values():
        ranked = sorted((sum(losses.values()), kind) for kind, losses in runs.items())
        for i, loss in runs[ranked[-1][1]].items():
            worst[i] = loss
        for direction, loss in {EPISODE_KINDS[kind]: loss for loss, kind in ranked}.items():
            directions[direction] += loss
    by_kind = {
        kind: (np.array([i for i in held if not holdings[i].option], np.int64), sum(held.values()))
        for kind, held in sorted(kinds.items())
    }
    return by_kind, directions


def reversal_losses(holding: Holding) -> Mapping[str, float]:
    """By kind of open episode: the loss if the price went back to where that run began."""
    history, rate, value = holding.history, holding.rate, holding.value
    if history is None or rate is None or value is None or (holding.kind == "option" and not holding.option):
        return {}
    if option := holding.option:
        growths = np.maximum([1.0, *(1.0 + change for _, change in history.runs)], 1e-16)
        now, *starts = option.model.price(history.closes[-1] / growths, option.day).tolist()
        return {
            kind: holding.units * rate.now * (now - start)
            for (kind, _), start in zip(history.runs, starts, strict=True)
        }
    if history.levels:
        return {kind: holding.units * rate.now * change for kind, change in history.runs}
    return {kind: value * change / max(1.0 + change, 1e-16) for kind, change in history.runs}


def cautions(held: Columns) -> list[str]:
    holdings, histories = held.holdings, held.histories
    notes = [caution for holding in holdings for caution in holding.position.cautions]
    notes += [caution for history in histories.items[: held.held] for caution in history.cautions]
    unmoved = np.flatnonzero(by_holding(histories.last() - histories.last(1), held.rows, np.nan) == 0)
    frozen = [
        f"{it.symbol} (worth {it.value:,.0f})"
        for it in map(holdings.__getitem__, unmoved.tolist())
        if it.problem is None and it.history and not np.ptp(it.history.closes[-FEWEST_RETURNS - 1 :])
    ]
    if frozen:
        notes.append(
            f"Prices that have not moved for {FEWEST_RETURNS} bars show little or no risk: {_few(frozen)}."
        )
    if costless := [it.symbol for it in holdings if it.kind == "future" and it.position.cost is None]:
        notes.append(
            "A future counts in the net asset value by its profit, so without a cost as nothing: "
            f"{_few(costless)}. The day's profit follows its price, but that value does not until you give a cost."
        )
    return list(dict.fromkeys(notes))


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
