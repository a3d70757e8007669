"""The figures of a book that follow closed bars: its risk, its last bar's profit and its episodes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bubblewatch.engine.kinds import EPISODE_KINDS
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.holdings import (
    FEWEST_RETURNS,
    Holding,
    mark_short,
    mark_stale,
    traded_periods,
)
from bubblewatch.engine.risk.books.joint_risk import JointRisk, Monitoring, allowances, joint_risk
from bubblewatch.engine.risk.books.market import Market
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
    episodes: dict[
        str, tuple[Integers, float]
    ]  # by kind: the positions in one, and the loss on their reversal
    notes: list[str]


def total(column: Floats) -> float | None:
    """Of what is known. None if nothing is."""
    known = column[~np.isnan(column)]
    return float(known.sum()) if len(known) else None


def closed_figures(
    holdings: Sequence[Holding], market: Market, monitor: Monitoring, stale_bars: int, benchmark: str | None
) -> ClosedFigures:
    """Also gives a `problem` to each holding that cannot be measured."""
    traded = traded_periods(holdings)
    mark_stale(holdings, traded, market, stale_bars)
    mark_short(holdings)
    periods, joint, notes = _measure(holdings, market, monitor, benchmark)

    columns = {name: np.full(len(holdings), np.nan) for name in POSITION_FIGURES}
    measured = np.array([holding.problem is None for holding in holdings], np.bool_)
    for name, contributions in joint.contributions.items():
        columns[name][measured] = contributions
    left_out = [holding for holding in holdings if holding.problem]
    columns["allowance"][~measured] = np.array(allowances(left_out, holdings, monitor.var_level), float)
    if len(traded) > 1:
        columns["pnl"] = _last_gains(holdings, int(traded[-2]))
    episodes, by_direction = _episodes(holdings, columns["reversal_loss"])
    notes += _describe_options(holdings, columns)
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


def _measure(
    holdings: Sequence[Holding], market: Market, monitor: Monitoring, benchmark: str | None
) -> tuple[Integers, JointRisk, list[str]]:
    """The aligned periods, the risk of the positions that have no problem, and what to say of the two."""
    measured = [holding for holding in holdings if holding.problem is None]
    periods, complete = align(measured)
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
    for holding in measured:
        if holding.periods is not None:
            holding.problem = "short_history"
            holding.reason = f"the book's positions have only {len(periods)} bars in common"
    figures: dict[str, Any] = {"observations": 0, "reason": "no position can be measured"}
    if not any(holding.problem for holding in holdings):
        figures = dict.fromkeys(("volatility", "drawdown", "value_at_risk", "expected_shortfall"), 0.0)
        figures |= {"observations": 0, "reason": "the book holds nothing but cash"}
    return periods[:0], JointRisk(figures, {}), []


def _last_gains(holdings: Sequence[Holding], previous: int) -> Floats:
    """Since the book's last period but one. A position whose market was closed has gained nothing."""
    gains, period = np.full(len(holdings), np.nan), np.array([previous])
    places: dict[bytes, int] = {}
    rates: dict[str | None, float] = {}
    for i, holding in enumerate(holdings):
        history, rate = holding.history, holding.rate
        if rate is None or holding.value is None or holding.problem in ("stale", "no_price"):
            continue
        if (before := rates.get(holding.position.currency)) is None:
            is_known = all(leg.periods[0] <= previous for _, leg in rate.legs)
            before = rates[holding.position.currency] = float(rate.at(period)[0]) if is_known else np.nan
        if history is None:
            gains[i] = holding.units * (rate.now - before)
            continue
        if option := holding.option:
            if option.quoted is None:
                gains[i] = holding.value - holding.units * _price_in(option, previous) * before
                continue
            history = option.quoted
        if (place := places.get(history.calendar)) is None:
            place = places[history.calendar] = int(history.places(period)[0])
        if 0 <= place < len(history.adjusted) - history.unclosed:
            close = history.adjusted.item
            gains[i] = holding.units * (close(-1 - history.unclosed) * rate.now - close(place) * before)
    return gains


def _price_in(option: Repriced, period: int) -> float:
    place = int(option.underlying.places(np.array([period]))[0])
    day = min(period // DAY * DAY, option.day)
    return float(option.model.price(option.underlying.adjusted[place], day)) if place >= 0 else np.nan


def _describe_options(holdings: Sequence[Holding], columns: Mapping[str, Floats]) -> list[str]:
    """Fills in their two columns, and says what they rest on."""
    said = []
    for i, holding in enumerate(holdings):
        if (option := holding.option) and holding.rate:
            spot, model = option.underlying.closes[-1], option.model
            columns["implied_volatility"][i] = model.volatility
            columns["delta_exposure"][i] = (
                holding.units * holding.rate.now * spot * model.delta(spot, option.day)
            )
            said.append(f"{holding.symbol} at {model.volatility:.1%} (from {option.evidence})")
    return [f"{MODEL_LIMITS}: {named(said)}."] if said else []


def _episodes(
    holdings: Sequence[Holding], worst: Floats
) -> tuple[dict[str, tuple[Integers, float]], dict[str, float]]:
    """By kind, and the losses alone by direction. Also fills `worst` with each position's on the worse reversal.

    An option is in no episode, but gains or loses if its underlying's reverses.
    """
    kinds: dict[str, dict[int, float]] = defaultdict(dict)
    directions: dict[str, dict[int, float]] = {"up": {}, "down": {}}
    for i, holding in enumerate(holdings):
        if holding.history and holding.history.runs and (losses := reversal_losses(holding)):
            worst[i] = max(losses.values())
            for kind, loss in losses.items():
                kinds[kind][i], alike = loss, directions[EPISODE_KINDS[kind]]
                alike[i] = max(loss, alike.get(i, loss))
    by_kind = {
        kind: (np.array([i for i in held if not holdings[i].option], np.int64), sum(held.values()))
        for kind, held in sorted(kinds.items())
    }
    return by_kind, {name: sum(held.values(), 0.0) for name, held in directions.items()}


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


def cautions(holdings: Sequence[Holding]) -> list[str]:
    notes = list(dict.fromkeys(caution for holding in holdings for caution in holding.position.cautions))
    frozen = []
    for holding in holdings:
        history, symbol = holding.history, holding.symbol
        if history is None:
            continue
        closes = history.closes
        is_repeated = holding.problem is None and closes.item(-1) == closes.item(-2)
        if is_repeated and not np.ptp(closes[-FEWEST_RETURNS - 1 :]):
            frozen.append(f"{symbol} (worth {holding.value:,.0f})")
        notes += history.cautions
    if frozen:
        notes.append(
            f"Prices that have not moved for {FEWEST_RETURNS} bars show little or no risk: {_few(frozen)}."
        )
    if costless := [it.symbol for it in holdings if it.kind == "future" and it.position.cost is None]:
        notes.append(
            "A future counts in the net asset value by its profit, so without a cost as nothing: "
            f"{_few(costless)}."
        )
    return list(dict.fromkeys(notes))


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
