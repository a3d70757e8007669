"""All the series of a source, be it one table, tables side by side, or a folder or archive of files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from bubblewatch.batch.reading.cells.grid import JoinedPlaces, Places
from bubblewatch.batch.reading.formats.choice import parse_grid
from bubblewatch.batch.reading.formats.folders import File, load_files
from bubblewatch.batch.reading.formats.source import EXTENSIONS, Source, source_name, stem
from bubblewatch.batch.reading.layout.reshaping import side_by_side, unpivoted
from bubblewatch.batch.reading.names import find_name, listing, lookalikes
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.batch.reading.prices.observations import Observations, Points, joined_volumes, observe
from bubblewatch.engine.errors import InputError

_DATE_SUFFIX = re.compile(r"(^|[-_ ])(19|20)\d\d([-_]?[01]\d([-_]?[0-3]\d)?)?$")
_PARTITION = re.compile(r"(?i)(?:^|/)(?:symbol|ticker|sym|pair)=([^/]+)/")


class _Piece(NamedTuple):
    """A series as one part of the source has it."""

    part: int
    name: str


def gather(source: Source, options: ReadOptions, *, returns: bool) -> Observations:
    notes: list[str] = []
    files = load_files(source, notes)
    first, name = next(files), stem(source_name(source))
    if first[0]:
        found = _of_files(chain([first], files), name, options, notes, returns=returns)
    else:
        found = _of_file(first[1], name, options, notes, returns=returns)
    for alike in lookalikes(found.tracks):
        found.notes.append(
            f"kept {listing(alike)} apart, though their names differ only in case, width or spacing"
        )
    return found


def _of_file(
    content: bytes | InputError, name: str, options: ReadOptions, notes: list[str], *, returns: bool
) -> Observations:
    grid = unpivoted(parse_grid(content, options, notes))
    blocks = [(label, observe(block, label, returns=returns)) for label, block in side_by_side(grid)]
    if not blocks:
        return observe(grid, name, returns=returns)
    pieces: dict[str, list[_Piece]] = {}
    for part, (label, block) in enumerate(blocks):
        for own in (*block.tracks, *block.failures):
            pieces[label if own in pieces else own] = [_Piece(part, own)]
    found = _joined([("", block) for _, block in blocks], pieces, options, notes)
    found.symbols.update(
        name for name, (piece,) in pieces.items() if piece.name in blocks[piece.part][1].symbols
    )
    return found


def _of_files(
    files: Iterable[File], name: str, options: ReadOptions, notes: list[str], *, returns: bool
) -> Observations:
    def failed(path: str, reason: str) -> Observations:
        return Observations(True, 0, Places(), options, [], failures={path: reason})

    parts = []
    for path, content in files:
        try:
            parts.append(
                (path, _of_file(content, stem(path), replace(options, symbols=()), [], returns=returns))
            )
        except InputError as error:
            parts.append((path, failed(path, str(error))))
    if any(part.dated and part.tracks for _, part in parts):
        undated = "it has no dates, and other files have"
        parts = [(path, part if part.dated else failed(path, undated)) for path, part in parts]
    notes.append(f"read {len(parts):,} file{'s' * (len(parts) > 1)}")
    return _joined(parts, _name_pieces(parts, name), options, notes)


def _name_pieces(parts: list[tuple[str, Observations]], whole: str) -> dict[str, list[_Piece]]:
    """A symbol is one series through all files. So is a column of ACME-2020 and ACME-2021, if they follow on."""
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    families: dict[tuple[str, str], list[_Piece]] = defaultdict(list)
    for number, (path, part) in enumerate(parts):
        names = [*part.tracks, *part.failures]
        for name in names:
            if partition := len(names) == 1 and _PARTITION.search(path):
                pieces[partition[1]].append(_Piece(number, name))
            elif name in part.symbols:
                pieces[name].append(_Piece(number, name))
            else:
                families[_DATE_SUFFIX.sub("", stem(path)), name * (len(names) > 1)].append(
                    _Piece(number, name)
                )
    stems, columns = Counter(stem(path) for path, _ in parts), Counter(column for _, column in families)
    for (family, column), members in families.items():
        if len(members) > 1 and _follow_on(parts, members):
            owners = {family or whole: members}
        else:
            paths = {parts[piece.part][0]: piece for piece in members}
            owners = {stem(p) if stems[stem(p)] == 1 else p: [piece] for p, piece in paths.items()}
        for owner, owned in owners.items():
            alone = column and columns[column] == len(owners) == 1
            name = column if alone else f"{EXTENSIONS.sub('', owner)} {column}".strip()
            pieces[f"{owner} {column}".strip() if name in pieces else name] += owned
    return pieces


def _follow_on(parts: list[tuple[str, Observations]], pieces: list[_Piece]) -> bool:
    tracks = (parts[piece.part][1].tracks.get(piece.name) for piece in pieces)
    spans = sorted((track.times[0], track.times[-1]) for track in tracks if track is not None)
    return all(
        earlier[1] < later[0] or earlier[0] < earlier[1] == later[0] < later[1]
        for earlier, later in pairwise(spans)
    )


def _joined(
    parts: list[tuple[str, Observations]],
    pieces: dict[str, list[_Piece]],
    options: ReadOptions,
    notes: list[str],
) -> Observations:
    if options.symbols:
        names = (
            find_name(list(pieces), wanted, "series", options.flag("only")) for wanted in options.symbols
        )
        pieces = {name: pieces[name] for name in names}
    starts = np.cumsum([0, *(part.rows for _, part in parts)])
    places = JoinedPlaces(parts=tuple((path, part.places) for path, part in parts), numbers=starts)
    found = Observations(all(part.dated for _, part in parts), int(starts[-1]), places, options, notes)
    said: dict[str, list[str]] = defaultdict(list)
    for path, part in (parts[at] for at in sorted({piece.part for own in pieces.values() for piece in own})):
        for note in part.notes if path else ():
            said[note].append(path)
    notes += [
        f"{paths[0]}{f' and {len(paths) - 1:,} more' * (len(paths) > 1)}: {note}"
        for note, paths in said.items()
    ]
    for name, own in pieces.items():
        held = [(*parts[piece.part], piece) for piece in own]
        if faults := [(path, part.failures[p.name]) for path, part, p in held if p.name in part.failures]:
            found.failures[name] = ": ".join(filter(None, faults[0]))
            continue
        tracks = [(part.tracks[piece.name], starts[piece.part]) for _, part, piece in held]
        times = np.concatenate([track.times for track, _ in tracks])
        order = np.argsort(times, kind="stable")
        values = np.concatenate([track.values for track, _ in tracks])
        rows = np.concatenate([track.rows + start for track, start in tracks])
        volumes = joined_volumes([track for track, _ in tracks])
        volumes = None if volumes is None else volumes[order]
        found.tracks[name] = Points(times[order], values[order], rows[order], volumes)
        if all(piece.name in part.adjusted for _, part, piece in held):
            found.adjusted.add(name)
    return found
