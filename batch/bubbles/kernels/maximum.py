"""A maximum that LLVM can vectorise. Numba's own `max` and `np.fmax` keep a reduction scalar."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic


def _larger(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        maxnum = builder.module.declare_intrinsic("llvm.maxnum", [real], ir.FunctionType(real, [real, real]))
        return builder.call(maxnum, arguments, fastmath=("nnan", "nsz"))

    return (left(left, right), generate) if left == right else None


larger = intrinsic(_larger)
"""larger(a, b) of two floats of one precision, inside kernels only. Neither may be NaN."""
