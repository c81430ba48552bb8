"""Labels as bit planes: plane p holds bit p of every label, eight draws to a byte."""

import numpy as np

from dpivot._kernels.jit import kernel


def plane_count(largest_label: int) -> int:
    return max(1, int(largest_label).bit_length())


@kernel
def pack_planes(labels: np.ndarray, packed: np.ndarray) -> None:
    """Fill ``packed[draw // 8, plane, unit]`` from ``labels[draw, unit]``. Missing draws get label 0."""
    draws, units = labels.shape
    one = np.uint8(1)
    for byte in range(packed.shape[0]):
        first = 8 * byte
        for plane in range(packed.shape[1]):
            out = packed[byte, plane]
            mask = labels.dtype.type(1 << plane)
            if first + 8 <= draws:
                rows = labels[first : first + 8]
                for unit in range(units):
                    bits = np.uint8(0)
                    for row in range(8):
                        bits |= (
                            np.uint8(one << row) if labels.dtype.type(rows[row, unit] & mask) else np.uint8(0)
                        )
                    out[unit] = bits
            else:
                out[:] = 0
                for row in range(draws - first):
                    source, bit = labels[first + row], np.uint8(1 << row)
                    for unit in range(units):
                        out[unit] |= bit if source[unit] & mask else np.uint8(0)


@kernel
def unpack_planes(packed: np.ndarray, skip: int, labels: np.ndarray) -> None:
    """Fill ``labels[draw, unit]`` from `packed`, whose first `skip` draws are not wanted."""
    zero = labels.dtype.type(0)
    for draw in range(labels.shape[0]):
        out, byte, bit = labels[draw], (draw + skip) // 8, np.uint8(1 << (draw + skip) % 8)
        source = packed[byte, 0]
        for unit in range(len(out)):
            out[unit] = np.uint8(source[unit] & bit) != 0
        for plane in range(1, packed.shape[1]):
            source, value = packed[byte, plane], labels.dtype.type(1 << plane)
            for unit in range(len(out)):
                out[unit] |= value if np.uint8(source[unit] & bit) else zero


def packed_planes(labels: np.ndarray, largest_label: int) -> np.ndarray:
    packed = np.empty((-(-len(labels) // 8), plane_count(largest_label), labels.shape[1]), np.uint8)
    pack_planes(labels, packed)
    return packed
