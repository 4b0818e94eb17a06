"""Finding the entries of a vector that count, as the bits of one number. A branch on each could not be predicted."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.cpython.unsafe import numbers
from numba.np import arrayobj

from cutbank.trainer.arrays import Floats

SPAN = 32
"""The entries that are looked at together. A vector needs so many spare places after its last."""

WORD = 64

lowest_bit = cast(Callable[[int], int], numbers.trailing_zeros)


def _beyond(typing_context: Any, vector: Any, first: Any, dust: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, places = ir.VectorType(ir.DoubleType(), SPAN), ir.VectorType(ir.IntType(32), SPAN)
        start = builder.gep(arrayobj.make_array(vector)(context, builder, arguments[0]).data, [arguments[1]])
        entries = builder.load(builder.bitcast(start, lanes.as_pointer()), align=8)
        one = builder.insert_element(lanes(None), arguments[2], ir.IntType(32)(0))
        limit = builder.shuffle_vector(one, one, places(None))
        above = builder.fcmp_unordered(">", entries, limit)
        below = builder.fcmp_unordered("<", entries, builder.fneg(limit))
        return builder.zext(builder.bitcast(builder.or_(above, below), ir.IntType(SPAN)), ir.IntType(WORD))

    return types.int64(vector, types.int64, types.float64), generate


def _count(typing_context: Any, marks: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


beyond = cast(Callable[[Floats, int, float], int], extending.intrinsic(_beyond))
"""Of a span from a first place on, the entries that are further than some dust from zero, or NaN."""

bit_count = cast(Callable[[int], int], extending.intrinsic(_count))
