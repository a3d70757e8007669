"""Weights turned into quantities, at the last closes."""

from collections.abc import Sequence

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.risk.books.market import Market
from bubblewatch.engine.risk.books.valuation import Terms
from bubblewatch.engine.risk.books.wording import amount_text
from bubblewatch.schemas.books import Position

DEFAULT_NAV = 1_000_000.0
_ROUNDING = 1e-9


def sized(weights: Sequence[Position], market: Market, terms: Terms, nav: float) -> list[Position]:
    """Of one book, whose quantities are shares of `nav`. What they leave over is cash, and a future takes none."""
    if not 0 < nav <= 1e18:
        raise InputError(f"weights need a net asset value above zero, not {nav:,.6g}")
    base, positions, left = terms.currency, [], 1.0
    for position, holding in zip(weights, terms.join(weights, market), strict=True):
        if (
            holding.price is None and holding.kind != "option"
        ):  # it keeps its amount, and is named as unmeasured
            units = {"file_price": 1.0, "multiplier": 1.0, "currency": base}
            positions.append(replace(position, quantity=position.quantity * nav, **units))
        elif holding.price and holding.rate:
            worth = abs(holding.price) * position.multiplier * holding.rate.now
            positions.append(replace(position, quantity=position.quantity * nav / worth))
        else:
            raise InputError(
                f"the weight of {position.symbol} gives no quantity: {holding.reason or 'it costs 0'}"
            )
        left -= position.quantity * (holding.kind != "future")
    note = f"The file gives weights, which were applied to a net asset value of {amount_text(nav, base)}."
    if abs(left) > _ROUNDING:
        positions.append(Position(base, left * nav, weights[0].book, currency=base, kind="cash"))
        note += f" They come to {1 - left:.1%}, and the rest is {'cash' if left > 0 else 'borrowed'}."
    return [replace(positions[0], cautions=(*positions[0].cautions, note)), *positions[1:]]
