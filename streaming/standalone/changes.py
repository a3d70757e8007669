"""What a start of `watch` changes in the stored state: the monitor's settings, and the positions."""

import hashlib
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import permutations
from pathlib import Path

from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.books import Position
from bubblewatch.streaming.books.store import BookStore
from bubblewatch.streaming.state.maintenance.transfer import export_state
from bubblewatch.streaming.state.registry import Registry, differences, engine_settings
from bubblewatch.streaming.state.settings_change import compare_settings
from bubblewatch.streaming.worker.shared_settings import Calibrator

_COPIES, _COPIES_KEPT = "before-changes", 5


def apply_settings(registry: Registry, given: Settings, calibrator: Calibrator, folder: Path) -> list[str]:
    """If they differ from the stored ones: copy all state, replace those, and say what that means."""
    stored = registry.current_settings()
    if stored is None or not differences(before := engine_settings(stored)[0], given):
        return []
    if _spares_all_symbols(registry, before, given):  # as when a source brings a new share and its calendar
        compare_settings(registry, given, calibrator)
        return []
    copy = folder / _COPIES / f"{datetime.now(UTC):%Y%m%dT%H%M%S}.state"
    copy.parent.mkdir(exist_ok=True)
    export_state(registry, copy)
    for older in sorted(copy.parent.glob("*.state"))[:-_COPIES_KEPT]:
        older.unlink()
    compare_settings(registry, given, calibrator)
    old, new = before.to_dict(), given.to_dict()
    # Of the entries for symbols, those that differ; or all, if only their order does.
    gone, come = ([it for it in a if it not in b] for a, b in permutations((old["symbols"], new["symbols"])))
    if gone or come:
        old["symbols"], new["symbols"] = gone, come
    changes = [f"{name} from {old[name]!r} to {new[name]!r}" for name in new if old[name] != new[name]]
    notes = [f"This start changes the settings: {'; '.join(changes)}."]
    if dropped := [bar for bar in before.bars if bar not in given.bars]:
        notes.append(
            f"It DROPS the bars of {', '.join(dropped)}, and ends the episodes that are open on them."
        )
    way_back = shlex.join(["bubblewatch", "state", "import", "--force", str(copy), "--data-dir", str(folder)])
    return [
        " ".join([*notes, f"To go back: stop, run `{way_back}`, and start as before, with --reset-settings."])
    ]


def _spares_all_symbols(registry: Registry, before: Settings, given: Settings) -> bool:
    """Whether only entries for symbols are added, and none of them changes a symbol that is stored."""
    if replace(given, symbols=before.symbols) != before or any(
        it not in given.symbols for it in before.symbols
    ):
        return False
    keys = (registry.keys.partition(number).screens for number in registry.partitions())
    symbols = (name.decode(errors="replace") for key in keys for name in registry.client.hkeys(key))
    return all(before.profile(symbol) == given.profile(symbol) for symbol in symbols)


@dataclass(frozen=True)
class PositionsFile:
    """`reading` stands for any flags and names that it was read with."""

    name: str
    positions: Sequence[Position]
    reading: str = ""


def load_positions(registry: Registry, file: PositionsFile, folder: Path, *, is_upgrade: bool) -> str | None:
    """A file that was loaded before is left alone, since the positions may have been replaced meanwhile."""
    store, path = BookStore(registry.client, registry.keys.prefix), Path(file.name)
    key, digest = f"{registry.keys.prefix}:watch:positions", b""
    if path.is_file():
        digest = hashlib.sha256(path.read_bytes() + file.reading.encode()).hexdigest().encode()
    loaded_digest, _, loaded_revision = (registry.client.get(key) or b"").partition(b" ")

    def revision() -> bytes:
        return bytes(registry.client.hget(store.keys.positions, "revision") or b"")

    if digest and not loaded_digest and is_upgrade:  # format 1 noted no digest: go by the file's age
        is_known = any(book.set_at > path.stat().st_mtime * 1000 for book in store.books().values())
        loaded_digest = digest if is_known else b""
        registry.client.set(key, loaded_digest)
    if not digest or digest != loaded_digest:
        store.replace(file.positions)
        registry.client.set(key, digest + b" " + revision())
    elif revision() != loaded_revision:
        again = shlex.join(["bubblewatch", "positions", file.name, "--data-dir", str(folder)])
        return (
            f"{file.name} is unchanged, so the positions loaded since then stay. To load it anyway: `{again}`"
        )
    return None
