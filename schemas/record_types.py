"""Telling a tick from a control record by its `type`."""

import re
from typing import get_args

from bubblewatch.schemas.ticks import TICK_TYPES, Control

CONTROL_TYPES: tuple[str, ...] = tuple(kind.__struct_config__.tag for kind in get_args(Control))
_CONTROL_SPELLING = re.compile(r"[a-z_]{2,}")


def type_fault(kind: object) -> str | None:
    """Why a record of this `type` is no tick. A newer release's control record may well have a price."""
    if not isinstance(kind, str) or kind in TICK_TYPES or not _CONTROL_SPELLING.fullmatch(kind):
        return None
    if kind in CONTROL_TYPES:
        return f"the control record {kind!r} must be a record of its own, and not part of an array"
    return f"this release knows no control record {kind!r}; if it is a tick, leave `type` out, or make it 'trade'"
