"""All figures of one book. They come as the fields of `schemas.books.Book`, which the engine may not import."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.risk.books.alignment import align
from bubblewatch.engine.risk.books.holdings import (
    FEWEST_RETURNS,
    Holding,
    Position,
    join,
    mark_short,
    mark_stale,
    traded_periods,
)
from bubblewatch.engine.risk.books.joint_risk import JointRisk, Monitoring, allowances, joint_risk
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.scenarios import Scenarios
from bubblewatch.engine.risk.tail_risk import tail_multiples

STORED_BARS = 256  # of a symbol, unless `risk_window` is longer
_SPLIT_FACTOR = 1.2  # an adjustment beyond this is no dividend
_MOST_NAMED = 20
Held = TypeVar("Held", bound=Position)
Fields = dict[str, Any]


class Limits(Protocol):
    @property
    def desk(self) -> str: ...
    @property
    def by_figure(self) -> Mapping[str, float]: ...


class Bookkeeping(Protocol):
    """What it takes from `[books]`."""

    @property
    def rates(self) -> Mapping[str, str]: ...
    @property
    def stale_bars(self) -> int: ...
    def limits_of(self, book: str) -> Limits: ...


@dataclass(frozen=True)
class Terms:
    """`breached` names the limits that were breached before. `held_since` is when the quantities were given."""

    monitor: Monitoring
    books: Bookkeeping
    currency: str
    breached: Collection[str] = ()
    held_since: int | None = None


class Valuation(NamedTuple):
    book: Fields
    period: int | None  # the last aligned bar, from which the value at risk looks ahead
    measured: list[bool]  # for each position, whether the joint figures include it


def by_book(positions: Iterable[Held]) -> dict[str, list[Held]]:
    books = defaultdict(list)
    for position in positions:
        books[position.book].append(position)
    return dict(sorted(books.items()))


def as_stored(market: Market, risk_window: int) -> Market:
    """With as many bars of each symbol as the live service keeps, so that a file gives the same figures."""
    bars = max(STORED_BARS, risk_window)
    return replace(market, histories={name: history.last(bars) for name, history in market.histories.items()})


def revalue(name: str, positions: Sequence[Position], market: Market, terms: Terms) -> Valuation:
    holdings = join(positions, market, terms.currency, terms.books.rates)
    traded = traded_periods(holdings)
    mark_stale(holdings, traded, market, terms.books.stale_bars)
    mark_short(holdings)
    periods, joint, notes = _measure(holdings, terms.monitor)

    rows = [_position_figures(holding, terms.currency) for holding in holdings]
    if len(traded) > 1:
        _add_last_gains(holdings, rows, int(traded[-2]))
    measured = [holding.problem is None for holding in holdings]
    for figure, contributions in joint.contributions.items():
        for row, share in zip(compress(rows, measured), contributions.tolist(), strict=True):
            row[figure] = share
    unmeasured = [row for row in rows if row["problem"]]
    left_out = [holding for holding in holdings if holding.problem]
    for row, found in zip(unmeasured, allowances(left_out, holdings, terms.monitor.var_level), strict=True):
        row["allowance"] = found

    times = [holding.history.ts for holding in holdings if holding.history]
    book = {
        "name": name,
        "currency": terms.currency,
        "bar": market.bar,
        "as_of": to_datetime(max(times)) if times else None,
        "var_level": terms.monitor.var_level,
        "risk_as_of": to_datetime(int(periods[-1])) if len(periods) else None,
        **joint.figures,
        **_exposures(rows),
        **_episodes(holdings, rows),
        "unmeasured_exposure": math.fsum(abs(row["value"] or 0.0) for row in unmeasured),
        "allowance": _total(unmeasured, "allowance") if unmeasured else 0.0,
        "unmeasured": sorted(unmeasured, key=_largest_first),
        "desk": terms.books.limits_of(name).desk,
        "notes": [*notes, *_cautions(holdings, terms.held_since)],
        "positions": sorted(rows, key=_largest_first),
    }
    book["episode_share"] = _episode_share(book)
    book["limits"] = _judge_limits(book, terms)
    return Valuation(book, int(periods[-1]) if len(periods) else None, measured)


def _measure(holdings: Sequence[Holding], monitor: Monitoring) -> tuple[Integers, JointRisk, list[str]]:
    """The aligned periods, the risk of the positions that have no problem, and what to say of the alignment."""
    measured = [holding for holding in holdings if holding.problem is None]
    periods, complete = align(measured)
    if len(periods) > FEWEST_RETURNS:
        note = (
            f"In {np.sum(~complete)} of the {len(periods)} bars some position has no close. It stands at its "
            "last price there, and its whole move counts in the bar in which it next trades."
        )
        return periods, joint_risk(measured, periods, monitor), [] if complete.all() else [note]
    for holding in measured:
        if holding.periods is not None:
            holding.problem = "short_history"
            holding.reason = f"the book's positions have only {len(periods)} bars in common"
    figures: Fields = {"observations": 0, "reason": "no position can be measured"}
    if not any(holding.problem for holding in holdings):
        figures = dict.fromkeys(("volatility", "drawdown", "value_at_risk", "expected_shortfall"), 0.0)
        figures |= {"observations": 0, "reason": "the book holds nothing but cash"}
    return periods[:0], JointRisk(figures, {}), []


def _add_last_gains(holdings: Sequence[Holding], rows: Sequence[Fields], previous: int) -> None:
    """Since the book's last period but one. A position whose market was closed has gained nothing."""
    known = [
        holding.value is not None
        and holding.problem not in ("stale", "no_price")
        and all(source.periods[0] <= previous for _, source in holding.sources)
        for holding in holdings
    ]
    before = Scenarios(list(compress(holdings, known)), np.array([previous])).worth()[:, 0]
    for row, worth in zip(compress(rows, known), before.tolist(), strict=True):
        row["pnl"] = row["value"] - worth


def _position_figures(holding: Holding, base: str) -> Fields:
    position, history, value = holding.position, holding.history, holding.value
    row = {
        "symbol": holding.symbol,
        "kind": holding.kind,
        "quantity": position.quantity,
        "multiplier": position.multiplier,
        "currency": position.currency or base,
        "price": holding.price,
        "priced_at": to_datetime(history.ts) if history else None,
        "exchange_rate": holding.rate.now if holding.rate else None,
        "value": value,
        "episodes": [kind for kind, _ in history.runs] if history else [],
        "problem": holding.problem,
        "reason": holding.reason,
    }
    if value is None or holding.rate is None:
        return row
    if position.cost is not None:
        row["unrealised_pnl"] = value - holding.units * position.cost * holding.rate.now
    row["reversal_loss"] = max(_reversal_losses(holding).values(), default=None)
    return row


def _reversal_losses(holding: Holding) -> dict[str, float]:
    """By kind of open episode: the loss if the price went back to where that run began."""
    history, rate, value = holding.history, holding.rate, holding.value
    if history is None or not history.runs or rate is None or value is None:
        return {}
    if history.levels:
        return {kind: holding.units * rate.now * change for kind, change in history.runs}
    return {kind: value * change / max(1.0 + change, 1e-16) for kind, change in history.runs}


def _total(rows: Sequence[Fields], figure: str) -> float | None:
    known = [row[figure] for row in rows if row.get(figure) is not None]
    return math.fsum(known) if known else None


def _sides(rows: Iterable[Fields]) -> tuple[float, float]:
    values = [row["value"] or 0.0 for row in rows]
    return math.fsum(v for v in values if v > 0), math.fsum(-v for v in values if v < 0)


def _exposures(rows: Sequence[Fields]) -> Fields:
    totals = {figure: _total(rows, figure) for figure in ("value", "pnl", "unrealised_pnl")}
    # Cash in the book's own currency is worth something, but is exposed to nothing.
    long, short = _sides(row for row in rows if row["kind"] != "cash" or row["exchange_rate"] != 1.0)
    sides = {"long": long, "short": short, "gross": long + short, "net": long - short}
    return totals | {f"{side}_exposure": None if totals["value"] is None else sides[side] for side in sides}


def _episodes(holdings: Sequence[Holding], rows: Sequence[Fields]) -> Fields:
    kinds = defaultdict(list)
    for holding in holdings:
        for kind, loss in _reversal_losses(holding).items():
            kinds[kind].append({"value": holding.value, "reversal_loss": loss})
    long, short = _sides(row for row in rows if row["episodes"])
    return {
        "long_in_episodes": long,
        "short_in_episodes": short,
        "reversal_loss": _total(rows, "reversal_loss") or 0.0,
        "episodes": [
            {"kind": kind, "positions": len(held), "reversal_loss": _total(held, "reversal_loss")}
            | dict(zip(("long", "short"), _sides(held), strict=True))
            for kind, held in sorted(kinds.items())
        ],
    }


def _episode_share(book: Fields) -> float | None:
    gross = book["gross_exposure"]
    return min((book["long_in_episodes"] + book["short_in_episodes"]) / gross, 1.0) if gross else gross


def _largest_first(row: Fields) -> tuple[float, float]:
    return -row.get("value_at_risk", math.inf), -abs(row["value"] or 0.0)


def _cautions(holdings: Sequence[Holding], held_since: int | None) -> list[str]:
    notes = list(dict.fromkeys(caution for holding in holdings for caution in holding.position.cautions))
    frozen = []
    for holding in holdings:
        history, symbol = holding.history, holding.symbol
        if history is None:
            continue
        recent = history.closes[-FEWEST_RETURNS - 1 :]
        if holding.problem is None and recent[0] == recent[-1] and not np.ptp(recent):
            frozen.append(f"{symbol} (worth {holding.value:,.0f})")
        if held_since is not None and history.ts > held_since:
            factor = history.factor_since(held_since)
            if not 1 / _SPLIT_FACTOR < factor < _SPLIT_FACTOR:
                notes.append(
                    f"{symbol} has split since the positions were given, {1 / factor:.3g} new shares for one "
                    "old: its quantity may be out of date."
                )
    if frozen:
        named = ", ".join(frozen[:_MOST_NAMED]) + ", ..." * (len(frozen) > _MOST_NAMED)
        notes.append(f"Prices that have not moved for {FEWEST_RETURNS} bars show little or no risk: {named}.")
    return notes


def _judge_limits(book: Fields, terms: Terms) -> list[Fields]:
    """A position that drops out of the figures must not clear a breach. So the two limits on losses count the
    allowance too, and nothing clears while the risk of some position is unknown."""
    limits = terms.books.limits_of(book["name"]).by_figure
    figures = {name: book.get(name) for name in limits}
    quantile, shortfall = tail_multiples(terms.monitor.var_level)
    for name, multiple in (("value_at_risk", 1.0), ("expected_shortfall", shortfall / quantile)):
        if name in figures and book["allowance"]:
            figures[name] = (figures[name] or 0.0) + multiple * book["allowance"]
    if figures.get("net_exposure"):
        figures["net_exposure"] = abs(book["net_exposure"])
    unknown = any(row["allowance"] is None for row in book["unmeasured"])
    judged = []
    for name, limit in limits.items():
        figure, before = figures[name], name in terms.breached
        if figure is None or (before and (unknown or (name == "drawdown" and book["unmeasured"]))):
            breached = before
        else:
            breached = figure > limit * (1.0 - terms.monitor.limit_hysteresis * before)
        judged.append({"name": name, "limit": limit, "figure": figure, "breached": breached})
    return judged
