"""A file that gives each position's share of the book, and no quantity."""

import re
from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from bubblewatch.batch.reading.layout.header import Row
from bubblewatch.batch.reading.names import fold, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.risk.positions.columns import heads_positions, meanings
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.books import Position

_WEIGHT = re.compile(r"(target|model)?(weights?|allocation|percent|pct|)(pct|percent)?")
_AMOUNTS = ("value", "market_value", "total_cost", "notional", "gain", "cost")
_MOST_LEVERAGE = 5.0  # weights that come to more, on both sides together, are percentages


class Weights:
    """Such a file is read as one of quantities, once its column of weights has been given that name."""

    def __init__(self, title: str, are_percent: bool) -> None:
        self._title, self._are_percent = title, are_percent

    @classmethod
    def take(cls, rows: dict[int, Row], options: ReadOptions) -> "Weights | None":
        """None for a file of quantities. Otherwise it renames the column in `rows`, and blanks those of money."""
        if options.columns or options.names or any(heads_positions(row, options) for row in rows.values()):
            return None
        for line, header in rows.items():
            for at in (at for at, title in enumerate(header) if _is_weight(title)):
                renamed = [*header[:at], "quantity", *header[at + 1 :]]
                if not heads_positions(renamed, options):
                    continue
                below = [row for number, row in rows.items() if number > line]
                cells = ["".join(row[at : at + 1]) for row in below]
                weights = cls(header[at], any("%" in cell for cell in (header[at], *cells)))
                bare = [cell for cell in cells if re.fullmatch(r"\s*[-+]?0?[.,]\d*[1-9]\d*\s*", cell)]
                if weights._are_percent and "%" not in header[at] and bare:
                    raise InputError(
                        f"{quote(header[at])} mixes percentages with {quote(bare[0])}, which may be a share of 1: "
                        "write every weight with % or none"
                    )
                rows[line] = renamed
                for place in (i for i, it in enumerate(renamed) if meanings(it).keys() & _AMOUNTS):
                    for row in (row for row in below if place < len(row)):
                        row[place] = ""
                return weights
        return None

    def as_shares(self, positions: Sequence[Position]) -> tuple[list[Position], str]:
        """With each quantity a share of 1, and a note on how they were taken."""
        gross: dict[str, float] = defaultdict(float)
        for position in positions:
            gross[position.book] += abs(position.quantity)
        whole = 100 if self._are_percent or max(gross.values()) > _MOST_LEVERAGE else 1
        note = f"took {quote(self._title)} as weights, of which {whole} is the whole book"
        return [replace(it, quantity=it.quantity / whole) for it in positions], note


def _is_weight(title: str) -> bool:
    return "weight" in meanings(title) or bool(
        _WEIGHT.fullmatch(fold(title)) and (fold(title) or "%" in title)
    )
