"""A clustering as arrays of a result, from which the report shows it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._clustering.vi.ball import Bound
from dpivot._clustering.vi.clusters import Clusters
from dpivot._relabel.relabelling import Relabelling, label_dtype

PARTITIONS, CERTAINTY = "credible_ball", "unit_certainty"


def with_clusters(relabelling: Relabelling, clusters: Clusters, name: str) -> Relabelling:
    """The columns of the array `PARTITIONS` are the partition itself, and then the bounds."""
    columns = np.column_stack([clusters.partition, *(bound.partition for bound in clusters.bounds.values())])
    attrs = {
        "columns": ["partition", *clusters.bounds],
        "level": clusters.level,
        "distances": [bound.distance for bound in clusters.bounds.values()],
        "draws": [bound.draws[0] for bound in clusters.bounds.values()],
    }
    arrays = {
        PARTITIONS: Constant(("unit", "ball_column"), columns.astype(label_dtype(int(columns.max()))), attrs),
        CERTAINTY: Constant(("unit",), clusters.certainty),
    }
    details = {**relabelling.details, "partition": name, "loss": clusters.loss, "radius": clusters.radius}
    return replace(relabelling, details=details, arrays={**relabelling.arrays, **arrays})


def stored_clusters(
    arrays: Mapping[str, np.ndarray],
    attrs: Mapping[str, Any],
    details: Mapping[str, Any],
    counts: Mapping[int, int],
) -> Clusters:
    """The clustering again, numbered as the result's ``partition``. Groups that it left out come last."""
    partition, *bounds = arrays[PARTITIONS].astype(np.int64).T
    sizes = np.bincount(partition)
    in_result = arrays["partition"][np.unique(partition, return_index=True)[1]]
    # Of the groups whose units are in one group of the result, the largest is that group.
    by_size = np.argsort(-sizes, kind="stable")
    followed = by_size[np.unique(in_result[by_size], return_index=True)[1]]
    order = np.concatenate([followed, np.setdiff1d(by_size, followed, assume_unique=True)])
    described = zip(attrs["columns"][1:], bounds, attrs["distances"], attrs["draws"], strict=True)
    return Clusters(
        partition=np.argsort(order)[partition],
        loss=details["loss"],
        certainty=arrays[CERTAINTY],
        number_of_clusters={count: draws / sum(counts.values()) for count, draws in counts.items()},
        level=attrs["level"],
        radius=details["radius"],
        bounds={
            name: Bound(int(labels.max()) + 1, far, labels, (draw,)) for name, labels, far, draw in described
        },
    )
