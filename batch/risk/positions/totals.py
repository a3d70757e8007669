"""The file against itself: its totals and weights beside the rows that were read."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain

from bubblewatch.batch.risk.positions.lots import Lot
from bubblewatch.batch.risk.positions.outline import Outline
from bubblewatch.batch.risk.positions.remarks import Remarks

_TOLERANCE = 0.002  # totals may include accrued interest
_WEIGHT_TOLERANCE = 0.03


def check_totals(lots: Sequence[Lot], outline: Outline, remarks: Remarks) -> None:
    """A total must be the sum of a run of rows next to it, with or without their cash, or that of a book."""
    lots = [lot for lot in lots if lot.entry.has("value")]
    lines = [lot.entry.line for lot in lots]
    values = [lot.entry.number("value") for lot in lots]
    invested = [value * (lot.position.kind != "cash") for lot, value in zip(lots, values, strict=True)]
    running = [[0.0, *accumulate(column)] for column in (values, invested)]
    edges = sorted({0, len(lots), *(bisect_left(lines, line) for line in outline.breaks)})
    total_lines = {entry.line for entry in outline.totals}
    groups: dict[object, float] = defaultdict(float)
    for lot, value in zip(lots, values, strict=True):
        for group in (lot.entry.book, ("in", lot.position.currency), ("kind", lot.position.kind)):
            groups[group] += value
    for entry in (entry for entry in outline.totals if entry.has("value") and lots):
        total, here = entry.number("value"), bisect_left(lines, entry.line)
        near = bisect_left(edges, here)
        ends = chain(edges[max(near - 1, 0) : near + 2], edges)  # the likeliest first
        runs = (sums[max(here, end)] - sums[min(here, end)] for end in ends for sums in running)
        if any(_agree(total, found) for found in chain(runs, (it[-1] for it in running), groups.values())):
            continue
        start = max((edge for edge in edges if edge < here), default=0)
        rows = lots[start:here] or lots
        # A total that follows another may be of all the rows so far.
        summed = lots[:here] if entry.line - 1 in total_lines else rows
        currencies = {lot.entry.marks["value"] or lot.entry.marks["currency"] for lot in summed}
        if len(currencies) > 1 or (entry.marks["value"] or entry.text("currency")) not in (
            "",
            "$",
            *currencies,
        ):
            continue  # at rates that the file does not give
        found = math.fsum(lot.entry.number("value") for lot in rows)
        twice = [lot.position.symbol for lot in rows if _agree(found - total, lot.entry.number("value"))]
        cause = f"{twice[0]} may be there twice" if twice else "a row may be missing or doubled"
        said = f"The file's total on {remarks.places(entry.line)} is {total:,.2f}"
        remarks.caution(rows[0].entry.book, f"{said}, but its rows come to {found:,.2f}: {cause}.")


def _agree(total: float, found: float) -> bool:
    return abs(total - found) <= max(_TOLERANCE * abs(total), 0.02)


def check_weights(lots: Sequence[Lot], remarks: Remarks) -> None:
    """They come to the whole, in each book or in the file."""
    weights: dict[str, float] = defaultdict(float)
    for lot in lots:
        weights[lot.entry.book] += lot.entry.numbers.get("weight", 0.0)
    if any(not lot.entry.has("weight") and lot.position.kind != "cash" for lot in lots):
        return

    def whole(total: float) -> bool:
        return any(abs(total / scale - 1) <= _WEIGHT_TOLERANCE for scale in (1, 100))

    unweighed = {lot.entry.book for lot in lots if not lot.entry.has("weight")}
    for book, total in weights.items() if not whole(sum(weights.values())) else ():
        if total and not whole(total) and book not in unweighed:
            share = total / (100 if total > 2 else 1)
            remarks.caution(book, f"The file's weights come to {share:.1%}: rows may be missing or doubled.")


def check_repeats(lots: Sequence[Lot], remarks: Remarks) -> None:
    """Equal lots are usual where rows are dated, or say little more than their quantity."""
    valued = [lot.entry for lot in lots if lot.entry.has("value") and not lot.entry.is_trade]
    counts = Counter((entry.book, *entry.cells) for entry in valued)
    for entry in valued:
        if counts[entry.book, *entry.cells] > 1:
            remarks.caution(
                entry.book, "The same row stands more than once, and each counts: {}.", entry.label
            )
