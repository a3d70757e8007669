"""The way back: all state rewritten as an earlier release reads it."""

import msgspec

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.stored_settings import StoredSettings, store_settings
from bubblewatch.streaming.clock import now_ms
from bubblewatch.streaming.state.checkpoint import Checkpoint
from bubblewatch.streaming.state.layouts import LAYOUTS, Layout
from bubblewatch.streaming.state.maintenance.downgrading_books import downgrade_books
from bubblewatch.streaming.state.maintenance.holding import holding
from bubblewatch.streaming.state.registry import Registry, batches, differences, engine_settings
from bubblewatch.streaming.state.rewriting import SYMBOLS_AT_A_TIME, copy_of
from bubblewatch.streaming.state.store import Meta, PartitionStore, with_bars_as

# A running worker writes every two seconds.
_QUIET_MS = 5000


def downgrade(registry: Registry, number: int) -> list[str]:
    """Returns the settings that were lost. Cut short, it leaves state that this release reads: run it again."""
    if not 1 <= number < len(LAYOUTS):
        raise InputError(f"the format must be an earlier one than this release's, {len(LAYOUTS)}")
    layout, current = LAYOUTS[number - 1], registry.current_settings()
    if current is None:
        raise InputError("Redis holds no settings: no worker has run against it")
    for partition in registry.partitions():
        meta = PartitionStore(registry.client, registry.keys, partition).meta()
        if meta.format == len(LAYOUTS) and now_ms() - meta.progress.checkpointed_at < _QUIET_MS:
            raise InputError(
                f"a worker has just written partition {partition}, and would upgrade it again: "
                "stop this release's workers, wait 5 seconds and try again"
            )
    with holding(registry, registry.partitions()) as stores:
        if ahead := sorted(it for store in stores.values() for it in store.meta().progress.ahead):
            raise InputError(
                f"a worker ended between an alert and its next checkpoint, so the earlier release would apply the "
                f"latest ticks of {', '.join(map(repr, ahead))} twice: let this release's workers catch up and "
                "stop them with SIGTERM, or forget those symbols with `bubblewatch state reset --symbol`"
            )
        for store in stores.values():
            if (meta := store.meta()).fingerprint is not None:
                stored = _settings_in(layout, registry.settings(meta.fingerprint))
                registry.put_settings(stored, replace=False)
                _rewrite(store, Meta(meta.sequence, stored.fingerprint, meta.progress, ""), stored, layout)
        registry.put_settings(older := _settings_in(layout, current), replace=True)
    downgrade_books(registry.client, registry.keys.prefix)
    return differences(engine_settings(current)[0], Settings.from_dict(older.monitor))


def _settings_in(layout: Layout, stored: StoredSettings) -> StoredSettings:
    def known(values: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in values.items() if name in (*layout.settings, "match")}

    monitor = known(stored.monitor) | {"symbols": [known(rule) for rule in stored.monitor["symbols"]]}
    return msgspec.structs.replace(store_settings(monitor, stored.boundaries), version=layout.number)


def _rewrite(store: PartitionStore, meta: Meta, stored: StoredSettings, layout: Layout) -> None:
    """The format's number changes last, so an earlier release never meets a row that it cannot read."""
    header = stored.fingerprint, msgspec.json.encode(meta.progress)
    for symbols in batches(store.screens(), SYMBOLS_AT_A_TIME):
        store.write(copy_of(store, symbols, stored.monitor["bars"], meta, layout))
    unfinished = Layout(len(LAYOUTS), layout.rows, layout.settings)
    for sequence, outgoing in list(store.outbox_batches()):
        older = with_bars_as(layout.rows["assessed"], outgoing)
        store.write(Checkpoint(*header, outgoing=older, delivered=[sequence]), unfinished)
    store.write(Checkpoint(*header), layout)
