"""Count the draws in which two units differ, on processors that cannot count the bits of a vector.

For one draw, the units that differ from unit i are a mask of bits that depends on i's label alone. So the
masks of all labels are tabled, for WIDTH units at a time, and unit i adds up one mask for each draw. Its sums
are kept one binary digit to a vector, and a carry-save adder then takes under five logical operations for
WIDTH pairs. Comparing the bit planes and counting the bits with AVX2 takes thirteen.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpivot._kernels.jit import kernel
from dpivot._kernels.popcount import PANEL, aligned_words

# Unit `32 * bit + byte` of the WIDTH is that bit of that byte of a mask.
WIDTH, LANES = 256, 4
MASK_BYTES = WIDTH // 8
# The masks of one label in 64 draws.
TABLE_WORDS = 64 * LANES
# With more labels the codes outgrow two bytes. With fewer labels, units or draws the tables do not pay.
PLANES, FEWEST_UNITS, FEWEST_WORDS = range(2, 9), 768, 8
# So many binary digits can count the draws of so many words.
DIGITS, MOST_WORDS = 12, 63
# The rows whose digits stay in the cache while the tables stream past.
ROWS_IN_CACHE = 512

_WORD, _CODE, _BYTE = ir.IntType(64), ir.IntType(16), ir.IntType(8)
_MASK = ir.VectorType(_WORD, LANES)


def is_faster(columns: np.ndarray) -> bool:
    """Whether `add_differences` of this module beats that of `popcount` on these panels."""
    panels, words, planes, _ = columns.shape
    return _has_only_avx2() and planes in PLANES and panels * PANEL >= FEWEST_UNITS and words >= FEWEST_WORDS


@cache
def _has_only_avx2() -> bool:
    features = (numba.config.CPU_FEATURES or binding.get_host_cpu_features().flatten()).split(",")
    return "+avx2" in features and "+avx512vpopcntdq" not in features


def _at(builder: Any, address: Any, offset: int, kind: Any) -> Any:
    start = builder.inttoptr(address, _BYTE.as_pointer())
    return builder.bitcast(builder.gep(start, [_WORD(offset)]), kind.as_pointer())


@intrinsic
def _add_bit(context: Any, word: Any, value: Any, codes: Any) -> Any:
    """Add `value` to those of the 64 `codes` at that address whose bit is set in `word`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        word, value, codes = arguments
        row = ir.VectorType(_CODE, 64)
        first = builder.insert_element(row(None), value, ir.IntType(32)(0))
        values = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 64)(None))
        added = builder.select(builder.bitcast(word, ir.VectorType(ir.IntType(1), 64)), values, row(None))
        target = _at(builder, codes, 0, row)
        builder.store(builder.add(builder.load(target, align=1), added), target, align=1)

    return types.void(types.uint64, types.uint16, types.int64), generate


@intrinsic
def _prefetch(context: Any, address: Any) -> Any:
    """Start to load a cache line. An address outside the process's memory does no harm."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        line, flag = _at(builder, arguments[0], 0, _BYTE), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [line.type, flag, flag, flag])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [line, flag(0), flag(3), flag(1)])  # to read, to keep close, of data

    return types.void(types.int64), generate


@intrinsic
def _add_masks(context: Any, table: Any, codes: Any, digits: Any) -> Any:
    """Add ``table[label, draw]`` for 64 draws to the `digits`. All three are addresses."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        table, codes, digits = arguments
        slots = [_at(builder, digits, MASK_BYTES * digit, _MASK) for digit in range(DIGITS)]
        sums = [builder.load(slot, align=8) for slot in slots[:6]]

        def mask(draw: int) -> Any:
            code = builder.zext(builder.load(_at(builder, codes, 2 * draw, _CODE)), _WORD)
            masks = _at(builder, table, draw * MASK_BYTES, _WORD)
            return builder.load(builder.bitcast(builder.gep(masks, [code]), _MASK.as_pointer()), align=8)

        def add_pair(digit: int, one: Any, unequal: Any) -> Any:
            """Add a pair to a digit. What it gives, XOR the new digit, is the carry."""
            before = sums[digit]
            sums[digit] = builder.xor(before, unequal)
            return builder.or_(builder.xor(one, before), unequal)

        def pair_from(first: int, digit: int) -> tuple[Any, Any]:
            """Add 2 * 2**digit draws to the digits below `digit`, and give the two carries out of those.

            A pair is held as one of its bits and the XOR of both, which saves an operation in ten.
            """
            if digit == 0:
                one = mask(first)
                return one, builder.xor(one, mask(first + 1))
            coded = add_pair(digit - 1, *pair_from(first, digit - 1))
            between = sums[digit - 1]
            one, unequal = pair_from(first + 2**digit, digit - 1)
            sums[digit - 1] = builder.xor(between, unequal)
            other_coded = builder.and_(builder.xor(one, between), builder.not_(unequal))
            return builder.xor(coded, between), builder.xor(coded, other_coded)

        coded = add_pair(5, *pair_from(0, 5))  # the 64 draws
        carry = builder.xor(coded, sums[5])
        for total, slot in zip(sums, slots, strict=False):
            builder.store(total, slot, align=8)
        for slot in slots[6:]:
            held = builder.load(slot, align=8)
            builder.store(builder.xor(held, carry), slot, align=8)
            carry = builder.and_(held, carry)

    return types.void(*[types.int64] * 3), generate


@intrinsic
def _spell_out(context: Any, digits: Any, numbers: Any) -> Any:
    """Store the WIDTH sums that the `digits` hold as uint16 at address `numbers`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        digits, numbers = arguments
        narrow, wide = ir.VectorType(_BYTE, MASK_BYTES), ir.VectorType(_CODE, MASK_BYTES)
        masks = [builder.load(_at(builder, digits, MASK_BYTES * at, _MASK), align=8) for at in range(DIGITS)]

        def eight_digits(part: list[Any], bit: int) -> Any:
            total = _MASK(None)
            for digit, mask in enumerate(part):
                shift = builder.shl if digit > bit else builder.lshr
                moved = shift(mask, _MASK([abs(digit - bit)] * LANES))
                total = builder.or_(total, builder.and_(moved, _MASK([0x0101010101010101 << digit] * LANES)))
            return builder.zext(builder.bitcast(total, narrow), wide)

        for bit in range(8):
            high = builder.shl(eight_digits(masks[8:], bit), wide([8] * MASK_BYTES))
            target = _at(builder, numbers, 2 * MASK_BYTES * bit, wide)
            builder.store(builder.or_(eight_digits(masks[:8], bit), high), target, align=2)

    return types.void(types.int64, types.int64), generate


@kernel
def _fill_tables(panels: np.ndarray, first_word: int, tables: np.ndarray) -> None:
    """``tables[word, label]``: for each of 64 draws, the mask of the units that have another label."""
    planes = panels.shape[2]
    bits = np.empty((planes, TABLE_WORDS), np.uint64)
    for word in range(len(tables)):
        bits[:] = 0
        for plane in range(planes):
            for unit in range(len(panels) * PANEL):
                bit, byte = unit >> 5, unit & 31
                value = panels[unit // PANEL, first_word + word, plane, unit % PANEL]
                bits[plane, np.uint64(LANES * (8 * (byte & 7) + bit) + (byte >> 3))] = value
            _transpose_bits(bits[plane])
        masks = tables[word]
        masks[0] = 0
        for plane in range(planes):
            has_bit = bits[plane]
            for label in range(1 << plane):
                without, with_bit = masks[label], masks[label + (1 << plane)]
                for at in range(TABLE_WORDS):
                    with_bit[at] = without[at] | ~has_bit[at]
                    without[at] |= has_bit[at]


@kernel
def _transpose_bits(words: np.ndarray) -> None:
    """In each lane of ``words[TABLE_WORDS]``, bit i of word j changes places with bit j of word i."""
    side, low_bits = np.uint64(32), np.uint64(0xFFFFFFFF)
    while side:
        step = side * np.uint64(LANES)
        for start in range(np.uint64(0), np.uint64(TABLE_WORDS), step + step):
            for here in range(start, start + step):
                swapped = ((words[here] >> side) ^ words[here + step]) & low_bits
                words[here] ^= swapped << side
                words[here + step] ^= swapped
        side >>= np.uint64(1)
        low_bits ^= low_bits << side


@kernel
def _fill_codes(panels: np.ndarray, first_word: int, codes: np.ndarray) -> None:
    """``codes[word, unit, draw]``: where the masks of its label start in a table."""
    for word in range(len(codes)):
        for unit in range(codes.shape[1]):
            address = np.int64(codes.ctypes.data) + word * codes.strides[0] + unit * codes.strides[1]
            for draw in range(64):
                codes[word, unit, draw] = 0
            for plane in range(panels.shape[2]):
                bits = panels[unit // PANEL, first_word + word, plane, unit % PANEL]
                _add_bit(bits, np.uint16(TABLE_WORDS << plane), address)


def add_differences(rows: np.ndarray, columns: np.ndarray, diagonal: bool, sums: np.ndarray) -> None:
    """As `popcount.add_differences`, for up to eight planes."""
    words, planes = rows.shape[1:3]
    height, across = len(rows) * PANEL, len(columns) * PANEL
    assert columns.shape[1:] == rows.shape[1:] and planes <= 8
    assert sums.shape[0] >= height and sums.shape[1] >= across
    step = -(-words // -(-words // MOST_WORDS))
    all_codes = np.empty((step, height, 64), np.uint16)
    all_tables = aligned_words((step, 1 << planes, TABLE_WORDS))
    digits = aligned_words((ROWS_IN_CACHE, DIGITS, LANES))
    for first_word in range(0, words, step):
        codes, tables = all_codes[: words - first_word], all_tables[: words - first_word]
        _fill_codes(rows, first_word, codes)
        for right in range(across, 0, -WIDTH):  # the narrow rest goes where the diagonal leaves few rows
            left = max(0, right - WIDTH)
            _fill_tables(columns[left // PANEL : right // PANEL], first_word, tables)
            _add_columns(
                tables, codes, digits, sums[: min(height, right) if diagonal else height], left, right
            )


@kernel
def _add_columns(
    tables: np.ndarray, codes: np.ndarray, digits: np.ndarray, sums: np.ndarray, left: int, right: int
) -> None:
    """Add to ``sums[:, left:right]`` the differences from the units of the `tables`. `digits` is scratch."""
    numbers = np.empty(WIDTH, np.uint16)
    first_digit, row_bytes = np.int64(digits.ctypes.data), digits.strides[0]
    for top in range(0, len(sums), len(digits)):
        rows = min(len(digits), len(sums) - top)
        digits[:] = 0
        for word in range(len(tables)):
            table = np.int64(tables.ctypes.data) + word * tables.strides[0]
            first_code = np.int64(codes.ctypes.data) + word * codes.strides[0] + top * codes.strides[1]
            for row in range(rows):
                code = first_code + row * codes.strides[1]
                _prefetch(table + tables.strides[0] + 64 * row)
                _prefetch(code + 8 * codes.strides[1])
                _prefetch(code + 8 * codes.strides[1] + 64)
                _add_masks(table, code, first_digit + row * row_bytes)
        for row in range(rows):
            _spell_out(first_digit + row * row_bytes, np.int64(numbers.ctypes.data))
            out = sums[top + row, left:right]
            for column in range(len(out)):
                out[column] += numbers[column]
