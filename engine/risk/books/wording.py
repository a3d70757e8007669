"""Amounts and lists in the words that every sentence about a book uses."""

from collections.abc import Sequence

_MOST_NAMED = 5


def amount_text(amount: float, currency: str, is_share: bool = False) -> str:
    """Such as `1,250 USD` or `2.5%`."""
    if is_share:
        return f"{100 * amount:,.2f}".rstrip("0").rstrip(".") + "%"
    return f"{amount:,.0f} {currency}" if abs(amount) >= 1000 else f"{amount:.4g} {currency}"


def named(symbols: Sequence[str], most: int = _MOST_NAMED) -> str:
    more = len(symbols) - most
    return ", ".join(symbols[:most]) + f" and {more:,} more" * (more > 0)
