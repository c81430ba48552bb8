"""The draws as R's package posterior has them: a row for each draw, and a column for each scalar."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._errors import InputError
from dpivot._store.export.chains import Chains

# Each counts from 1.
COUNTERS = (".chain", ".iteration", ".draw")
LOG_WEIGHT = ".log_weight"


def positions(length: int) -> list[str]:
    return [str(at) for at in range(1, length + 1)]


def column_names(name: str, axes: Sequence[Sequence[str]]) -> list[str]:
    """`axes` has the indices along each axis. The first runs fastest, as in R.

    >>> column_names("mu", [["1", "2"], ["x", "y"]])
    ['mu[1,x]', 'mu[2,x]', 'mu[1,y]', 'mu[2,y]']
    """
    if not axes:
        return [name]
    return [f"{name}[{','.join(reversed(index))}]" for index in product(*reversed(axes))]


def require_distinct(names: Sequence[str]) -> None:
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"Two columns would be named {name}. Export to .nc, or rename the variable.")


def blocks_of_rows(
    variables: Sequence[Variable], chains: Chains, block_bytes: int
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """The `COUNTERS` of some rows, and the values of each variable. All are shaped (row, column)."""
    wanted = max(1, block_bytes // sum(each.draw_bytes for each in variables))
    widest, earlier = max(variables, key=lambda each: each.draw_bytes), 0
    for chain, samples in enumerate(chains.values(), 1):
        for start, stop in widest.steps(samples.start, samples.stop, wanted, 8 * wanted):
            iterations = np.arange(start, stop) - samples.start + 1
            yield (
                np.stack([np.full_like(iterations, chain), iterations, earlier + iterations], axis=1),
                [each.read(start, stop).reshape(stop - start, -1, order="F") for each in variables],
            )
        earlier += len(samples)
