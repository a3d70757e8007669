"""Which column, if any, says how much was traded at a series' prices."""

from collections.abc import Sequence

import numpy as np

from bubblewatch.batch.reading.cells.grid import Column, Grid
from bubblewatch.batch.reading.cells.kinds import Kind
from bubblewatch.batch.reading.cells.numbers import read_numbers
from bubblewatch.batch.reading.names import Role, quote, volume_rank
from bubblewatch.batch.reading.prices.value_columns import Pick, split_title
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.rows import Floats


def volume_columns(grid: Grid, picks: Sequence[Pick], taken: Sequence[Column]) -> dict[Pick, Column]:
    """Of the picks that have one. A column that could be any of several series' is nobody's."""
    used = {*taken, *(column for pick in picks for column in pick.columns)}
    free = [column for column in grid.columns if column not in used and column.kind is not Kind.MISSING]
    if not grid.has_header:
        return _after_the_close(grid, picks[0])
    ranked: dict[str, list[tuple[int, Column]]] = {}
    for column in free:
        ticker, meaning = split_title(column.title)
        if (rank := volume_rank(column.title)) is not None:
            ranked.setdefault(column.ticker, []).append((rank, column))
        elif meaning is Role.VOLUME:
            ranked.setdefault(ticker, []).append((0, column))
    found = {}
    for pick in picks:
        price = pick.columns[0]
        owner = price.ticker or split_title(price.title)[0]
        own = ranked.get(owner, []) if owner else []
        if candidates := own or (ranked.get("", []) if len(picks) == 1 else []):
            found[pick] = min(candidates, key=lambda candidate: candidate[0])[1]
    return found


def _after_the_close(grid: Grid, pick: Pick) -> dict[Pick, Column]:
    """Without a header, only bars are safe: open, high, low and close are followed by the volume."""
    numbers = [column for column in grid.columns if column.kind is Kind.NUMBER]
    place = numbers.index(pick.columns[0]) if pick.columns[0] in numbers else 0
    if grid.options.columns or place < 3 or place + 1 == len(numbers):
        return {}
    return {pick: numbers[place + 1]}


def read_volumes(grid: Grid, pick: Pick, column: Column) -> Floats | None:
    """NaN where a cell is no amount, which never costs the price. None if the column says nothing.

    Indices and currencies often come with a column of zeros.
    """
    try:
        volumes = np.array(read_numbers(grid, column).values, np.float64)
    except InputError as error:
        grid.note(f"left out the volumes in {quote(column.name)}: {error}")
        return None
    if pick.divisor:
        volumes *= read_numbers(grid, pick.divisor).values
    volumes[~(volumes >= 0)] = np.nan
    return volumes if (volumes > 0).any() else None
