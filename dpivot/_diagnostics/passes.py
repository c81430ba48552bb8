"""The passes of the checks that end a run. They stand apart so that a plan need not import pandas."""

from dpivot._engine.outline import Pass, Reads

SUMMARISING = Pass("Summarising", Reads.ESTIMATED)
COUNTING_SWITCHES = Pass("Counting switches", Reads.PERMUTATIONS)
