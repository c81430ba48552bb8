"""All tests on one variable, and the state in which they leave it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from dpivot import _margins as margins
from dpivot._relabel.proof import agreement, completeness
from dpivot._relabel.proof.support import leaves_support, loses_constants
from dpivot._relabel.proof.symmetries import Symmetry, symmetry_left, unwrapped

FEWEST_DRAWS, MOST_SPLITS = 8, 32


class State(Enum):
    """What became of a variable. The values are stored in results."""

    ALIGNED = "aligned"
    UNCHANGED = "unchanged"
    DOUBTFUL = "doubtful"
    NOT_EXAMINED = "not examined"


class Test(Enum):
    """Each value says, in a few words, how a variable failed the test."""

    SUPPORT = "it leaves the range of its raw draws"
    CONSTANTS = "constant or missing entries are mixed with others"
    LABELLING = "it depends on the sampler's numbering"
    CHAINS = "the chains disagree"
    ORDER = "its entries trade places"
    MODES = "it jumps between separate values"


class Fault(NamedTuple):
    test: Test
    symmetry: Symmetry | None = None

    def __str__(self) -> str:
        return self.test.value + (f", by {self.symmetry.value}" if self.symmetry else "")


@dataclass(frozen=True, eq=False)
class Examination:
    """The sampled draws, by what could set them apart.

    Attributes
    ----------
    chains, moved
        The chain of each draw, and whether it got another transformation than most draws.
    splits
        Ways to part the draws by the transformation that they got, shaped (split, draw).
    resolution
        The error of rounding in the variable's values.
    is_discrete
        Whether the values are whole numbers, or hang on the labels of single units. Such values jump anyway.
    has_spare
        Whether the model has more components than groups.
    is_constrained
        The entries that the sampler kept in order. Those rightly depend on where their component lay.
    """

    chains: np.ndarray
    moved: np.ndarray
    splits: np.ndarray
    resolution: float
    is_discrete: bool = False
    has_spare: bool = False
    is_constrained: np.ndarray | None = None

    def check_support(self, raw: np.ndarray, result: np.ndarray, is_turned: bool = False) -> Fault | None:
        """Both have the draws first, and one shape."""
        if not is_turned and leaves_support(raw, result):
            return Fault(Test.SUPPORT)
        if not self.is_discrete and loses_constants(self._present(raw), self._present(result)):
            return Fault(Test.CONSTANTS)
        return None

    def check(self, result: np.ndarray) -> Fault | None:
        """The tests of agreement and of completeness."""
        values = self._present(result)
        if not values.size or len(values) < FEWEST_DRAWS:
            return None
        with np.errstate(all="ignore"):
            angles = unwrapped(values)
            values = values if angles is None else angles
            if (test := self._failed(values)) is None:
                return None
            return Fault(test, symmetry_left(values, lambda each: self._failed(each) is None))

    def check_scales(self, loadings: np.ndarray, axis: int) -> Fault | None:
        """For loadings whose signs or rotation were undone: whether more of a linear map is left."""
        if len(loadings) < FEWEST_DRAWS or not completeness.stretch(loadings, axis):
            return None
        return Fault(
            Test.MODES, Symmetry.ROTATION if completeness.shows_rotation(loadings) else Symmetry.SCALE
        )

    def _failed(self, values: np.ndarray) -> Test | None:
        if (test := self._disagreement(values)) is not None:
            return test
        if self.is_discrete:
            return Test.ORDER if completeness.trade_columns(values) else None
        if completeness.trade_places(values, self.resolution):
            return Test.ORDER
        has_modes = (
            completeness.fall_into_clusters(values, self.resolution)
            or completeness.jump(values, self.chains, self.resolution)
            or completeness.flip(values)
            or completeness.stray(values, self.resolution)
            or completeness.turn(values)
        )
        return Test.MODES if has_modes else None

    def _disagreement(self, values: np.ndarray) -> Test | None:
        flat, chains, resolution = values.reshape(len(values), -1), self.chains, self.resolution
        share = margins.ETA_SQUARED_IF_SPARE if self.has_spare else margins.ETA_SQUARED
        free = flat
        if self.is_constrained is not None and self.is_constrained.size == flat.shape[1]:
            free = flat[:, ~self.is_constrained.ravel()]
        if agreement.stand_out(free, self.moved, resolution):
            return Test.LABELLING
        if agreement.disagree(free, self._even_splits, chains, resolution, share):
            return Test.LABELLING
        if chains[0] != chains[-1] and agreement.disagree(flat, chains[None], chains, resolution, share):
            return Test.CHAINS
        return None

    @property
    def _even_splits(self) -> np.ndarray:
        """The distinct splits that have enough draws on both sides, the most even first."""
        smaller = np.minimum(self.splits.sum(axis=1), (~self.splits).sum(axis=1))
        order = np.argsort(-smaller, kind="stable")[: np.count_nonzero(smaller >= agreement.FEWEST_IN_LEVEL)]
        distinct = {(split ^ split[0]).tobytes(): split for split in self.splits[order]}
        return np.array(list(distinct.values())[:MOST_SPLITS], np.int64)

    def _present(self, values: np.ndarray) -> np.ndarray:
        """An exact zero among real numbers stands for a component that is absent."""
        is_whole = (np.isnan(values) | (values == np.floor(values))).all()
        is_rounded = np.fmin.reduce(abs(values[values != 0]), initial=np.inf) < 8 * self.resolution
        return values if is_whole or is_rounded else np.where(values == 0, np.nan, values)
