"""The names that an option may take. Editors, the help texts and the checks all read them here."""

from typing import Literal, NamedTuple


class About(NamedTuple):
    """A few words on a method, and the fields of `MethodOptions` that it takes."""

    summary: str
    options: tuple[str, ...]


# Each is a file of `_relabel/methods`, with "_" in place of "-".
MethodName = Literal[
    "pivotal",
    "parameters",
    "ecr",
    "ecr-iterative-1",
    "ecr-iterative-2",
    "stephens",
    "pra",
    "ordering",
    "data-based",
    "puolamaki-kaski",
]
# These stand apart from the methods' code, so that the help loads neither NumPy nor Dask.
METHODS = {
    "pivotal": About(
        "follow one unit of each group; drops the draws that this cannot label",
        (
            "groups",
            "partition",
            "binder_cost",
            "criterion",
            "pivots",
            "mus_candidates",
            "mus_tolerance",
            "keep_all",
        ),
    ),
    "parameters": About(
        "find the components among the parameters, and match each draw to their means and variances",
        ("groups",),
    ),
    "ecr": About("match each draw's labels to those of one reference draw", ("groups", "reference")),
    "ecr-iterative-1": About(
        "match the labels to each unit's most frequent group, until that settles",
        ("groups", "reference", "max_iterations"),
    ),
    "ecr-iterative-2": About(
        "match the labels to each unit's most probable group, until that settles",
        ("groups", "reference", "max_iterations"),
    ),
    "stephens": About(
        "bring each draw's class probabilities closest to their mean",
        ("groups", "reference", "max_iterations"),
    ),
    "pra": About("match each draw's parameters to those of one reference draw", ("groups", "reference")),
    "ordering": About("sort each draw by one variable", ("groups", "order_by")),
    "data-based": About("put each component's data near the centre of its group", ("groups",)),
    "puolamaki-kaski": About(
        "fit a Bernoulli mixture to the components' units", ("groups", "reference", "max_iterations")
    ),
    # What ``--groups auto`` runs in place of "pivotal". It cannot be chosen by name.
    "main-components": About(
        "give each group of the best partition its main component", ("partition", "keep_all")
    ),
}
PartitionName = Literal["complete", "average", "divisive", "binder", "pear", "vi"]
CriterionName = Literal[
    "auto", "maxsumint", "minsumnoint", "maxsumdiff", "maxmaxint", "minminint", "minminnoint", "mus"
]
MatrixChoice = Literal["auto", "full", "none"]
Scenario = Literal["A", "B", "C"]
