"""Each series of a file as times, values and source rows: what series and ticks have in common."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bubblewatch.batch.reading.cells import codes
from bubblewatch.batch.reading.cells.grid import Column, Grid, Places, Rows, mask
from bubblewatch.batch.reading.cells.numbers import complaint
from bubblewatch.batch.reading.layout.short_rows import check_short_rows
from bubblewatch.batch.reading.names import find_name, listing, lookalikes, matches, quote
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.reading.prices.groups import count_rows, group_rows
from bubblewatch.batch.reading.prices.symbol_column import named_symbol_column, symbol_column_by_behaviour
from bubblewatch.batch.reading.prices.value_columns import Pick, pick_values
from bubblewatch.batch.reading.prices.volumes import read_volumes, volume_columns
from bubblewatch.batch.reading.times.axis import TimeAxis, describe, find_time_axis
from bubblewatch.engine.errors import InputError


@dataclass(frozen=True)
class Points:
    """One series in time order; equal times are in the order in which they happened."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    rows: Rows
    volumes: NDArray[np.float64] | None = None  # None if the file has none; NaN where it leaves one out

    def where(self, keep: NDArray[np.bool_]) -> "Points":
        if keep.all():
            return self
        volumes = None if self.volumes is None else self.volumes[keep]
        return Points(self.times[keep], self.values[keep], self.rows[keep], volumes)


def joined_volumes(tracks: Collection[Points]) -> NDArray[np.float64] | None:
    """Of these series end to end, or None if none has any."""
    if all(track.volumes is None for track in tracks):
        return None
    return np.concatenate(
        [np.full(len(it.times), np.nan) if it.volumes is None else it.volumes for it in tracks]
    )


@dataclass
class Observations:
    """`rows` is the length of the table that `places` describes. `symbols` are the names that the table gave."""

    dated: bool
    rows: int
    places: Places
    options: ReadOptions
    notes: list[str]
    tracks: dict[str, Points] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    adjusted: set[str] = field(default_factory=set)
    symbols: set[str] = field(default_factory=set)


def observe(grid: Grid, default_name: str, *, returns: bool) -> Observations:
    grid = _of_wanted_symbols(grid)
    axis = find_time_axis(grid)
    symbols = named_symbol_column(grid) or symbol_column_by_behaviour(grid, axis)
    taken = [*axis.columns, *([symbols] if symbols else [])]
    said = len(grid.notes)
    groups = group_rows(grid, axis, symbols)
    of_rows = [grid.notes.pop(said) for _ in grid.notes[said:]]  # the columns are told first
    picks = pick_values(grid, taken, next(iter(groups.values())), long=symbols is not None, returns=returns)
    sized = {} if returns else volume_columns(grid, picks, taken)
    volumes = {pick: read_volumes(grid, pick, column) for pick, column in sized.items()}
    _note_columns(grid, axis, symbols, picks, [sized[pick] for pick in sized if volumes[pick] is not None])
    grid.notes += of_rows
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
    found = Observations(axis.times.dated, grid.rows, grid.places, grid.options, grid.notes)
    adjusted = {pick for pick in picks if pick.adjusted or grid.options.adjusted}
    found.adjusted = {name for name, (pick, _) in wanted.items() if pick in adjusted}
    found.symbols = {name for name, (pick, _) in wanted.items() if symbols or pick.columns[0].ticker == name}
    gaps = np.zeros(grid.rows, bool)
    gappy: list[str] = []
    columns = {pick: _values(grid, pick) for pick in dict.fromkeys(pick for pick, _ in wanted.values())}
    for name, (pick, rows) in wanted.items():
        values, faults = columns[pick]
        if fault := next(_faults(grid, faults, rows), None):
            found.failures[name] = fault
            continue
        traded = volumes.get(pick)
        track = Points(axis.times.values[rows], values[rows], rows, None if traded is None else traded[rows])
        if (missing := np.isnan(track.values)).all():
            found.failures[name] = f"{pick} has no values"
            continue
        if missing.any():
            gaps[rows[missing]] = True
            gappy.append(name)
        found.tracks[name] = _decoded(grid, name, track.where(~missing), returns=returns)
    if gappy:
        rows = np.flatnonzero(gaps)
        whose = f" for {listing(gappy, 5)}" if len(wanted) > 1 else ""
        grid.note(f"left out {count_rows(rows)} with no value{whose}: {grid.places.several(rows)}")
    return found


def require_some(tracks: dict[str, Points], failures: dict[str, str]) -> None:
    """One bad series does not sink the others, but with none left there is nothing to return."""
    if not tracks:
        reasons = [f"{quote(name)}: {reason}" for name, reason in failures.items()]
        if len(reasons) == 1:
            raise InputError(*failures.values())
        raise InputError("no series can be used. " + "; ".join(reasons[:3]))


def doubt_returns(found: Observations, *, refuse: bool) -> None:
    """Say which of the supposed prices are returns and, with `refuse`, leave those out."""
    names = [name for name, track in found.tracks.items() if codes.are_returns(track.values)]
    why = "like returns, not prices: the sign keeps changing, and no value follows from the last"
    advice = "compound returns into prices first; rank takes them as they are, with --returns"
    if refuse:
        for name in names:
            del found.tracks[name]
            found.failures[name] = f"{quote(name)} looks {why} ({advice})"
    elif names:
        found.notes.append(f"warning: {listing(names, 5)} look{'s' * (len(names) == 1)} {why} ({advice})")


def _of_wanted_symbols(grid: Grid) -> Grid:
    """So that a fault in a series that was not asked for, such as another spelling of dates, does no harm."""
    if not grid.options.symbols or (symbols := named_symbol_column(grid)) is None:
        return grid
    names = symbols.text().drop_null().unique().to_pylist()
    found = [matches(names, wanted) for wanted in grid.options.symbols]
    if not all(found):
        return grid
    kept = {name for group in found for name in group}
    kept.update(name for group in lookalikes(names) if kept & set(group) for name in group)
    return grid.of(np.flatnonzero(mask(pc.is_in(symbols.text(), pa.array(list(kept))))))


def _note_columns(
    grid: Grid, axis: TimeAxis, symbols: Column | None, picks: list[Pick], volumes: list[Column]
) -> None:
    values = str(picks[0]) if len(picks) == 1 else listing([pick.columns[0].name for pick in picks])
    parts = [
        describe(axis),
        *([f"symbols from {quote(symbols.name)}"] if symbols else []),
        f"values from {values}",
        *([f"volumes from {listing([column.name for column in volumes], 3)}"] if volumes else []),
    ]
    used = {*axis.columns, symbols, *(column for pick in picks for column in (*pick.columns, pick.divisor))}
    check_short_rows(grid, used)
    if unused := [column.name for column in grid.columns if column not in used and column not in volumes]:
        parts.append(f"not used: {listing(unused, 8)}")
    grid.note("; ".join(parts))


def _values(grid: Grid, pick: Pick) -> tuple[NDArray[np.float64], dict[Column, NDArray[np.bool_]]]:
    """The values, and for each column with cells that are no numbers, where those are."""
    total, faults = np.zeros(grid.rows), {}
    for column in pick.columns:
        numbers = codes.decoded_numbers(grid, column)
        total += numbers.values if len(pick.columns) == 1 else numbers.values / len(pick.columns)
        if len(numbers.faulty):
            faults[column] = np.bincount(numbers.faulty, minlength=grid.rows).astype(bool)
    if pick.divisor:
        factors = codes.decoded_numbers(grid, pick.divisor).values
        total /= np.where(factors > 0, factors, np.nan)
    return total, faults


def _faults(grid: Grid, faults: dict[Column, NDArray[np.bool_]], rows: Rows) -> Iterator[str]:
    for column, faulty in faults.items():
        if faulty[rows].any():
            yield complaint(grid, column, rows[faulty[rows]].min())


def _decoded(grid: Grid, name: str, track: Points, *, returns: bool) -> Points:
    """Without the codes that only this series' own values give away."""

    def where(flags: NDArray[np.bool_]) -> str:
        return grid.places.several(np.sort(track.rows[flags]))

    if track.values.min() > 0:
        return track
    if (coded := codes.missing_codes(track.values)).any() and not coded.all():
        grid.note(codes.codes_note(name, track.values[coded], where(coded)))
        track = track.where(~coded)
    if returns:
        return track
    if codes.has_marking_signs(track.values):
        grid.note(codes.signs_note(name, where(track.values < 0)))
        return replace(track, values=np.abs(track.values))
    if track.values.min() == 0 and (filler := codes.filler_zeros(track.values)).any():
        grid.note(f"took the zeros before or after {quote(name)} as missing: {where(filler)}")
        return track.where(~filler)
    return track
