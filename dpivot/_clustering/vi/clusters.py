"""The clustering of a chain with all that says how sure it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpivot._clustering.census import Census
from dpivot._clustering.vi.ball import BOUNDS, RADIUS, READING, Bound, credible_ball
from dpivot._clustering.vi.certainty import MEASURING, measure
from dpivot._clustering.vi.estimate import Estimate, least_variation, search_passes
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._formatting import counted, percent

LEVEL = 0.95
MOST_SHOWN = 20
BOUND_MEANINGS = {"upper": "fewest clusters", "lower": "most clusters", "horizontal": "farthest"}

MEASURING_PASSES = (MEASURING, RADIUS, BOUNDS, READING)


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """A chain's best single clustering, and how sure it is. Made by `dpivot.clusters`.

    Losses and distances are variations of information, in bits: 0 for equal clusterings, and 1 between one
    cluster and its two halves.

    Attributes
    ----------
    partition : array (unit,)
        The group of each unit, numbered from 0 by first appearance.
    loss : float
        The mean distance of the partition from the draws.
    certainty : array (unit,)
        The probability that a unit is in one cluster with another unit of its group, taken at random. For a
        unit that is a group by itself, the probability that it is alone.
    number_of_clusters : dict
        The posterior probability of each number of non-empty components.
    level : float
        The share of the draws that the credible ball holds at least.
    radius : float
        The radius of that ball, whose centre is the partition.
    bounds : dict
        The ball's "upper" bound (the farthest of its draws with the fewest clusters), "lower" bound (of those
        with the most) and "horizontal" bound (the farthest of all). Each has ``groups``, ``distance``,
        ``partition``, and the positions of the ``draws`` that tie for it.
    files, notes : tuple of str
        The files that were read, and what was left out or assumed in reading.

    Examples
    --------
    >>> import dpivot
    >>> clusters = dpivot.clusters([[0, 0, 1, 1], [1, 1, 0, 0], [2, 2, 1, 0], [0, 0, 2, 2]])
    >>> clusters.number_of_clusters, clusters.radius, clusters.bounds["lower"].groups
    ({2: 0.75, 3: 0.25}, 0.5, 3)
    """

    partition: np.ndarray
    loss: float
    certainty: np.ndarray
    number_of_clusters: dict[int, float]
    level: float
    radius: float
    bounds: dict[str, Bound]
    files: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def sizes(self) -> np.ndarray:
        """The number of units in each group."""
        return np.bincount(self.partition)

    @property
    def groups(self) -> int:
        """The number of groups."""
        return len(self.sizes)

    def to_dict(self) -> dict[str, Any]:
        """All of this as plain lists and numbers, as ``dpivot clusters --json`` prints it."""
        bounds = {
            name: {
                "groups": bound.groups,
                "distance": bound.distance,
                "draws": list(bound.draws),
                "partition": bound.partition.tolist(),
            }
            for name, bound in self.bounds.items()
        }
        return {
            "groups": self.groups,
            "sizes": self.sizes.tolist(),
            "loss": self.loss,
            "level": self.level,
            "radius": self.radius,
            "number_of_clusters": {str(count): share for count, share in self.number_of_clusters.items()},
            "partition": self.partition.tolist(),
            "certainty": self.certainty.tolist(),
            "bounds": bounds,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        rows = [f"{group:>7}{size:>11}{certainty:>11}" for group, size, certainty in group_rows(self)]
        if self.groups > MOST_SHOWN:
            rows[MOST_SHOWN:] = [f"  and {counted(self.groups - MOST_SHOWN, 'more group')}"]
        bounds = [
            f"  {name} bound ({meaning}): {size}, {far}" for name, meaning, size, far in bound_rows(self)
        ]
        table = ["  group      units  certainty", *rows]
        return "\n".join([headline(self), "", *table, "", count_line(self), ball_line(self), *bounds])


def find_clusters(
    census: Census, engine: Engine, groups: int | None, seed: int, level: float = LEVEL
) -> Clusters:
    """Estimate the partition, then measure the units and the draws against it."""
    return measure_clusters(census, engine, least_variation(census, engine, groups, seed), level)


def measure_clusters(census: Census, engine: Engine, estimate: Estimate, level: float = LEVEL) -> Clusters:
    """The estimate with each unit's certainty, and the credible ball around it."""
    certainty, distances = measure(census.labels, engine, estimate.partition)
    radius, bounds = credible_ball(census.labels, distances, engine, level)
    counts = {count: int(draws) / len(census.labels) for count, draws in enumerate(census.histogram) if draws}
    return Clusters(estimate.partition, estimate.loss, certainty, counts, level, radius, bounds)


def cluster_passes(units: int) -> list[Pass]:
    return [*search_passes(units), *MEASURING_PASSES]


def headline(clusters: Clusters) -> str:
    return (
        f"{counted(len(clusters.partition), 'unit')} in {counted(clusters.groups, 'group')}. The expected "
        f"loss (variation of information) is {clusters.loss:.6f} bits."
    )


def group_rows(clusters: Clusters) -> list[tuple[int, str, str]]:
    """Each group's number, size and mean certainty."""
    means = np.bincount(clusters.partition, clusters.certainty) / clusters.sizes
    return [
        (group, f"{size:,}", percent(round(means[group], 6))) for group, size in enumerate(clusters.sizes)
    ]


def count_line(clusters: Clusters) -> str:
    shares = clusters.number_of_clusters
    likeliest = sorted(sorted(shares, key=lambda count: -shares[count])[:5])
    listed = ", ".join(f"{count} ({percent(shares[count])})" for count in likeliest)
    extent = f"; from {min(shares)} to {max(shares)} in all" if len(shares) > len(likeliest) else ""
    return f"Clusters in a draw: {listed}{extent}."


def ball_line(clusters: Clusters) -> str:
    return f"The {100 * clusters.level:g}% credible ball has a radius of {clusters.radius:.6f} bits."


def bound_rows(clusters: Clusters) -> list[tuple[str, str, str, str]]:
    """Each bound's name, meaning, number of clusters and distance."""
    return [
        (name, BOUND_MEANINGS[name], counted(bound.groups, "cluster"), f"{bound.distance:.6f} bits away")
        for name, bound in clusters.bounds.items()
    ]
