"""Each kind of run on eight worker processes, of which some die and others join."""

import signal

import numpy as np
import pytest
from distributed import Client

import dpivot
from dpivot._engine import resources
from dpivot._engine.graphs import slug
from tests.cluster.chains import assert_same_arrays, rotating, write_variables
from tests.cluster.mortal import start_worker
from tests.cluster.services import wait_until
from tests.engine.in_process import in_process

pytestmark = pytest.mark.slow

WORKERS, DRAWS = 8, 20_000


def mixture(components):
    """Four groups among so many components, whose labels switch in every draw."""
    random = np.random.default_rng(0)
    names = random.permuted(np.tile(np.arange(components, dtype="int8"), (DRAWS, 1)), axis=1)
    groups = np.where(
        random.random((DRAWS, 60)) < 0.05, random.integers(0, 4, (DRAWS, 60)), np.arange(60) % 4
    )
    return {"z": np.take_along_axis(names, groups, axis=1), "mu": random.normal(10.0 * np.argsort(names))}


# The draws, the options, and the passes in which a worker dies, besides the writing.
KINDS = {
    "labels": (lambda: mixture(4), {}, ["Counting", "Following pivots"]),
    "parameters": (lambda: {"mu": mixture(4)["mu"]}, {}, ["Matching"]),
    "open count": (lambda: mixture(7), {"groups": "auto"}, ["Sharing out components"]),
    "rotation": (lambda: rotating(DRAWS), {}, ["Turning"]),
}


class Site:
    def __init__(self, client, folder):
        self.client, self.folder, self.workers = client, folder, []
        for name in ("doomed", "busy"):
            (folder / name).mkdir()

    def fill_up(self, *_):
        """Start workers in place of the dead, and wait until they have joined."""
        for _ in range(WORKERS - len(self.living())):
            self.workers.append(start_worker(self.client.scheduler.address, self.folder))
        wait_until(lambda: {each.pid for each in self.living()} <= self.joined(), "the workers", 120)

    def living(self):
        return [each for each in self.workers if each.is_alive()]

    def joined(self):
        return {each["name"] for each in self.client.scheduler_info(n_workers=-1)["workers"].values()}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with in_process(0) as cluster, Client(cluster, set_as_default=False) as client:
        site = Site(client, tmp_path_factory.mktemp("workers"))
        try:
            yield site
        finally:
            for each in site.workers:
                each.kill()


@pytest.mark.parametrize("kind", KINDS)
def test_workers_that_die_and_join_give_the_result_of_threads(site, kind, tmp_path, monkeypatch):
    make, options, deadly = KINDS[kind]
    chain, deadly = write_variables(tmp_path / "in.zarr", make(), 500), [*deadly, "Writing"]
    dpivot.relabel(chain, tmp_path / "threads.zarr", **options)
    monkeypatch.setattr(resources, "SMALLEST_TASK", 10_000)
    site.fill_up()
    before, earlier = site.living(), len(site.workers)
    for title in deadly:
        (site.folder / "doomed" / slug(title)).touch()

    dpivot.relabel(chain, tmp_path / "workers.zarr", cluster=site.client, progress=site.fill_up, **options)
    assert_same_arrays(tmp_path / "workers.zarr", tmp_path / "threads.zarr")
    joined, busy = site.workers[earlier:], {int(file.name) for file in (site.folder / "busy").iterdir()}
    assert [each.exitcode for each in [*before, *joined]].count(-signal.SIGKILL) == len(deadly)
    assert busy >= {each.pid for each in before} and busy & {each.pid for each in joined}
