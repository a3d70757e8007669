"""State as bytes: the engine's rows, little-endian, each followed by a checksum.

Rows that an earlier release wrote are migrated as they are read: see layouts.py.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.compilation import lean_kernel
from bubblewatch.engine.numerics.rows import Flags, Integers, Rows
from bubblewatch.engine.risk.aumann_serrano import DEFINED, MEAN_NOT_POSITIVE
from bubblewatch.engine.settings import Settings
from bubblewatch.streaming.state.layouts import CURRENT, Layout, earlier_forms, migrated, salt_of

FORMAT = CURRENT.number
WINDOW_ENTRY = CURRENT.rows["entry"]
symbol_type = CURRENT.symbol_type
Words = NDArray[np.uint32]
_CHECKSUM_BYTES = 4
ENTRY_BYTES = WINDOW_ENTRY.itemsize + _CHECKSUM_BYTES


class StateError(InputError):
    """Stored state cannot be used as it is. The message says why, and what the way out is."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def corrupt(what: str) -> StateError:
    return StateError(
        "corrupt_state",
        f"stored state is corrupt: {what}. `bubblewatch state inspect` lists the damage; restore an export "
        "with `state import`, or drop it with `state reset --symbol` or `--partition` and backfill",
    )


def window_capacity(settings: Settings) -> int:
    return max(LOOKBACK, settings.risk_window)


@cache
def _weights(words: int) -> Words:
    # Odd weights: a change to any one word changes the sum.
    return (np.arange(1, words + 1, dtype=np.uint32) * np.uint32(0x9E3779B1)) | np.uint32(1)


def _checksums(words: Words, salts: Integers | int) -> Words:
    salted = np.asarray(salts).astype(np.uint32) + np.uint32(1)  # so that all zeros is not a valid row
    return np.asarray(np.einsum("ij,j->i", words, _weights(words.shape[1])) + salted)


@lean_kernel
def _seal(rows: Words, chosen: Integers, weights: Words, salts: Integers, sealed: Words) -> None:
    """A copy and `_checksums` in one pass."""
    for number in range(chosen.size):
        source, target, checksum = rows[chosen[number]], sealed[number], np.uint32(salts[number] + 1)
        for i in range(weights.size):
            target[i] = source[i]
            checksum = np.uint32(checksum + np.uint32(source[i] * weights[i]))
        target[weights.size] = checksum


def seal(rows: Rows, places: Integers | int = 0, *, chosen: Integers | None = None) -> memoryview:
    """The rows, or the `chosen` ones, end to end. Each has a checksum that ties it to its layout and its place,
    such as a bar's index."""
    size, chosen = rows.dtype.itemsize // 4, np.arange(len(rows)) if chosen is None else chosen
    words = np.require(rows, requirements=["C", "W"]).view("<u4")
    sealed = np.empty((len(chosen), size + 1), "<u4")
    salts = np.full(len(chosen), salt_of(rows.dtype)) + places
    _seal(words.reshape(len(rows), size), chosen, _weights(size), salts, sealed)
    return sealed.ravel().view(np.uint8).data


def unseal(values: Sequence[bytes], kind: np.dtype[Any]) -> tuple[Rows, Flags]:
    """The rows, whichever release wrote them, and which of them are whole."""
    rows, whole = unseal_exactly(values, kind)
    for form in () if whole.all() else earlier_forms(kind):
        old, found = unseal_exactly(values, form)
        rows.view(np.uint8).reshape(len(rows), -1)[found] = (
            migrated(old[found], kind).view(np.uint8).reshape(-1, kind.itemsize)
        )
        whole |= found
    return rows, whole


def unseal_exactly(values: Sequence[bytes], kind: np.dtype[Any]) -> tuple[Rows, Flags]:
    """Like `unseal`, but a row in an earlier layout does not count as whole."""
    size = kind.itemsize + _CHECKSUM_BYTES
    data = b"".join(value if len(value) == size else bytes(size) for value in values)
    words = np.frombuffer(data, "<u4").reshape(-1, size // 4)
    return words[:, :-1].copy().view(kind).ravel(), words[:, -1] == _checksums(words[:, :-1], salt_of(kind))


def window_entries(assessed: Rows) -> memoryview:
    entries, risk, gauges = np.zeros(len(assessed), WINDOW_ENTRY), assessed["risk"], assessed["gauges"]
    with np.errstate(all="ignore"):
        for name in ("gain", "step", "cleaned", "backfill"):
            entries[name] = assessed[name]
        for name in ("ts", "close", "adjustment", "volume"):
            entries[name] = assessed["bar"][name]
        entries["as_index"] = np.where(risk["reason"] == DEFINED, risk["as_index"], np.nan)
        entries["epm"] = np.where(
            risk["reason"] == MEAN_NOT_POSITIVE, 0.0, risk["mean"] / entries["as_index"]
        )
        entries["statistics"], entries["boundaries"] = gauges["statistic"], gauges["boundary"]
        entries["directions"] = gauges["direction"]
    return seal(entries, assessed["index"])


def read_windows(
    values: Sequence[bytes | None], bars: Integers, capacity: int, kind: np.dtype[Any] = WINDOW_ENTRY
) -> tuple[Rows, Integers, Flags]:
    """Rings of tracks that have seen `bars` bars: the entries, each one's index (negative: none), and which
    rings are whole."""
    width = kind.itemsize + _CHECKSUM_BYTES
    size = capacity * width
    data = b"".join(value if value is not None and len(value) == size else bytes(size) for value in values)
    words = np.frombuffer(data, "<u4").reshape(-1, width // 4)
    last = bars[:, np.newaxis] - 1
    indexes = last - (last - np.arange(capacity)) % capacity
    valid = words[:, -1] == _checksums(words[:, :-1], indexes.ravel() + salt_of(kind))
    entries = np.frombuffer(data, [("entry", kind), ("checksum", "<u4")])["entry"]
    return entries.reshape(indexes.shape), indexes, (valid.reshape(indexes.shape) | (indexes < 0)).all(axis=1)


def window_in(layout: Layout, value: bytes | None, bars: int) -> bytes | None:
    """A ring of any length that any release wrote, as this layout has it. None if it is damaged."""
    for kind in (WINDOW_ENTRY, *earlier_forms(WINDOW_ENTRY)):
        capacity = max(len(value or b"") // (kind.itemsize + _CHECKSUM_BYTES), 1)
        entries, indexes, whole = read_windows([value], np.array([bars]), capacity, kind)
        if whole[0]:
            wanted = layout.rows["entry"]
            return value if kind == wanted else bytes(seal(migrated(entries[0], wanted), indexes[0]))
    return None


def read_window(value: bytes | None, bars: int, capacity: int) -> Rows:
    """One track's latest bars, oldest first."""
    entries, indexes, whole = read_windows([value], np.array([bars]), capacity)
    if not whole[0]:
        entries, indexes, whole = read_windows([window_in(CURRENT, value, bars)], np.array([bars]), capacity)
    if not whole[0]:
        raise corrupt("a window of bars fails its checksum")
    return np.asarray(entries[0][np.argsort(indexes[0])][-min(bars, capacity) :] if bars else entries[0][:0])
