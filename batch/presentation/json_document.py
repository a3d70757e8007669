"""Results as strict JSON: no NaN or infinity, and times in ISO 8601 UTC."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime

import msgspec
import numpy as np


def to_json(document: object) -> str:
    """Mappings, sequences, dataclasses, msgspec records and numpy values. A naive time is read as UTC."""
    # The standard encoder escapes all but ASCII, so the document is valid under any terminal encoding.
    return json.dumps(msgspec.to_builtins(_builtin(document)), indent=2, allow_nan=False)


def _builtin(value: object) -> object:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime):
        if value != value:  # pandas' NaT
            return None
        moment = value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
        return moment.isoformat().replace("+00:00", "Z")
    if isinstance(value, Mapping):
        return {str(key): _builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_builtin(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: _builtin(getattr(value, field.name))
            for field in fields(value)
            if field.name[0] != "_"
        }
    return value
