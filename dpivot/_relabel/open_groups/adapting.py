"""What ``--groups auto`` and a partition that needs the draws make of a method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._clustering.partitions.registry import PARTITIONS, needs_draws
from dpivot._clustering.vi.clusters import MEASURING_PASSES, measure_clusters
from dpivot._clustering.vi.estimate import least_variation, search_passes
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._formatting import counted
from dpivot._model.mixture import Mixture
from dpivot._options import MethodOptions, changed
from dpivot._relabel.fixed import classes_without, groups_beside
from dpivot._relabel.method import Method, Setting
from dpivot._relabel.open_groups import auto
from dpivot._relabel.open_groups.stored import with_clusters
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._spelling import option


def adapted(method: Method, mixture: Mixture, options: MethodOptions) -> tuple[Method, list[str]]:
    """The method that is to run, and warnings about options that then have no effect."""
    has_pivots = "pivots" in method.options
    if options.groups != "auto":
        if has_pivots and options.pivots is None and needs_draws(options.partition):
            return replace(
                method, relabel=partial(_around_partition, method), passes=partial(_partition_passes, method)
            ), []
        return method, []
    if has_pivots:
        return auto.METHOD, _unused_by_auto(options)
    if mixture.allocations is not None:
        return replace(
            method, relabel=partial(_with_count, method), passes=partial(_count_passes, method)
        ), []
    if method.name != "parameters":
        raise InputError(
            f"Without allocations, the {method.name} method cannot tell which components are in use. For "
            "`--groups auto`, choose `--method parameters`, which goes by the weights."
        )
    return method, []


def _unused_by_auto(options: MethodOptions) -> list[str]:
    if options.pivots is not None:
        raise InputError(
            "`--pivots` fixes the groups, and `--groups auto` finds them. Leave out one of the two."
        )
    given, warnings = changed(options), []
    if "criterion" in given:
        warnings.append("`--groups auto` needs no pivots, so `--criterion` is ignored.")
    if isinstance(partition := given.get("partition"), str) and partition != auto.PARTITION:
        warnings.append(
            f"`--groups auto` finds its own groups, so `{option('partition', partition)}` is ignored."
        )
    return warnings


def _around_partition(method: Method, problem: Problem, **options: Any) -> Relabelling:
    """The pivotal method, given a partition that is found from the draws."""
    census, name = problem.census, options["partition"]
    if options["groups"] is not None:
        census.groups(options["groups"])  # refuse before the search
    groups = groups_beside(classes_without(problem), options["groups"])  # an empty class is no cluster
    estimate = PARTITIONS[name].find(census, problem.engine, groups, problem.seed)
    clusters = measure_clusters(census, problem.engine, estimate)
    if clusters.groups >= len(census.histogram):
        raise InputError(
            f"The partition {name} has {clusters.groups} groups, but no draw has "
            f"more than {len(census.histogram) - 1} non-empty components. Give a number of `--groups`, or "
            "leave out the tiny groups:\n`... --groups auto`"
        )
    return with_clusters(
        method.relabel(problem, **options | {"partition": clusters.partition}), clusters, name
    )


def _partition_passes(method: Method, setting: Setting) -> list[Pass]:
    as_given = setting._replace(options=replace(setting.options, partition=np.zeros(0)))
    finding = PARTITIONS[str(setting.options.partition)].passes(setting.mixture.units or 0)
    return [*finding, *MEASURING_PASSES, *method.passes(as_given)]


def _with_count(method: Method, problem: Problem, **options: Any) -> Relabelling:
    """Another method, given only the number of groups."""
    if options["groups"] != "auto":
        return method.relabel(problem, **options)
    if problem.counted is None:  # beside a class that stays in place, such a method is not shown the labels
        if method.name != "parameters":
            raise InputError(
                f"Beside a class that stays in place, the {method.name} method cannot tell which components "
                "are in use. Leave out `--groups auto`, or choose another `--method`."
            )
        return method.relabel(problem, **options)
    estimate = least_variation(problem.census, problem.engine, None, problem.seed)
    sharing, doubts = auto.find_groups(problem, estimate.partition, MethodOptions.partition)
    groups = sharing.groups
    relabelling = method.relabel(problem, **options | {"groups": groups})
    note = f"`--groups auto` found {counted(groups, 'group')}."
    if relabelling.main_of is None:
        note += (
            f" The {method.name} method gives each just one component. Without `--method`, a split group has "
            "the weights and the units of all its components."
        )
    warnings = (*relabelling.warnings, *auto.count_in_doubt(groups, doubts))
    return replace(relabelling, notes=(note, *relabelling.notes), warnings=warnings)


def _count_passes(method: Method, setting: Setting) -> list[Pass]:
    return [
        *search_passes(setting.mixture.units or 0),
        *auto.finding_passes(setting),
        *method.passes(setting),
    ]
