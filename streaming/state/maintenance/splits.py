"""Settling a suspected split."""

from typing import Any

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.periods import to_datetime
from bubblewatch.engine.numerics.rows import Rows
from bubblewatch.engine.ticks.adjustments import overrule
from bubblewatch.schemas.ticks import Adjustment, NotASplit
from bubblewatch.streaming.state.audit import write_audit
from bubblewatch.streaming.state.format import corrupt, symbol_type, unseal
from bubblewatch.streaming.state.registry import Registry, engine_settings
from bubblewatch.streaming.state.store import PartitionStore


def overruling(registry: Registry, symbol: str) -> NotASplit:
    """The record that overrules the symbol's latest suspected split. What a worker would refuse raises here."""
    rows = _suspected(registry, symbol)
    record = NotASplit(symbol, ts := int(rows["screen"]["suspected_at"][0]))
    overrule(rows["screen"][0], rows["bars"][0], ts)
    return record


def confirming(registry: Registry, symbol: str) -> Adjustment:
    """The announcement of the symbol's latest suspected split."""
    [screen] = _suspected(registry, symbol)["screen"]
    return Adjustment(symbol, int(screen["suspected_at"]), float(screen["suspected_split"]))


def audit_split(client: Any, prefix: str, record: Adjustment | NotASplit, by: str = "") -> None:
    """Add to the audit trail that this record was sent. A dividend alone is left out."""
    when = f"{to_datetime(int(record.ts)):%Y-%m-%d %H:%M} UTC"
    if isinstance(record, NotASplit):
        write_audit(client, prefix, "not_a_split", f"the jump of {when}", symbol=record.symbol, by=by)
    elif record.split != 1:
        detail = f"{record.split:g} new shares for one old, from {when}"
        write_audit(client, prefix, "split", detail, symbol=record.symbol, by=by)


def _suspected(registry: Registry, symbol: str) -> Rows:
    location = registry.location(symbol)
    store = PartitionStore(registry.client, registry.keys, location or 0)
    if location is None or (value := registry.client.hget(store.keys.screens, symbol)) is None:
        raise InputError(f"no state is stored for {symbol!r}")
    settings = engine_settings(registry.settings(str(store.meta().fingerprint)))[0]
    rows, whole = unseal([value], symbol_type(len(settings.bars)))
    if not whole[0]:
        raise corrupt(f"the state of {symbol!r} fails its checksum")
    if not rows["screen"]["suspected_split"][0]:
        raise InputError(f"no split of {symbol!r} is suspected")
    return rows
