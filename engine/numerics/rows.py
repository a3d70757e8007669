"""Named-field rows, which is how kernels see state."""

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
