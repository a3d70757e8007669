"""Where a live record and its replay differ."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

# Risk sums are vectorised, so their last bits depend on the processor.
TOLERANCE, FLOOR = 1e-8, 1e-14
_EXACT = {"price", "open", "high", "low", "close", "adjustment"}
_NOT_COMPARED = {
    *("message", "reason", "nig_reason"),  # prose, which a release may reword
    *("day_move", "usual_days"),  # of the ticks' day, which one width's bars need not show
    *("partition", "offset", "digest", "batch"),  # how the record reached the archive
}


def first_difference(one: object, other: object) -> str | None:
    """Such as `risk.epm is 0.1 against 0.2`; None if the two records agree."""
    return next(_differences(msgspec.to_builtins(one), msgspec.to_builtins(other), ""), None)


def _differences(one: Any, other: Any, path: str) -> Iterator[str]:
    if isinstance(one, dict) and isinstance(other, dict):
        for name in (name for name in one if name not in _NOT_COMPARED):
            yield from _differences(one[name], other.get(name), f"{path}.{name}".lstrip("."))
    elif isinstance(one, list | tuple) and isinstance(other, list | tuple):
        if len(one) != len(other):
            yield f"{path} has {len(one)} entries against {len(other)}"
        for place, pair in enumerate(zip(one, other, strict=False)):
            yield from _differences(*pair, path=f"{path}[{place}]")
    elif isinstance(one, float) and isinstance(other, float) and path not in _EXACT:
        if not math.isclose(one, other, rel_tol=TOLERANCE, abs_tol=FLOOR):
            yield f"{path} is {one:.9g} against {other:.9g}"
    elif one != other:
        yield f"{path} is {one!r} against {other!r}"
