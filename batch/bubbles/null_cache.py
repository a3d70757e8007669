"""Simulated distributions on disk. A cache that is missing, unwritable or corrupt only costs time."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from bubblewatch.batch.bubbles.distribution import NullDistribution
from bubblewatch.schemas.atomic_files import replacing
from bubblewatch.schemas.cache import cache_folder

# Raise this with any change to the file's layout, to a statistic, or to how draws are made.
VERSION = 1
MAX_BYTES = 256 * 2**20


def _path(key: str) -> Path:
    return cache_folder() / f"bubble-tests-v{VERSION}" / f"{hashlib.sha256(key.encode()).hexdigest()}.npz"


def load(key: str) -> NullDistribution | None:
    # A damaged archive fails its checksum, but numpy and zipfile raise a dozen kinds of error on the way.
    with suppress(Exception), _path(key).open("rb") as file, np.load(file) as stored:
        if stored["key"] == key:
            return NullDistribution(stored["suprema"], stored["boundary"])
    return None


def store(key: str, distribution: NullDistribution) -> None:
    with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home folder
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, key=key, suprema=distribution.suprema, boundary=distribution.boundary)


def trim() -> None:
    """Delete the oldest entries beyond `MAX_BYTES`."""
    with suppress(OSError, RuntimeError):
        entries = [(entry.stat(), entry) for entry in _path("").parent.iterdir()]
        kept = 0
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            kept += max(status.st_size, 2**14)  # small files count too, which bounds their number
            if kept > MAX_BYTES:
                entry.unlink(missing_ok=True)
