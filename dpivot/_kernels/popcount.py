"""Count the draws in which two units differ, 64 draws to a word.

Two units differ where the OR of the XORs of their bit planes is set. Padding is label 0 for every unit,
so it never differs. The loops are those of a matrix product: units lie in panels, and a block of
``ROWS x PANEL`` sums stays in vector registers while the words stream past.
"""

from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpivot._kernels.jit import kernel

# 8 sums, 8 differences and their operands stay in the 32 registers of AVX-512; 12 of each spill. On narrower
# machines LLVM splits the vectors.
LANES, VECTORS, ROWS = 8, 2, 4
PANEL = LANES * VECTORS
# Words of one panel that fit the first-level cache, and panels that fit the second.
WORD_PLANES_IN_CACHE = 192
PANELS_IN_CACHE = 16
# Up to 512 labels, the loop over planes is written out.
UNROLLED_PLANES = 9


def padded(units: int) -> int:
    """The side of an array of sums for so many units."""
    return -(-units // PANEL) * PANEL


def pack_panels(packed: np.ndarray) -> np.ndarray:
    """``panels[unit // PANEL, draw // 64, plane, unit % PANEL]`` from ``packed[draw // 8, plane, unit]``."""
    shape = (-(-packed.shape[2] // PANEL), -(-len(packed) // 8), packed.shape[1], PANEL)
    panels = aligned_words(shape)
    _fill_panels(packed, panels)
    return panels


def aligned_words(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that starts a cache line, since a vector that straddles two loads at half the rate."""
    memory = np.empty(prod(shape) + LANES, np.uint64)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + prod(shape)].reshape(shape)


@kernel
def _fill_panels(packed: np.ndarray, panels: np.ndarray) -> None:
    units = packed.shape[2]
    words = np.zeros(len(panels) * PANEL, np.uint64)
    for word in range(panels.shape[1]):
        octet = packed[8 * word : 8 * word + 8]
        if len(octet) < 8:
            octet = np.concatenate((octet, np.zeros((8 - len(octet), octet.shape[1], units), np.uint8)))
        for plane in range(packed.shape[1]):
            for unit in range(units):
                bits = np.uint64(0)
                for byte in range(8):
                    bits |= np.uint64(octet[byte, plane, unit]) << np.uint64(8 * byte)
                words[unit] = bits
            for panel in range(len(panels)):
                for lane in range(PANEL):
                    panels[panel, word, plane, lane] = words[panel * PANEL + lane]


@intrinsic
def _add_block(context: Any, left: Any, right: Any, words: Any, planes: Any, sums: Any, stride: Any) -> Any:
    """Add the differences of ROWS units at address `left` and the panel at `right` to the int32 at `sums`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        left, right, words, planes, sums, stride = arguments
        word = ir.IntType(64)
        vector, narrow = ir.VectorType(word, LANES), ir.VectorType(ir.IntType(32), LANES)
        ctpop = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), f"llvm.ctpop.v{LANES}i64"
        )
        cells = [(row, column) for row in range(ROWS) for column in range(VECTORS)]

        def pointer(address: Any, offset: int, kind: Any) -> Any:
            return builder.inttoptr(builder.add(address, word(offset)), kind.as_pointer())

        def spread(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, narrow(None))

        def differences(position: Any) -> list[Any]:
            offset = builder.mul(position, word(8 * PANEL))
            here, there = builder.add(left, offset), builder.add(right, offset)
            rows = [spread(builder.load(pointer(here, 8 * row, word))) for row in range(ROWS)]
            columns = [
                builder.load(pointer(there, 8 * LANES * column, vector), align=8) for column in range(VECTORS)
            ]
            return [builder.xor(rows[row], columns[column]) for row, column in cells]

        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in cells]
        differing = [cgutils.alloca_once(builder, vector) for _ in cells]

        def merge(position: Any) -> None:
            for slot, bits in zip(differing, differences(position), strict=True):
                builder.store(builder.or_(builder.load(slot), bits), slot)

        def add_words(unrolled: int | None) -> None:
            with cgutils.for_range(builder, words) as outer:
                position = builder.mul(outer.index, word(unrolled) if unrolled else planes)
                for slot in differing:
                    builder.store(vector(None), slot)
                if unrolled:
                    for plane in range(unrolled):
                        merge(builder.add(position, word(plane)))
                else:
                    with cgutils.for_range(builder, planes) as inner:
                        merge(builder.add(position, inner.index))
                for total, slot in zip(totals, differing, strict=True):
                    bits_set = builder.call(ctpop, [builder.load(slot)])
                    builder.store(builder.add(builder.load(total), bits_set), total)
            builder.branch(end)

        other, end = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(planes, other)
        for unrolled in (*range(1, UNROLLED_PLANES + 1), None):
            branch = builder.append_basic_block() if unrolled else other
            if unrolled:
                switch.add_case(word(unrolled), branch)
            builder.position_at_end(branch)
            add_words(unrolled)
        builder.position_at_end(end)
        for total, (row, column) in zip(totals, cells, strict=True):
            target = pointer(builder.add(sums, builder.mul(stride, word(row))), 4 * LANES * column, narrow)
            bits_set = builder.trunc(builder.load(total), narrow)
            builder.store(builder.add(builder.load(target, align=4), bits_set), target, align=4)

    return types.void(*[types.int64] * 6), generate


@kernel
def add_differences(rows: np.ndarray, columns: np.ndarray, diagonal: bool, sums: np.ndarray) -> None:
    """Add to the int32 ``sums[i, j]`` the draws in which unit i of `rows` and unit j of `columns` differ.

    With `diagonal`, both start at the same unit, and panels below the diagonal are skipped.
    """
    words, planes = rows.shape[1], rows.shape[2]
    assert columns.shape[1:] == rows.shape[1:]
    assert sums.shape[0] >= len(rows) * PANEL and sums.shape[1] >= len(columns) * PANEL
    step, stride = max(1, WORD_PLANES_IN_CACHE // planes), sums.strides[0]
    step = -(-words // -(-words // step))
    for word in range(0, words, step):
        length, offset = min(step, words - word), word * rows.strides[1]
        for first in range(0, len(columns), PANELS_IN_CACHE):
            last = min(first + PANELS_IN_CACHE, len(columns))
            for row in range(min(len(rows), last) if diagonal else len(rows)):
                left = np.int64(rows.ctypes.data) + row * rows.strides[0] + offset
                for column in range(max(first, row) if diagonal else first, last):
                    right = np.int64(columns.ctypes.data) + column * columns.strides[0] + offset
                    out = np.int64(sums.ctypes.data) + PANEL * (row * stride + 4 * column)
                    for lane in range(0, PANEL, ROWS):
                        _add_block(left + 8 * lane, right, length, planes, out + lane * stride, stride)


@kernel
def agreements(sums: np.ndarray, draws: int, divisor: float, out: np.ndarray) -> None:
    """Fill `out` with ``(draws - sums) / divisor``. A divisor of 0 leaves the counts as they are."""
    for row in range(out.shape[0]):
        source, target = sums[row], out[row]
        if divisor:
            for column in range(len(target)):
                target[column] = (draws - source[column]) / divisor
        else:
            for column in range(len(target)):
                target[column] = draws - source[column]
