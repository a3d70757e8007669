"""exp(x) − 1 without calls or branches, so that a loop over it vectorises (libm's does not)."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bubblewatch.engine.numerics.arithmetic import fused
from bubblewatch.engine.numerics.compilation import kernel_with

_LN2 = math.log(2.0)
# Adding this to a whole number k leaves k's exponent field, k + 1023, in the low bits of the sum.
_EXPONENT_SHIFTER = 2.0**52 + 1023.0
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(13, 1, -1))


def _low_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


_power_of_two = intrinsic(_low_bits_as_exponent)


@kernel_with(_nrt=False, forceinline=True)
def expm1(x: float) -> float:
    """Good to a few units in the last place for x up to 300, and constant beyond, so its square is finite."""
    x = min(max(x, -50.0), 300.0)
    k = np.rint(x * (1.0 / _LN2))
    f = fused(k, -_LN2, x)
    c13, c12, c11, c10, c9, c8, c7, c6, c5, c4, c3, c2 = _TAYLOR
    f2 = f * f
    f4 = f2 * f2
    # Estrin's scheme: three short chains that the processor runs side by side.
    low = fused(fused(c5, f, c4), f2, fused(c3, f, c2))
    middle = fused(fused(c9, f, c8), f2, fused(c7, f, c6))
    high = fused(fused(c13, f, c12), f2, fused(c11, f, c10))
    reduced = fused(f2, fused(f4, fused(f4, high, middle), low), f)
    scale = _power_of_two(k + _EXPONENT_SHIFTER)
    result: float = fused(scale, reduced, scale - 1.0)
    return result
