"""Swap the rows and columns of large arrays. NumPy's copy of ``values.T`` misses the cache at each number."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpivot._kernels.jit import kernel

# A square of this side is transposed in vector registers, and a block of that side stays in the cache.
SQUARE, BLOCK = 8, 32


def transposed(values: np.ndarray) -> np.ndarray:
    """``values.T`` as a new array in C order."""
    out = np.empty(values.shape[::-1], values.dtype)
    rows, columns = (length - length % SQUARE for length in out.shape)
    _transpose_squares(np.ascontiguousarray(values), out)
    out[rows:] = values[:, rows:].T
    out[:, columns:] = values[columns:].T
    return out


@intrinsic
def _transpose_square(context: Any, source: Any, out: Any, row: Any, column: Any) -> Any:
    """Fill the square that starts at ``out[row, column]``. Both arrays are in C order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, column = arguments[2:]
        vector, half = ir.VectorType(context.get_data_type(source.dtype), SQUARE), SQUARE // 2

        def lines(argument: int, top: Any, left: Any) -> list[Any]:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, arguments[argument])
            starts = [[builder.add(top, top.type(line)), left] for line in range(SQUARE)]
            items = [cgutils.get_item_pointer(context, builder, kind, array, start) for start in starts]
            return [builder.bitcast(item, vector.as_pointer()) for item in items]

        def interleave(one: Any, other: Any, first: int) -> Any:
            order = [first + at + offset for at in range(half) for offset in (0, SQUARE)]
            return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), SQUARE)(order))

        values = [builder.load(line, align=1) for line in lines(0, column, row)]
        # Each round moves one bit of a number's column into its row, and one of its row into its column.
        for _ in range(SQUARE.bit_length() - 1):
            pairs = zip(values[:half], values[half:], strict=True)
            values = [interleave(one, other, first) for one, other in pairs for first in (0, half)]
        for value, line in zip(values, lines(1, row, column), strict=True):
            builder.store(value, line, align=1)

    return types.void(source, out, types.int64, types.int64), generate


@kernel
def _transpose_squares(source: np.ndarray, out: np.ndarray) -> None:
    """``out[:] = source.T``, but for the last rows and columns, which fill no square."""
    rows, columns = out.shape[0] - SQUARE + 1, out.shape[1] - SQUARE + 1
    for top in range(0, rows, BLOCK):
        for left in range(0, columns, BLOCK):
            for row in range(top, min(top + BLOCK, rows), SQUARE):
                for column in range(left, min(left + BLOCK, columns), SQUARE):
                    _transpose_square(source, out, row, column)


@kernel
def mirror(square: np.ndarray, size: int) -> None:
    """Copy the upper triangle of the first `size` rows and columns onto the lower."""
    side = 16
    for top in range(0, size, side):
        for left in range(0, top + 1, side):
            for row in range(top, min(top + side, size)):
                for column in range(left, min(left + side, row)):
                    square[np.uint64(row), np.uint64(column)] = square[np.uint64(column), np.uint64(row)]
