"""Named-field rows, which is how kernels see state."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Row: TypeAlias = Any
"""One element of a structured array. Kernels read its fields as attributes, Python by name."""
Rows: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

INT = "<i8"
FLOAT = "<f8"
UP, DOWN = 1, -1


def row_type(**fields: Any) -> np.dtype[np.void]:
    """A structured type whose fields stand in the order given. A field is a type or `(type, length)`."""
    return np.dtype(list(fields.items()), align=True)


@cache
def _is_flat(kind: np.dtype[np.void]) -> bool:
    return all(kind[name].kind != "V" for name in kind.names or ())


def named(rows: Any) -> Any:
    """Like `tolist`, with a dictionary for each row: far quicker to read from Python than the row itself."""
    names = rows.dtype.names
    if names is None:
        return rows.tolist()
    if rows.ndim < 2 and _is_flat(rows.dtype):
        values = rows.tolist()
        return (
            [dict(zip(names, it, strict=True)) for it in values]
            if rows.ndim
            else dict(zip(names, values, strict=True))
        )
    flat = rows.reshape(-1)
    each = [
        dict(zip(names, row, strict=True)) for row in zip(*(named(flat[it]) for it in names), strict=True)
    ]
    return np.array(each, object).reshape(rows.shape).tolist()
