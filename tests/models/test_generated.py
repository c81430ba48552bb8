import pytest

from tests.models.judge import FAILURES, RIGHT, judge_seed
from tests.models.model import UNSUPPORTED


@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 200), marks=pytest.mark.slow)])
def test_models_are_right_or_refused_or_warned_of(seeds):
    """``python -m tests.models --show SEED`` explains one that fails."""
    outcomes = list(map(judge_seed, seeds))
    assert not {seed: (each.verdict, each.cause) for seed, _, each in outcomes if each.verdict in FAILURES}
    supported = [each for _, kind, each in outcomes if kind not in UNSUPPORTED]
    right = [each for each in supported if each.verdict == RIGHT]
    assert len(right) >= 0.9 * len(supported)
    assert sum(bool(each.false_warnings) for each in right) <= 0.05 * len(right)
