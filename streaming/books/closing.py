"""Closing a book's days, and carrying the profit of its trades, so that neither rewrites the past."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec
from msgspec.structs import replace

from bubblewatch.engine.numerics.periods import DAY, LATEST, to_datetime
from bubblewatch.engine.risk.books.days import RECENT_DAYS
from bubblewatch.engine.risk.books.valuation import Valuation
from bubblewatch.schemas.books import ClosingFigures, OpenDay, Position, StoredPositions

_SUMS = ("nav", "value", "gross_exposure", "net_exposure")
_RISKS = ("value_at_risk", "expected_shortfall")


def quantities(positions: Iterable[Position]) -> dict[str, float]:
    held: dict[str, float] = defaultdict(float)
    for position in positions:
        held[position.symbol] += position.quantity
    return dict(held)


def follow_day(
    before: OpenDay | None,
    held: StoredPositions,
    valuation: Valuation,
    value: Callable[[StoredPositions], Valuation],
    *,
    may_close: bool,
) -> tuple[OpenDay, list[ClosingFigures]]:
    """The open day after this valuation, and the figures of the days that it closes.

    Args:
        before: The open day as the ledger has it.
        held: The positions in force.
        valuation: Theirs.
        value: Values the positions that they replaced, at the same prices.
        may_close: False while the closes of the day that has ended may still be on their way.
    """
    today, since, currency = valuation.marker.day, valuation.marker.since, valuation.terms.currency
    if before is None or before.currency != currency or _has_gone_back(before.since, since):
        return OpenDay(since, currency, quantities(held.positions), held, day=today), []
    is_traded = before.held != held
    has_ended = since is not None and (before.since is None or since > before.since)
    if not has_ended and today is not None and today != before.day:  # as a weekend goes by
        before = replace(before, day=today)
    if not is_traded and not (has_ended and may_close):
        return before, []
    earlier = value(before.held) if is_traded else valuation
    if since is not None and has_ended:
        # Nothing tells when in the new day new positions were taken, so they count from its start.
        return OpenDay(since, currency, quantities(before.held.positions), held, day=today), _closed(
            before, earlier, since
        )
    if held.is_correction:
        return replace(before, opening=quantities(held.positions), held=held, traded_pnl=0.0), []
    old, new = (it.at_close(LATEST, before.since)["day_pnl"] for it in (earlier, valuation))
    carried = 0.0 if old is None or new is None else old - new
    return replace(before, held=held, traded_pnl=before.traded_pnl + carried), []


def _has_gone_back(before: int | None, since: int | None) -> bool:
    """As when the prices were reset, and older ones are played."""
    return before is not None and since is not None and since < before - RECENT_DAYS * DAY


def _closed(day: OpenDay, valuation: Valuation, until: int) -> list[ClosingFigures]:
    """A keeper that was stopped closes the days that it missed too, though without their risk."""
    is_leap = day.since is None or until - day.since > RECENT_DAYS * DAY
    if is_leap and day.held.set_at > until + 2 * DAY:
        return []  # history is being loaded, from before the book was held
    missed = valuation.marker.closing_days(day.since) if day.since is not None else []
    closed, since, traded = [], day.since, day.traded_pnl
    for end in [*(it for it in missed if it < until), until]:
        figures = valuation.at_close(end, since)
        kept = {name: figures.get(name) if end == until or name in _SUMS else None for name in _SUMS + _RISKS}
        pnl = None if figures["day_pnl"] is None else figures["day_pnl"] + traded
        fields = {"day": to_datetime(end).date(), "currency": day.currency, "pnl": pnl}
        closed.append(msgspec.convert(kept | fields, ClosingFigures))
        since, traded = end, 0.0
    return closed
