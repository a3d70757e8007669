"""The state of all symbols: arrays with a row (a slot) for each."""

import contextlib
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.engine.detectors.backward_cusum import LOOKBACK
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import FOREVER, NEVER
from bubblewatch.engine.numerics.rows import Integers
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.track import TRACK, Tracks
from bubblewatch.engine.ticks.bars import OPEN_BARS
from bubblewatch.engine.ticks.screening import NO_CLOCK, SCREEN

LONGEST_SYMBOL = 128


def check_symbol(symbol: object) -> None:
    if not isinstance(symbol, str) or not symbol.strip():
        raise InputError(f"a symbol must be text that is not empty, not {symbol!r}")
    if len(symbol) > LONGEST_SYMBOL:
        raise InputError(f"the symbol {symbol[:20]!r}... is longer than {LONGEST_SYMBOL} characters")
    if not symbol.isprintable():
        raise InputError(f"the symbol {symbol!r} holds a control character")


def _blank_rows() -> tuple[Any, Any]:
    screen, bars = np.zeros((), SCREEN), np.zeros((), OPEN_BARS)
    screen["newest"] = screen["adjusted_at"] = screen["suspected_at"] = bars["closed_until"] = NEVER
    screen["adjustments"]["ts"] = screen["adjusted_until"] = NEVER
    screen["next_adjustment"], screen["received"], bars["adjustment"] = FOREVER, NO_CLOCK, 1.0
    day = screen["day"]
    day["start"] = day["end"] = day["shut_until"] = day["closed_at"] = NEVER
    day["session_end"], screen["floor"] = FOREVER, math.inf
    day["close"] = day["last_move"] = day["last_usual_days"] = math.nan
    screen["early"]["size"] = screen["outlier"]["size"] = math.nan
    bars["current"]["volume"] = bars["previous"]["volume"] = math.nan
    return screen, bars


BLANK_SCREEN, BLANK_BARS = _blank_rows()


class SymbolTable:
    """The arrays are replaced as the table grows, so do not keep them across `add`."""

    def __init__(self, settings: Settings, widths: int) -> None:
        self._settings = settings
        self._free: list[int] = []
        self.slots: dict[str, int] = {}
        self.names: list[str] = []
        self.touched = np.zeros(0, np.bool_)  # whose screen or open bars changed; the owner clears it
        self.screens = np.zeros(0, SCREEN)
        self.bars = np.zeros((0, widths), OPEN_BARS)
        self.tracks = Tracks(
            rows=np.zeros((0, widths), TRACK),
            times=np.zeros((0, widths, LOOKBACK), np.int64),
            steps=np.zeros((0, widths, LOOKBACK), np.float32),
            cleaned=np.zeros((0, widths, LOOKBACK), np.float32),
            gains=np.zeros((0, widths, settings.risk_window)),
        )

    def add(self, symbol: str, received: int = NO_CLOCK) -> int:
        """The slot of a symbol that has none yet."""
        check_symbol(symbol)
        if len(self.slots) >= self._settings.max_symbols:
            raise InputError(
                f"no room for {symbol!r}: max_symbols ({self._settings.max_symbols:,}) is reached"
            )
        slot = self._free.pop() if self._free else len(self.names)
        if slot == len(self.names):
            self.reserve(slot + 1)
            self.names.append("")
        self.names[slot], self.slots[symbol] = symbol, slot
        self.screens[slot], self.bars[slot], self.touched[slot] = BLANK_SCREEN, BLANK_BARS, True
        self.screens["profile"][slot] = self._settings.profile_index(symbol)
        self.screens["received"][slot] = received
        return slot

    def load(self, symbols: list[str]) -> None:
        """Fill an empty table with these symbols, in slots 0, 1, ..., for the caller to put stored rows in."""
        self.reserve(len(symbols))
        self.names, self.slots = list(symbols), {symbol: slot for slot, symbol in enumerate(symbols)}
        self.screens[: len(symbols)], self.bars[: len(symbols)] = BLANK_SCREEN, BLANK_BARS

    def remove(self, slot: int) -> None:
        del self.slots[self.names[slot]]
        self.names[slot], self.touched[slot] = "", False
        self.screens[slot], self.bars[slot] = BLANK_SCREEN, BLANK_BARS
        for width in range(self.bars.shape[1]):
            self.clear_track(slot, width)
        self._free.append(slot)

    def clear_track(self, slot: int, width: int) -> None:
        for array in self.tracks:
            array[slot, width] = 0

    def all_slots(self) -> Integers:
        return np.fromiter(self.slots.values(), np.int64, len(self.slots))

    def reserve(self, symbols: int) -> None:
        if symbols <= len(self.screens):
            return
        # Fresh zeros take no memory until written, so doubling wastes only address space.
        capacity = max(symbols, 2 * len(self.screens), 8)

        self.touched, self.screens, self.bars = (
            _grown(array, capacity) for array in (self.touched, self.screens, self.bars)
        )
        for name in Tracks._fields:  # one at a time, so that only one is ever held twice
            self.tracks = self.tracks._replace(**{name: _grown(getattr(self.tracks, name), capacity)})


def _grown(array: NDArray[Any], capacity: int) -> NDArray[Any]:
    """In a mapping of its own, since the heap would keep hold of the arrays that have been outgrown."""
    shape = (capacity, *array.shape[1:])
    memory = mmap.mmap(-1, math.prod(shape) * array.itemsize, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # only Linux has huge pages, which speed random access
        memory.madvise(mmap.MADV_HUGEPAGE)
    larger = np.frombuffer(memory, array.dtype).reshape(shape)
    larger[: len(array)].view(np.uint8)[...] = array.view(np.uint8)  # as bytes: field by field is slow
    return larger
