"""Asking the processor for a symbol's state before its turn comes. It changes no result."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.engine.numerics.compilation import inner_kernel
from bubblewatch.engine.numerics.rows import Rows

_CACHE_LINE = 64


def _prefetch_instruction(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        for_reading, into_all_caches, of_data = map(cgutils.int32_t, (0, 3, 1))
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_all_caches, of_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


_prefetch = intrinsic(_prefetch_instruction)


@inner_kernel
def prefetch(array: Rows, slot: int, width: int, size: int) -> None:
    """The first `size` bytes of `array[slot, width]`, or with width 0 of `array[slot]`."""
    start = slot * array.strides[0] + width * array.strides[min(1, array.ndim - 1)]
    for offset in range(0, size + _CACHE_LINE - 1, _CACHE_LINE):
        _prefetch(array, start + min(offset, size - 1))


@inner_kernel
def prefetch_place(ring: Rows, slot: int, width: int, place: int) -> None:
    """`ring[slot, width, place]`."""
    _prefetch(ring, slot * ring.strides[0] + width * ring.strides[1] + place * ring.itemsize)
