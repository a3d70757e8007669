"""The two liberties that kernels take with floating point, each granted to one operation at a time.

Numba optimises a callee again inside each caller, and a process that has just compiled runs another copy than
one that loads the cache. With `fastmath` on whole functions those copies round differently, and a restarted
worker would not publish the very same figures.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# A spread this small beside the mean, or the reverse, is the rounding of prices and not a fact about them.
ROUNDING = 1e-9


def _multiply_add(*flags: str) -> Any:
    def declare(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            double = arguments[0].type
            kind = ir.FunctionType(double, [double] * 3)
            function = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
            return builder.call(function, arguments, fastmath=flags)

        return types.float64(types.float64, types.float64, types.float64), generate

    return intrinsic(declare)


# a·b + c, rounded once where the processor can.
fused = _multiply_add()
# The same for a running total c, whose terms may be added in any order: that lets a loop vectorise.
accumulated = _multiply_add("reassoc")
