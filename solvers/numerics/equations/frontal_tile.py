"""The innermost step of the multifrontal factorisation, in vector registers, which the compiler will not do."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS, COLUMNS = 4, 8
_VECTOR = ir.VectorType(ir.DoubleType(), COLUMNS)
_FUSED = ("contract",)


@intrinsic
def subtract_tile(typing: Any, front: Any, factor: Any, size: Any, first: Any, last: Any, row: Any, column: Any) -> Any:
    """front[i, j] -= the sum of factor[p, i] front[p, j] for p from `first` up to `last`, on one tile of i and j.

    Both matrices are flat, with rows of length `size`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        front, factor = (context.make_array(signature.args[k])(context, builder, values[k]).data for k in range(2))
        size, first, last, row, column = values[2:]
        rows = [builder.add(row, row.type(k)) for k in range(ROWS)]

        def place(matrix: Any, i: Any, j: Any) -> Any:
            return builder.gep(matrix, [builder.add(builder.mul(i, size), j)])

        def vector_at(i: Any) -> Any:
            return builder.bitcast(place(front, i, column), _VECTOR.as_pointer())

        def repeated(number: Any) -> Any:
            alone = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(alone, alone, ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS), None))

        sums = [cgutils.alloca_once_value(builder, builder.load(vector_at(i), align=8)) for i in rows]
        with cgutils.for_range(builder, last, start=first) as loop:
            pivot_row = builder.load(vector_at(loop.index), align=8)
            for i, total in zip(rows, sums, strict=True):
                product = builder.fmul(repeated(builder.load(place(factor, loop.index, i))), pivot_row, flags=_FUSED)
                builder.store(builder.fsub(builder.load(total), product, flags=_FUSED), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), vector_at(i), align=8)
        return context.get_dummy_value()

    return types.none(front, factor, *[types.int64] * 5), emit
