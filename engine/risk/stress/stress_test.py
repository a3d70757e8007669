"""A book under scenarios, as the fields of `schemas.stress.Scenario`, which the engine may not import."""

import math
import zlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache

import numpy as np

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import DAY, to_datetime
from bubblewatch.engine.numerics.rows import Floats, Integers
from bubblewatch.engine.risk.books.holdings import FEWEST_RETURNS
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.splits import describe
from bubblewatch.engine.risk.books.symbols import nearest, watched_as
from bubblewatch.engine.risk.books.valuation import Fields, Valuation
from bubblewatch.engine.risk.books.wording import named
from bubblewatch.engine.risk.stress import stand_ins
from bubblewatch.engine.risk.stress.exposures import Exposures
from bubblewatch.engine.risk.stress.paths import Paths, day_of
from bubblewatch.engine.risk.stress.requests import Move, Request, Window, Worst
from bubblewatch.engine.risk.stress.worst_windows import worst_window

_OTHER_PEERS = 50
_SPAN = 5  # bars to a return: a market that has closed follows only the next day
_REMEMBERED = 64


def other_peers(watched: Iterable[str]) -> list[str]:
    """The watched symbols that may stand in beside a book's own: some, by lot, the same each time."""
    return sorted(watched, key=lambda name: (zlib.crc32(name.encode()), name))[:_OTHER_PEERS]


@dataclass(frozen=True)
class _Shock:
    """The change of each of a book's symbols, with the basis of those that are stand-ins, or why there is none."""

    title: str
    start: date | None = None
    end: date | None = None
    changes: Floats | None = None
    stand_ins: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    reason: str | None = None
    index_move: float | None = None


class StressTest:
    """For one set of positions and closed bars. `past` has all the history at hand, of peers too."""

    def __init__(self, valuation: Valuation, past: Market) -> None:
        self._valuation, self._past = valuation, past
        self._exposures = Exposures(valuation)
        self._paths = Paths(past, self._exposures.rates)
        self._shock = lru_cache(_REMEMBERED)(self._find_shock)

    @property
    def symbols(self) -> list[str]:
        """The prices and rates that move the book."""
        return self._exposures.symbols

    def check(self, requests: Iterable[Request]) -> None:
        """Raises `InputError` if a move names a symbol that is neither watched nor held."""
        for request in requests:
            for symbol, _ in request.moves if isinstance(request, Move) else ():
                self._symbol(symbol)

    def run(self, request: Request, marked: Valuation | None = None, most: int | None = None) -> Fields:
        """At the prices to which the book has been `marked` since, with the `most` positions that matter most."""
        valuation, shock, exposures = marked or self._valuation, self._shock(request), self._exposures
        fields = {
            "name": request.name,
            "title": shock.title,
            "start": shock.start,
            "end": shock.end,
            "left_out": exposures.left_out,
            "notes": shock.notes,
        }
        if shock.changes is None or not exposures.holdings:
            return fields | {"pnl": None, "reason": shock.reason or "no position has a value"}
        of_prices, of_rates = exposures.gains(valuation, shock.changes)
        gains, values, nav = of_prices + of_rates, exposures.values(valuation), valuation.summary["nav"]
        bases = [*map(shock.stand_ins.get, exposures.symbols), None]
        by_price = np.array([basis is not None for basis in bases])[exposures.drivers]
        by_rate = [any(leg.symbol in shock.stand_ins for leg in legs) for legs in exposures.legs]
        pnl, theirs = float(gains.sum()), float(np.where(by_price, gains, of_rates * by_rate).sum())
        sizes = np.bincount(exposures.drivers, np.abs(gains), len(bases))
        stood_in = [
            it for _, it in sorted(zip(-sizes, exposures.symbols, strict=False)) if it in shock.stand_ins
        ]
        return fields | {
            "pnl": pnl,
            "share": pnl / nav if nav and nav > 0 else None,
            "stand_ins": stood_in,
            "all_stand_ins": len(stood_in) > 1 and shock.stand_ins.keys() >= set(exposures.prices),
            "index_move": shock.index_move,
            "stand_in_pnl": theirs,
            "stand_in_share": theirs / pnl if pnl else None,
            "positions": [
                {
                    "symbol": exposures.holdings[i].symbol,
                    "value": float(values[i]),
                    "move": float(gains[i] / values[i]) if values[i] else None,
                    "pnl": float(gains[i]),
                    "stand_in": bases[exposures.drivers[i]],
                }
                for i in np.argsort(-np.abs(gains), kind="stable")[:most].tolist()
            ],
        }

    def _find_shock(self, request: Request) -> _Shock:
        if isinstance(request, Window):
            return self._window(request)
        if isinstance(request, Worst):
            return self._worst(request)
        try:
            return self._move(request)
        except InputError as error:
            return _Shock(request.name, reason=str(error))

    @cached_property
    def _peers(self) -> list[str]:
        past, exposures = self._past, self._exposures
        benchmark = watched_as(self._valuation.terms.books.benchmark or "", past.histories)
        others = other_peers(past.watched() if past.watched else past.histories)
        options = {it.symbol for it in self._valuation.holdings if it.kind == "option"}
        return [
            symbol
            for symbol in dict.fromkeys([*exposures.prices, *filter(None, [benchmark]), *others])
            if symbol in past.histories and self._is_share_like(symbol) and symbol not in options
        ]

    @cached_property
    def _recent(self) -> tuple[Integers, Floats]:
        """The periods over which symbols are compared, and the peers' returns."""
        periods = self._paths.recent_periods(self._exposures.prices) if self._exposures.prices else ()
        if len(periods) <= FEWEST_RETURNS:
            periods = self._paths.recent_periods(self._peers + self._exposures.rates)
        return np.asarray(periods), self._paths.returns(self._peers, np.asarray(periods))

    def _is_share_like(self, symbol: str) -> bool:
        return symbol not in self._exposures.rates and not self._paths.is_levels(symbol)

    def _worst(self, request: Worst) -> _Shock:
        title = f"The book's {request.name.replace('-', ' ')}"
        if not self._exposures.symbols:
            return _Shock(title, reason="the book holds nothing that has a price")
        found = worst_window(self._exposures, self._valuation, self._paths, request.days)
        if found is None:
            return _Shock(title, reason=f"the {self._past.bar} bars at hand have no such window")
        start, end = (to_datetime(day).date() for day in found)
        return self._window(Window(request.name, title, start, end))

    def _changes_in(self, window: Window, symbols: Sequence[str]) -> Floats:
        days = np.array([day_of(window.start), day_of(window.end)])
        first, last = self._paths.on_days(symbols, days)
        for i, symbol in enumerate(symbols):
            if not math.isnan(first[i]):
                own = self._paths.days(symbol)
                begun, ended = own.searchsorted(days, "right")
                # With no close in it, the window is a holiday, or else it is too short or too late to be seen.
                if begun == ended and (self._paths.width > DAY or self._past.newest < days[1]):
                    last[i] = np.nan
        return np.asarray(last - first)

    def _window(self, window: Window) -> _Shock:
        symbols, shock = self._exposures.symbols, _Shock(window.title, window.start, window.end)
        changes = self._changes_in(window, symbols)
        missing = [symbols[i] for i in np.flatnonzero(np.isnan(changes))]
        found: list[stand_ins.StandIn] | None = []
        if missing:
            periods, returns = self._recent
            peers = stand_ins.Peers(self._peers, returns, self._changes_in(window, self._peers))
            kinds = np.array(list(map(self._is_share_like, missing)))
            found = stand_ins.in_window(
                self._paths.returns(missing, periods), kinds, peers, window.index_move
            )
        if found is None:
            return replace(shock, reason=f"no symbol has closes for that window{self._reach()}")
        changes[np.isnan(changes)] = [it.change for it in found]
        bases = {symbol: it.basis for symbol, it in zip(missing, found, strict=True)}
        if any(basis.startswith(stand_ins.INDEX) for basis in bases.values()):
            shock = replace(shock, index_move=window.index_move)
        return replace(shock, changes=changes, stand_ins=bases, notes=self._doubts(window, bases))

    def _reach(self) -> str:
        days = [self._paths.days(symbol) for symbol in self._peers]
        if not days:
            return ""
        first, last = (
            to_datetime(int(min(it[0] for it in days))),
            to_datetime(int(max(it[-1] for it in days))),
        )
        return f": those at hand run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"

    def _doubts(self, window: Window, stood_in: Collection[str]) -> list[str]:
        splits = [
            f"{symbol} ({describe(split)})"
            for symbol in self._exposures.prices
            if symbol not in stood_in
            for split in self._past.histories[symbol].splits
            if not split.is_settled and window.start < to_datetime(split.ts).date() <= window.end
        ]
        notes = [f"A move that may have been a split is taken as real: {named(splits)}."] * bool(splits)
        if self._paths.width > DAY:
            notes.append(f"It runs between the closes of the {self._past.bar} bars that hold its two dates.")
        return notes

    def _symbol(self, given: str) -> str:
        past = self._past
        found = watched_as(given, past.histories) or watched_as(given, self._exposures.symbols)
        option = next((it for it in self._valuation.holdings if it.option and it.symbol == given), None)
        if option and option.option:
            raise InputError(f"{given} is an option: move its underlying, {option.option.symbol}")
        if found is None:
            near = nearest(given, past.watched() if past.watched else frozenset(past.histories))
            raise InputError(f"{given} has no prices to move" + f" (did you mean {near}?)" * bool(near))
        return found

    def _change(self, symbol: str, move: float) -> float:
        if self._paths.is_levels(symbol):
            return move * abs(self._past.histories[symbol].closes.item(-1))
        return math.log(max(1.0 + move, 1e-300))

    def _move(self, request: Move) -> _Shock:
        symbols, paths = self._exposures.symbols, self._paths
        given = {(symbol := self._symbol(name)): self._change(symbol, move) for name, move in request.moves}
        guides = [
            symbol
            for symbol in (() if request.alone else given)
            if symbol in paths.histories and len(paths.histories[symbol].periods) > FEWEST_RETURNS + 2 * _SPAN
        ]
        changes, notes = np.zeros(len(symbols)), []
        if guides:
            periods = paths.recent_periods(guides)
            returns = paths.returns(symbols, periods, _SPAN), paths.returns(guides, periods, _SPAN)
            changes = stand_ins.carried(*returns, np.array([given[symbol] for symbol in guides]))
            notes.append(
                "The rest follow as they have of late. In a crash, shares fall together more than that."
            )
        if not request.alone and (lone := [symbol for symbol in given if symbol not in guides]):
            if not guides and set(symbols).isdisjoint(lone):
                return _Shock(
                    request.name, reason=f"{named(lone)} has too few returns to tell how the book follows"
                )
            notes.append(f"Too few returns to carry its move to the rest: {named(lone)}.")
        changes = np.array([given.get(it, change) for it, change in zip(symbols, changes, strict=True)])
        known = {
            it: change for it, change in zip(symbols, changes.tolist(), strict=True) if not math.isnan(change)
        }
        followers = [it for it in known if it not in given and self._is_share_like(it)]
        moved = [known[it] for it in followers] or [given[it] for it in given if self._is_share_like(it)]
        typical, bases = float(np.median(moved or 0.0)), {}
        for i in np.flatnonzero(np.isnan(changes)):
            guide = "the typical position" if followers else named(guides)
            changes[i], bases[symbols[i]] = stand_ins.one_for_one(
                typical, guide, self._is_share_like(symbols[i])
            )
        title = request.name + ", carried to the rest" * bool(guides)
        return _Shock(title, changes=changes, stand_ins=bases, notes=notes)
