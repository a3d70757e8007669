"""The layouts of stored rows, and migration between them by field name.

N.json pins the layout of format N. The current one is whatever the engine's row types are, so a new field
raises the format by itself. Where a stored row lacks a field, it gets the value that a new symbol starts with.
"""

from dataclasses import dataclass, fields
from functools import cache
from importlib import resources
from typing import Any

import msgspec
import numpy as np

from bubblewatch.engine.detectors.ensemble import NAMES
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.symbol_table import BLANK_BARS, BLANK_SCREEN
from bubblewatch.engine.state.track import ASSESSED, TRACK

Kind = np.dtype[Any]
# One closed bar in a window. The first fields restore the engine's rings; the rest are for charts.
_ENTRY_FIELDS: list[Any] = [
    ("ts", "<i8"),
    ("gain", "<f8"),
    ("step", "<f4"),
    ("cleaned", "<f4"),
    ("close", "<f8"),
    ("adjustment", "<f4"),
    ("as_index", "<f4"),  # NaN where undefined
    ("epm", "<f4"),
    ("volume", "<f4"),  # NaN where unknown
    ("statistics", "<f4", len(NAMES)),
    ("boundaries", "<f4", len(NAMES)),
    ("directions", "i1", len(NAMES)),  # 0: the detector had nothing to read
    ("backfill", "i1"),
]
# Checksums are over words of four bytes, which the bytes for the detectors need not fill.
_SPARE_BYTES = -np.dtype(_ENTRY_FIELDS).itemsize % 4
_WINDOW_ENTRY = np.dtype(_ENTRY_FIELDS + [("spare", "i1", (_SPARE_BYTES,))] * bool(_SPARE_BYTES))
# Rows of one length in two layouts must not pass each other's checksum. No bar's index comes near this.
_SALT_STEP = 0x9E3779B1


@dataclass(frozen=True, eq=False)
class Layout:
    number: int
    rows: dict[str, Kind]
    settings: list[str]  # the names that its release knows

    @cache  # noqa: B019  (layouts last as long as the process)
    def symbol_type(self, widths: int) -> Kind:
        """A symbol's screen and its open bars, which are stored as one row."""
        return np.dtype([("screen", self.rows["screen"]), ("bars", self.rows["open_bars"], (widths,))])

    def pinned(self) -> bytes:
        rows = {name: _described(kind) for name, kind in self.rows.items()}
        return (
            msgspec.json.format(msgspec.json.encode(rows | {"settings": " ".join(self.settings)}), indent=1)
            + b"\n"
        )


def _described(kind: Kind) -> Any:
    """Fields lie end to end, so their order and types say everything. `name*3` is an array."""
    if kind.names is None:
        return kind.str
    return {"*".join([name, *map(str, kind[name].shape)]): _described(kind[name].base) for name in kind.names}


def _built(description: Any) -> Kind:
    if isinstance(description, str):
        return np.dtype(description)
    parts = [(key.split("*"), _built(inner)) for key, inner in description.items()]
    return np.dtype([(name, kind, tuple(map(int, shape))) for (name, *shape), kind in parts])


def _layouts() -> list[Layout]:
    layouts: list[Layout] = []
    while (file := resources.files(__name__) / f"{len(layouts) + 1}.json").is_file():
        pinned = msgspec.json.decode(file.read_bytes())
        settings = pinned.pop("settings").split()
        layouts.append(Layout(len(layouts) + 1, {name: _built(it) for name, it in pinned.items()}, settings))
    rows = {
        "screen": BLANK_SCREEN.dtype,
        "open_bars": BLANK_BARS.dtype,
        "track": TRACK,
        "entry": _WINDOW_ENTRY,
        "assessed": ASSESSED,
    }
    if layouts and layouts[-1].rows == rows:
        layouts.pop()
    return [*layouts, Layout(len(layouts) + 1, rows, [spec.name for spec in fields(Settings)])]


LAYOUTS = _layouts()
CURRENT = LAYOUTS[-1]


@cache
def _forms(kind: Kind) -> list[Kind]:
    """This kind of row in each format."""
    if kind.names == ("screen", "bars"):
        return [layout.symbol_type(kind["bars"].shape[0]) for layout in LAYOUTS]
    name = next(name for it in LAYOUTS for name, row in it.rows.items() if row == kind)
    return [layout.rows[name] for layout in LAYOUTS]


@cache
def salt_of(kind: Kind) -> int:
    """Names the first format that had rows like these. That of format 1 is 0."""
    return _forms(kind).index(kind) * _SALT_STEP


def earlier_forms(kind: Kind) -> list[Kind]:
    return list(dict.fromkeys(form for form in _forms(kind) if form != kind))


def migrated(rows: Rows, kind: Kind) -> Rows:
    """Fields are matched by name at every depth, and arrays from their front."""
    result = np.zeros(len(rows), kind)
    if kind.names == ("screen", "bars"):
        _copy(np.broadcast_to(BLANK_SCREEN, len(rows)), result["screen"])
        _copy(np.broadcast_to(BLANK_BARS, result["bars"].shape), result["bars"])
    elif "bar" in (kind.names or ()):
        _copy(np.broadcast_to(BLANK_BARS["current"], len(rows)), result["bar"])
    elif "volume" in (kind.names or ()):
        result["volume"] = np.nan
    _copy(rows, result)
    return result


def _copy(source: Rows, target: Rows) -> None:
    if target.dtype.names is None:
        shared = tuple(slice(min(sizes)) for sizes in zip(source.shape, target.shape, strict=True))
        target[shared] = source[shared]
        return
    for name in set(target.dtype.names) & set(source.dtype.names or ()):
        _copy(source[name], target[name])
