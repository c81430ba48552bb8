import subprocess
import sys
from inspect import signature
from typing import get_args

import dask.array
import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._api.inspect import inspect
from dpivot._choices import METHODS, PartitionName
from dpivot._clustering.partitions.registry import PARTITIONS
from dpivot._engine import resources
from dpivot._relabel.methods import METHOD_NAMES, method_named
from tests.relabel.problems import mixture
from tests.synthetic import switching


def lazy_chain(draws, units, chunk):
    z = dask.array.broadcast_to(
        dask.array.from_array(np.arange(units, dtype=np.int8) % 4), (draws, units), (chunk, units)
    )
    return xr.Dataset({"z": (("draw", "unit"), z)})


def test_a_billion_draws_make_a_small_graph():
    chain = dpivot.open_chain(lazy_chain(10**9, 100, 10**6))
    assert len(dict(dpivot.coclustering(chain).data.dask)) < 1000
    plan = inspect(chain, {"memory_limit": "1TB"})["plan"]
    assert all(0 < each["tasks"] <= resources.MOST_TASKS for each in plan["passes"])
    assert plan["passes"][0]["bytes"] == 10**11


@pytest.mark.parametrize(
    ("threads", "size", "tasks"),
    [(2, 10**5, 1), (32, 10**7, 9), (32, 10**10, 96), (3200, 10**10, 330), (3200, 10**14, 2 * 3200)],
)
def test_tasks_are_shared_equally_unless_they_would_be_tiny(threads, size, tasks):
    assert resources.Resources(threads, min(threads, 32), 2**36).task_count(size) == tasks


def test_a_job_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    titles = []
    for chain, options, remedy in [
        (lazy_chain(10, 2 * 10**7, 1), {}, "memory_limit="),
        (lazy_chain(10, 50_000, 10), {"matrix": "full"}, 'matrix="none"'),
    ]:
        with pytest.raises(dpivot.InputError, match=f"would take about .* limit is 2.00 GiB.*{remedy}"):
            dpivot.relabel(
                chain,
                tmp_path / "out.zarr",
                memory_limit="2GiB",
                progress=lambda title, *_: titles.append(title),
                **options,
            )
    assert not titles and not list(tmp_path.iterdir())


def test_the_matrix_is_not_advised_against_where_the_criterion_needs_it():
    with pytest.raises(dpivot.InputError, match="would take about") as refusal:
        dpivot.relabel(lazy_chain(10, 50_000, 10), memory_limit="2GiB", matrix="full", criterion="mus")
    assert "matrix=" not in str(refusal.value)


def test_memory_does_not_grow_with_the_draws_unless_they_must_be_gathered(tmp_path):
    chain = lazy_chain(10**9, 100, 10**5)
    assert inspect(dpivot.open_chain(chain), {"memory_limit": "2GiB"})["plan"]["memory"] < 2**30
    with pytest.raises(dpivot.InputError, match=r"permutations would take .* Give an output"):
        dpivot.relabel(chain, memory_limit="2GiB", scratch=tmp_path / "absent")


def test_a_limit_sizes_the_tasks_and_drops_the_matrix():
    chain = dpivot.open_chain(lazy_chain(100_000, 9000, 1000))
    roomy, tight = (inspect(chain, {"memory_limit": limit}) for limit in ("16GiB", "900MiB"))
    assert roomy["plan"]["matrix"] and not tight["plan"]["matrix"]
    assert "memory" in tight["notes"][0] and not tight["obstacles"]
    assert tight["plan"]["memory"] <= 900 * 2**20 < roomy["plan"]["memory"]


def test_limits_of_containers_and_batch_jobs(tmp_path, monkeypatch):
    for name, text in {
        "jobs/memory.max": "3000",
        "jobs/7/memory.max": "max",
        "memory/old/memory.limit_in_bytes": "2000",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "cgroup").write_text("0::/jobs/7\n4:memory:/old\n3:cpu:/other\n")
    assert resources.cgroup_limits(tmp_path / "cgroup", tmp_path) == [3000, 2000]
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(dpivot.InputError, match=r"limit is 100.00 MiB"):
        dpivot.relabel(switching())


def test_inspect_tries_unnamed_axes_on_a_sample():
    found = inspect(switching(draws=3000, named=False), {})
    assert found["permuted"] == {"mu": [0]} and "tried on 4,000" in found["notes"][0]
    assert "needs allocations" in inspect(switching().drop_vars("z"), {"method": "pivotal"})["obstacles"][0]


def test_help_imports_nothing_heavy():
    code = "import sys, dpivot._cli as c\ntry: c.app(['relabel', '--help'])\nfinally: print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "--criterion" in printed
    assert not {"numpy", "dask", "numba", "xarray", "zarr", "scipy", "pandas"} & set(printed)


def is_in_order(titles, planned):
    """Whether each title first appears in the order in which the plan first has it."""
    order = list(dict.fromkeys(planned))
    return list(dict.fromkeys(titles)) == [title for title in order if title in titles]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name, "order_by": "mu"} for name in METHOD_NAMES),
        {"order_by": "mu", "partition": "binder", "keep_all": True},
        {"matrix": "none"},
        {"matrix": "none", "pivots": [0, 1, 2]},
        {"criterion": "mus"},
        {"partition": "vi"},
        {"groups": "auto"},
        {"method": "ecr", "reference": 3},
    ],
    ids=str,
)
def test_the_plan_has_the_passes_that_then_run(options, tmp_path):
    chain, titles = mixture(gap=2.5), []
    draws = {name: getattr(chain, name) for name in ("z", "mu", "sd", "w")}
    options = {**options, "data": chain.y, "family": "normal:mean=mu,sd=sd,weight=w"}
    planned = inspect(draws, options)["plan"]["passes"]
    dpivot.relabel(draws, tmp_path / "out.zarr", progress=lambda title, *_: titles.append(title), **options)
    assert set(titles) <= {each["title"] for each in planned}
    certain = [each["title"] for each in planned if not each["when"]]
    assert set(certain) <= set(titles)
    assert is_in_order([title for title in titles if title in certain and title != "Testing axes"], certain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ecr", "mus_candidates": 3}, "ecr method takes no mus_candidates=.*pivotal"),
        ({"max_iterations": 3}, "pivotal method takes no max_iterations=.*stephens"),
        ({"binder_cost": 0.3}, 'binder_cost= has no effect without partition="binder"'),
    ],
)
def test_an_option_that_is_ignored_gets_a_warning(options, message):
    with pytest.warns(dpivot.RelabellingWarning, match=message):
        assert dpivot.relabel(switching(stray=0), **options).kept_fraction == 1


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_each_method_takes_the_options_that_the_table_lists(name):
    method = method_named(name)
    assert method.name == name
    assert set(list(signature(method.relabel).parameters)[1:]) == set(METHODS[name].options)


def test_every_partition_is_in_the_registry():
    assert list(PARTITIONS) == list(get_args(PartitionName))
    assert [name for name, each in PARTITIONS.items() if each.needs_draws] == ["vi"]


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"keep_all": True}, "Sampling dropped draws"),
        ({"method": "ecr"}, "Sampling dropped draws"),
        ({"pivots": [0, 1, 2]}, "Sharing out components"),
        ({"partition": np.arange(switching().sizes["unit"]) % 3}, "Searching partitions"),
    ],
    ids=["keep_all", "ecr", "pivots", "partition"],
)
def test_the_plan_leaves_out_a_pass_that_the_options_rule_out(options, title):
    assert title in titles_of(switching(), {}) and title not in titles_of(switching(), options)


def test_the_plan_leaves_out_a_pass_that_the_chain_rules_out():
    assert "Improving the partition" not in titles_of(switching(), {"partition": "vi"})
    long = titles_of(dpivot.open_chain(lazy_chain(10**7, 100, 10**5)), {"partition": "vi"})
    assert "Improving the partition" in long and not {"Summarising", "Sampling raw draws"} & long
    assert "Choosing the reference" not in titles_of(switching(), {"method": "ecr", "reference": 3})


def titles_of(chain, options):
    return {each["title"] for each in inspect(chain, options)["plan"]["passes"]}


def test_a_longer_chain_gets_fewer_tasks_where_their_totals_would_not_fit():
    for draws in (100, 10_000):
        plan = inspect(lazy_chain(draws, 2_000_000, 2), {"groups": 8, "memory_limit": "2GiB"})["plan"]
        assert plan["memory"] <= 2 << 30
    assert plan["passes"][0]["tasks"] == plan["threads"]
