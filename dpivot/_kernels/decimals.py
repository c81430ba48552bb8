"""Short decimal numbers in a text, which most cells of a chain are.

A whole number below 2**53 and a power of ten up to 10**22 are both exact as floats, so their product or
quotient is the correctly rounded value. Any other cell is left to a full parser.
"""

import numpy as np

from dpivot._kernels.jit import kernel

POWERS = np.array([float(10**power) for power in range(23)])
EXACT, LONGEST = 2**53, 19
ZERO, POINT, MINUS, PLUS, EXPONENT = b"0.-+e"


@kernel
def short_decimals(codes: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the number in each ``codes[start:end]``, or with NaN where it is no short decimal."""
    one, ten = np.uint64(1), np.uint64(10)
    for cell in range(len(starts)):
        at, end = np.uint64(starts[cell]), np.uint64(ends[cell])
        out[cell] = np.nan
        if at == end:
            continue
        negative = codes[at] == MINUS
        at += np.uint64(negative)
        first, point, whole = at, end, np.uint64(0)
        while at < end:
            digit = np.uint8(codes[at] - ZERO)
            if digit <= 9:
                whole = whole * ten + np.uint64(digit)
            elif codes[at] == POINT and point == end:
                point = at
            else:
                break
            at += one
        has_point = point < end
        digits = np.int64(at - first) - has_point
        power = int(np.int64(point) + 1 - np.int64(at)) if has_point else 0
        if at < end:
            if codes[at] | 32 != EXPONENT:
                continue
            power += _exponent(codes, int(np.int64(at)) + 1, int(ends[cell]))
        if 0 < digits <= LONGEST and whole < np.uint64(EXACT) and abs(power) < len(POWERS):
            size = np.float64(np.int64(whole))
            out[cell] = (size / POWERS[-power] if power <= 0 else size * POWERS[power]) * (1 - 2 * negative)


@kernel
def _exponent(codes: np.ndarray, at: int, end: int) -> int:
    """One that is far too large, where the text is none."""
    negative = at < end and codes[at] == MINUS
    at += negative or (at < end and codes[at] == PLUS)
    if not 0 < end - at <= 3:
        return EXACT
    value = 0
    for place in range(at, end):
        if not ZERO <= codes[place] <= ZERO + 9:
            return EXACT
        value = 10 * value + codes[place] - ZERO
    return -value if negative else value
