"""Checkpoints that write symbols whole, in any layout: to move them, or to change their format."""

from collections.abc import Sequence

import msgspec

from bubblewatch.engine.state.track import TRACK
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.format import corrupt, seal, symbol_type, unseal, window_in
from bubblewatch.streaming.state.keys import split_field, track_field
from bubblewatch.streaming.state.layouts import CURRENT, Layout, migrated
from bubblewatch.streaming.state.store import Meta, PartitionStore

SYMBOLS_AT_A_TIME = 100


def copy_of(
    source: PartitionStore, symbols: Sequence[str], bars: Sequence[str], meta: Meta, layout: Layout = CURRENT
) -> Checkpoint:
    """These symbols as `source` has them at these bar widths, for the partition of `meta`."""
    copy = Checkpoint(str(meta.fingerprint), msgspec.json.encode(meta.progress))
    stored = zip(symbols, source.client.hmget(source.keys.screens, symbols), strict=True)
    screens = {symbol: value for symbol, value in stored if value}
    rows, whole = unseal(list(screens.values()), symbol_type(len(bars)))
    if not whole.all():
        raise corrupt(f"the state of {list(screens)[whole.argmin()]!r} fails its checksum")
    copy.screens.add(screens, seal(migrated(rows, layout.symbol_type(len(bars)))))
    copy.deleted_tracks = [track_field(bar, symbol) for symbol in symbols for bar in bars]
    for field, value, window in zip(copy.deleted_tracks, *source.tracks(copy.deleted_tracks), strict=True):
        if value is not None:
            rows, whole = unseal([value], TRACK)
            add_window(copy, field, window_in(layout, window, int(rows["bars"][0])) if whole[0] else None)
            copy.tracks.add([field], seal(migrated(rows, layout.rows["track"])))
    return copy


def add_window(checkpoint: Checkpoint, field: str, window: bytes | None) -> None:
    """Write a whole ring in the place of one entry. Those of one checkpoint are equally long."""
    if window is None or checkpoint.window_bytes not in (0, len(window)):
        bar, symbol = split_field(field)
        raise corrupt(f"the {bar} state of {symbol!r} fails its checksum, or still has earlier settings")
    checkpoint.window_bytes = len(window)
    checkpoint.entry_offsets.append(0)
    checkpoint.entries.add([field], window)
