"""Each series of a file as times, values and source rows: what series and ticks have in common."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bubblewatch.batch.reading.grid import Column, Grid, Rows
from bubblewatch.batch.reading.names import find_name, listing, quote
from bubblewatch.batch.reading.numbers import complaint, read_numbers
from bubblewatch.batch.reading.symbol_column import find_symbol_column
from bubblewatch.batch.reading.time_axis import TimeAxis, describe, find_time_axis
from bubblewatch.batch.reading.value_columns import Pick, pick_values
from bubblewatch.engine.errors import InputError

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_SHORTEST_FILLER = 3


@dataclass(frozen=True)
class Points:
    """One series in time order; equal times are in the order in which they happened."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    rows: Rows

    def where(self, keep: NDArray[np.bool_]) -> "Points":
        return self if keep.all() else Points(self.times[keep], self.values[keep], self.rows[keep])


@dataclass(frozen=True)
class Observations:
    tracks: dict[str, Points]
    failures: dict[str, str]
    dated: bool
    adjusted: frozenset[str]


def observe(grid: Grid, default_name: str, *, returns: bool) -> Observations:
    axis = find_time_axis(grid)
    symbols = find_symbol_column(grid, axis)
    taken = [*axis.columns, *([symbols] if symbols else [])]
    picks = pick_values(grid, taken, long=symbols is not None, returns=returns)
    _note_columns(grid, axis, symbols, picks)
    groups = _groups(grid, axis, symbols)
    wanted = {
        (f"{symbol} {pick.label}" if symbol and len(picks) > 1 else symbol or pick.label or default_name): (
            pick,
            rows,
        )
        for pick in picks
        for symbol, rows in groups.items()
    }
    if grid.options.symbols:
        flag = grid.options.flag("only")
        names = [find_name(list(wanted), name, "series", flag) for name in grid.options.symbols]
        wanted = {name: wanted[name] for name in names}
    adjusted = (n for n, (pick, _) in wanted.items() if pick.adjusted or grid.options.adjusted)
    found = Observations({}, {}, axis.times.dated, frozenset(adjusted))
    gaps = np.zeros(grid.rows, bool)
    gappy: list[str] = []
    columns = {pick: _values(grid, pick) for pick in dict.fromkeys(pick for pick, _ in wanted.values())}
    for name, (pick, rows) in wanted.items():
        values, faults = columns[pick]
        if fault := next(_faults(grid, faults, rows), None):
            found.failures[name] = fault
            continue
        track = Points(axis.times.values[rows], values[rows], rows)
        if (missing := np.isnan(track.values)).all():
            found.failures[name] = f"{pick} has no values"
            continue
        if missing.any():
            gaps[rows[missing]] = True
            gappy.append(name)
        found.tracks[name] = _without_fillers(grid, name, track.where(~missing), returns=returns)
    if gappy:
        rows = np.flatnonzero(gaps)
        whose = f" for {listing(gappy, 5)}" if len(wanted) > 1 else ""
        grid.note(f"left out {_count(len(rows))} with no value{whose}: {grid.places.several(rows)}")
    return found


def require_some(tracks: dict[str, Points], failures: dict[str, str]) -> None:
    """One bad series does not sink the others, but with none left there is nothing to return."""
    if not tracks:
        reasons = [f"{quote(name)}: {reason}" for name, reason in failures.items()]
        if len(reasons) == 1:
            raise InputError(*failures.values())
        raise InputError("no series can be used. " + "; ".join(reasons[:3]))


def _count(rows: int) -> str:
    return "1 row" if rows == 1 else f"{rows:,} rows"


def _note_columns(grid: Grid, axis: TimeAxis, symbols: Column | None, picks: list[Pick]) -> None:
    values = str(picks[0]) if len(picks) == 1 else listing([pick.columns[0].name for pick in picks])
    parts = [
        describe(axis),
        *([f"symbols from {quote(symbols.name)}"] if symbols else []),
        f"values from {values}",
    ]
    used = {*axis.columns, symbols, *(column for pick in picks for column in pick.columns)}
    if unused := [column.name for column in grid.columns if column not in used]:
        parts.append(f"not used: {listing(unused, 8)}")
    grid.note("; ".join(parts))


def _groups(grid: Grid, axis: TimeAxis, symbols: Column | None) -> dict[str, Rows]:
    """Each symbol's rows in time order. A file without symbols has one group, named ''."""
    usable = axis.times.present
    if not usable.all():
        rows = np.flatnonzero(~usable)
        grid.note(f"left out {_count(len(rows))} with no date: {grid.places.several(rows)}")
    if symbols is None:
        groups = {"": np.flatnonzero(usable)}
    else:
        encoded = symbols.text().dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        if len(rows := np.flatnonzero(usable & (codes < 0))):
            grid.note(f"left out {_count(len(rows))} with no symbol: {grid.places.several(rows)}")
        names = encoded.dictionary.to_pylist()
        rows = np.flatnonzero(usable & (codes >= 0))
        codes = codes[rows].astype(np.min_scalar_type(len(names)))  # numpy sorts short integers by radix
        ends = np.cumsum(np.bincount(codes, minlength=len(names)))
        groups = dict(zip(names, np.split(rows[np.argsort(codes, kind="stable")], ends[:-1]), strict=False))
    groups = {name: _in_time_order(grid, axis, rows) for name, rows in groups.items() if len(rows)}
    if not groups:
        raise InputError("no row has both a date and a symbol")
    return groups


def _in_time_order(grid: Grid, axis: TimeAxis, rows: Rows) -> Rows:
    steps = np.diff(axis.times.values[rows])
    if np.all(steps >= 0):
        return rows
    if np.all(steps <= 0):
        grid.note("the rows run newest first, and were reversed")
        return rows[::-1]
    grid.note("the rows are not in time order, and were sorted")
    return rows[np.argsort(axis.times.values[rows], kind="stable")]


def _values(grid: Grid, pick: Pick) -> tuple[NDArray[np.float64], dict[Column, NDArray[np.bool_]]]:
    """The values, and for each column with cells that are no numbers, where those are."""
    total, faults = np.zeros(grid.rows), {}
    for column in pick.columns:
        numbers = read_numbers(grid, column)
        total += numbers.values / len(pick.columns)
        if len(numbers.faulty):
            faults[column] = np.bincount(numbers.faulty, minlength=grid.rows).astype(bool)
    return total, faults


def _faults(grid: Grid, faults: dict[Column, NDArray[np.bool_]], rows: Rows) -> Iterator[str]:
    for column, faulty in faults.items():
        if faulty[rows].any():
            yield complaint(grid, column, rows[faulty[rows]].min())


def _without_fillers(grid: Grid, name: str, track: Points, *, returns: bool) -> Points:
    """Drop numbers that can only stand for a missing value."""
    values = track.values
    lowest = values.min()
    if lowest in _MISSING_CODES and len(real := values[values != lowest]) and real.min() > 0.9 * lowest:
        rows = np.sort(track.rows[values == lowest])
        grid.note(f"took {lowest:g} in {quote(name)} as missing: {grid.places.several(rows)}")
        return track.where(values != lowest)
    if returns or lowest != 0 or len(positive := np.flatnonzero(values)) < 2:
        return track
    first, last = positive[0], positive[-1]
    steps = np.abs(np.diff(values[first : last + 1]))
    if len(positive) <= last - first or not steps.any():  # zeros in between: this series does reach zero
        return track
    # A rate can fall to zero step by step. A level that leaps there and stays was not recorded.
    leap = 5 * np.median(steps[steps > 0])
    keep = np.ones(len(values), bool)
    keep[:first] = first < _SHORTEST_FILLER or values[first] <= leap
    keep[last + 1 :] = len(values) - last <= _SHORTEST_FILLER or values[last] <= leap
    if not keep.all():
        rows = np.sort(track.rows[~keep])
        grid.note(f"took the zeros before or after {quote(name)} as missing: {grid.places.several(rows)}")
    return track.where(keep)
