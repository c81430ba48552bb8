"""The passes of the checks that end a run."""

from dpivot._engine.outline import Pass, Reads

SUMMARISING = Pass("Summarising", Reads.ESTIMATED)
COUNTING_SWITCHES = Pass("Counting switches", Reads.PERMUTATIONS)

# The rows of a summary in which no variable is named, and the sample from which quantiles are taken.
MOST_ROWS, QUANTILE_DRAWS, QUANTILE_VALUES = 200, 50_000, 8_000_000


def summary_memory(draws: int, scalars: int) -> int:
    """The sample is held in pieces by the tasks, then joined, then sorted; and freed memory lingers."""
    return 7 * 8 * min(QUANTILE_VALUES, min(scalars, MOST_ROWS) * min(draws, QUANTILE_DRAWS))
