"""The words for what a labelling did: a mixture has groups and labels, a factor model factors and signs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dpivot._formatting import counted, plain
from dpivot._store.info import FactorInfo, Info


@dataclass(frozen=True)
class Vocabulary:
    """The defaults are the words for a mixture.

    Attributes
    ----------
    noun, raw_noun
        What there is one of for each position on an aligned axis, afterwards and as sampled.
    process, fault
        What dpivot did, and what that mends.
    switching, common
        What switches between draws, and what they have in common afterwards. Nothing switches in a rotation.
    undone
        For signs and rotations, what the draws were aligned by.
    """

    noun: str = "group"
    raw_noun: str = "label"
    process: str = "relabelling"
    fault: str = "Label switching"
    switching: str | None = "Labels"
    common: str = "a common order"
    undone: str | None = None

    @property
    def is_mixture(self) -> bool:
        return self.noun == "group"

    @property
    def aligned_by(self) -> str:
        """What follows the number of groups or factors."""
        return f", aligned by {self.undone}" if self.undone else ""

    def outcome(self, count: int, labelling: str = "") -> str:
        """Like "3 groups", "3 groups for z" or "2 factors, aligned by rotation"."""
        which = f" for {plain(labelling)}" if labelling and self.is_mixture else ""
        return f"{counted(count, self.noun)}{which}{self.aligned_by}"

    def name(self, labelling: str) -> str:
        """What one of several labellings is called in a sentence or a heading."""
        return (labelling or "the mixture") if self.is_mixture else "the factors"


MIXTURE = Vocabulary()
SIGNED_MIXTURE = Vocabulary(
    fault="The switching of labels and signs",
    switching="Labels or signs",
    common="a common order and common signs",
    undone="labels and signs",
)
SIGNS = Vocabulary("factor", "factor", "alignment", "Sign flips", "Signs", "common signs", "sign")
ORDER_AND_SIGNS = replace(
    SIGNS,
    fault="Changes of order and sign",
    switching="The factors' order or signs",
    common=SIGNED_MIXTURE.common,
    undone="order and signs",
)
ROTATION = replace(SIGNS, fault="Rotation", switching=None, common="a common orientation", undone="rotation")


def vocabulary(factors: FactorInfo | None) -> Vocabulary:
    """For one labelling, from what its info has under "factors"."""
    if factors is None:
        return MIXTURE
    if factors["of_components"]:
        return SIGNED_MIXTURE
    return {"signs": SIGNS, "order and signs": ORDER_AND_SIGNS, "rotation": ROTATION}[factors["undone"]]


def vocabulary_of(info: Info) -> Vocabulary:
    """For a result, which speaks as its first labelling does, or for one of `Record.labellings`."""
    return vocabulary(info.get("labellings", [info])[0].get("factors"))
