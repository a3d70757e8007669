"""Carrying a partition's state over to new settings."""

from collections.abc import Callable, Mapping

import numpy as np

from bubblewatch.engine.detectors.calibration import Boundaries
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import NEVER
from bubblewatch.engine.pipeline import Pipeline
from bubblewatch.engine.settings import Settings
from bubblewatch.engine.state.symbol_table import BLANK_SCREEN, SymbolTable
from bubblewatch.engine.state.track import TRACK
from bubblewatch.engine.ticks.screening import is_valid_price
from bubblewatch.engine.training import retrain
from bubblewatch.schemas.stored_settings import StoredSettings, store_settings
from bubblewatch.streaming.state.format import ENTRY_BYTES, corrupt, read_window, unseal
from bubblewatch.streaming.state.keys import split_field
from bubblewatch.streaming.state.partition_state import PartitionState
from bubblewatch.streaming.state.registry import Registry, differences, engine_settings
from bubblewatch.streaming.state.store import PartitionStore

_TRACKS_A_STEP = 32


def compare_settings(
    registry: Registry,
    given: Settings,
    apply_with: Callable[[Settings], Mapping[str, Boundaries]] | None = None,
) -> tuple[StoredSettings | None, list[str]]:
    """The stored settings, and how these differ. With a calibrator in `apply_with`, these become the stored."""
    try:
        stored = registry.current_settings()
    except InputError:  # unreadable settings are repaired by applying others
        if apply_with is None:
            raise
        stored = None
    known, boundaries = engine_settings(stored) if stored else (None, {})
    changes = differences(known, given) if known else ["none are stored"]
    if apply_with and changes:
        keys = {profile.target.key for profile in given.profiles}
        # A target that stays keeps its stored boundaries, so that only what was asked for changes.
        found = boundaries if keys <= boundaries.keys() else {**apply_with(given), **boundaries}
        stored = store_settings(given.to_dict(), {key: found[key] for key in keys})
        registry.put_settings(stored, replace=True)
    return stored, changes


def adopt_settings(pipeline: Pipeline, before: Settings) -> None:
    """For screens and open bars that were loaded as `before` left them."""
    table, settings = pipeline.table, pipeline.settings
    for slot, symbol in enumerate(table.names):
        table.screens["profile"][slot] = settings.profile_index(symbol)
        if before.profile(symbol).levels != settings.profile(symbol).levels:
            table.screens["day"][slot] = BLANK_SCREEN["day"]  # its moves are in other units
            table.screens["trading"][slot] = BLANK_SCREEN["trading"]
        if before.profile(symbol).levels and not settings.profile(symbol).levels:
            _forget_non_positive_prices(table, slot)
    table.screens["floor"][: len(table.names)] = np.inf  # the band rests on the sensitivity
    table.touched[: len(table.names)] = True  # the stored rows are laid out for the old bar widths


def _forget_non_positive_prices(table: SymbolTable, slot: int) -> None:
    screen = table.screens[slot]
    for held in ("outlier", "early"):
        screen[f"holds_{held}"] *= is_valid_price(screen[held]["price"], 0)
    if not is_valid_price(screen["price"], 0):
        screen["accepted"] = screen["moves"] = screen["holds_outlier"] = screen["doubts_leap"] = 0
    for name in ("previous", "current"):
        bars = table.bars[name][slot]
        bars["ticks"] *= bars["low"] > 0


def retrain_some(partition: PartitionState, store: PartitionStore) -> None:
    """Rebuild a few of the outdated tracks from their stored bars; drop those whose width has gone.

    A few at a time, each lot with its checkpoint, because every bar is published again: all at once would
    not fit in memory. A track says itself which settings built it, so a restart goes on from here.
    """
    pipeline, fields = partition.pipeline, partition.outdated[-_TRACKS_A_STEP:]
    values, windows = store.tracks(fields)
    rows, whole = unseal([value or b"" for value in values], TRACK)
    if not whole.all():
        raise corrupt("a track changed while it waited to be retrained")
    with partition.lock:
        for field, row, window in zip(fields, rows, windows, strict=True):
            bar, symbol = split_field(field)
            partition.rewritten.add((bar, symbol))
            if (slot := pipeline.table.slots.get(symbol)) is None:
                continue
            pipeline.drop_episode(slot, bar, row)
            if bar in pipeline.labels:
                width, bars = (
                    pipeline.labels.index(bar),
                    read_window(window, int(row["bars"]), max(len(window or b"") // ENTRY_BYTES, 1)),
                )
                factors, volumes = (bars[name].astype(np.float64) for name in ("adjustment", "volume"))
                retrain(pipeline, slot, width, bars["ts"], bars["close"], factors, volumes)
                if pipeline.table.tracks.rows["bars"][slot, width] == 0:  # no price was fit for logarithms
                    pipeline.table.bars["closed_until"][slot, width], pipeline.table.touched[slot] = (
                        NEVER,
                        True,
                    )
    del partition.outdated[-_TRACKS_A_STEP:]
