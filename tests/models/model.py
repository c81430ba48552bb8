"""A generated model: its variables, their truth, and the fit that a user would have."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from tests.models.sampler import Sampler

UNSUPPORTED = ("stuck chain", "symmetry with no rule")


@dataclass(frozen=True)
class Labelling:
    """One mixture of a model. `truth` is each unit's group, and `orders` is as `Sampler.orders` gives it.

    The last `transient` groups are absent from some draws. A fixed class is not among the `components`.
    """

    number: int
    components: int
    truth: np.ndarray
    separation: str
    switching: str
    orders: np.ndarray
    transient: int = 0

    def __str__(self):
        return f"{self.components} components, {self.separation} separation, switching {self.switching}"


@dataclass(frozen=True)
class Symmetry:
    """Stands in the place of a labelling, for a symmetry that is no permutation.

    `orders` has a matrix for each draw. ``nearest(mean)`` is the one matrix with which the model's anchor
    comes nearest to this mean.
    """

    number: int
    name: str
    switching: str
    orders: np.ndarray
    nearest: Callable

    def __str__(self):
        return f"{self.name}, switching {self.switching}"


@dataclass(frozen=True)
class Part:
    """``arrange(orders)`` gives variables by name, from a list with the orders of each labelling.

    `axes` has, for the axes that a modeller would name after the components, the number of their labelling.
    `role` decides which names the part can get, and `first_dim` names its first axis whatever that holds.
    """

    form: str
    stem: str
    arrange: Callable
    axes: dict = field(default_factory=dict)
    role: str = "parameter"
    section: str = "posterior"
    first_dim: str | None = None
    alike: bool = False  # its entries have one distribution
    may_stay: bool = False  # its rule changes its values, but not their distribution
    is_decoy: bool = False
    is_stuck: bool = False  # it differs in the stuck chain

    @property
    def by_unit(self):
        return self.role in ("labels", "probabilities")


@dataclass(frozen=True)
class Model:
    """`anchors` has, for each labelling, the position of the part that shows best how a result numbers it.

    `dims` is the name of each labelling's dimension, or None where no axis has a name. `options` are the
    keywords with which the model is relabelled.
    """

    seed: int
    kind: str
    sampler: Sampler
    labellings: list[Labelling | Symmetry]
    parts: list[Part]
    anchors: list[int]
    naming: str = "meaningless"
    dims: list[str] | None = None
    options: dict = field(default_factory=dict)

    @property
    def is_supported(self):
        return self.kind not in UNSUPPORTED

    @property
    def switches(self):
        return any(labelling.switching != "never" for labelling in self.labellings)

    @property
    def has_nothing_to_undo(self):
        return not self.switches and not any(part.is_stuck for part in self.parts)

    def raw(self, part):
        """The part's variables as the sampler wrote them."""
        return part.arrange([labelling.orders for labelling in self.labellings])

    def fit(self):
        """What the user has: a DataTree as ArviZ would hold it."""
        sections = {}
        for part in self.parts:
            for name, values in self.raw(part).items():
                by_chain = values.reshape(self.sampler.chains, self.sampler.length, *values.shape[1:])
                dims = ("chain", "draw", *self._dims_of(part, name, values.ndim - 1))
                sections.setdefault(part.section, {})[name] = (dims, by_chain)
        coords = {"chain": np.arange(self.sampler.chains), "draw": np.arange(self.sampler.length)}
        return xr.DataTree.from_dict(
            {section: xr.Dataset(dict(sorted(each.items())), coords) for section, each in sections.items()}
        )

    def _dims_of(self, part, name, count):
        dims = [f"{name}_dim_{axis}" for axis in range(count)]
        for axis, number in part.axes.items() if self.dims else ():
            dims[axis] = self.dims[number] + ("_bis" if self.dims[number] in dims else "")
        return [part.first_dim, *dims[1:]] if part.first_dim else dims

    def __str__(self):
        sampler = self.sampler
        lines = [
            f"Seed {self.seed}: kind {self.kind}, {self.naming} names, options {self.options or 'none'}",
            f"  {sampler.chains} x {sampler.length} draws, autocorrelation {sampler.autocorrelation}, "
            f"dimensions {self.dims or 'unnamed'}",
            *(f"  {labelling}" for labelling in self.labellings),
        ]
        for part in self.parts:
            shapes = " ".join(f"{name}{list(each.shape[1:])}" for name, each in self.raw(part).items())
            lines.append(
                f"    {part.form}: {shapes}" + (f" along {part.first_dim}" if part.first_dim else "")
            )
        return "\n".join(lines)
