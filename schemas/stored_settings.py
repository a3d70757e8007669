"""The monitor's settings and boundaries as Redis and the archive keep them, so that everyone agrees."""

import hashlib
from typing import Any

import msgspec
from msgspec import Struct

# Each version has more names in `monitor`. A name that stored settings lack has its default.
VERSION = 3


class StoredBoundaries(Struct, frozen=True):
    alert: tuple[float, ...]
    critical: tuple[float, ...]


class StoredSettings(Struct, frozen=True):
    """`monitor` is the engine's `Settings.to_dict()`; `boundaries` are by the key of a calibration target."""

    fingerprint: str
    monitor: dict[str, Any]
    boundaries: dict[str, StoredBoundaries]
    version: int = 1


def store_settings(monitor: dict[str, Any], boundaries: object) -> StoredSettings:
    stored = msgspec.convert(boundaries, dict[str, StoredBoundaries], from_attributes=True)
    digest = hashlib.sha256(msgspec.json.encode([monitor, stored], order="sorted"))
    return StoredSettings(digest.hexdigest()[:12], monitor, stored, VERSION)
