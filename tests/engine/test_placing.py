"""On a cluster, neighbouring draws stay on one worker."""

import time
from functools import partial

import numpy as np
import pytest
from distributed import Client, get_worker

from dpivot._chain.variable import Stored
from dpivot._engine import resources
from dpivot._engine.passes import Engine, Tally
from dpivot._engine.selection import Request, fetch_all
from tests.engine.in_process import in_process

VALUES = np.arange(60_000)


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(resources, "SMALLEST_TASK", 1000)
    with in_process(2, threads=6) as cluster, Client(cluster) as client:
        yield client


def add_up(blocks):
    total = sum(block["values"].sum(keepdims=True) for block in blocks)
    return Tally({"total": total}, {"worker": np.array([get_worker().address])})


def test_each_worker_takes_a_run_of_tasks_and_sends_one_total(client):
    engine, (first, second) = Engine(), sorted(client.nthreads())
    for _ in range(2):
        totals = engine.sweep("Test", add_up, {"values": VALUES})
        assert totals["total"] == VALUES.sum()
        assert totals["worker"].tolist() == 6 * [first] + 6 * [second]
    fetched = client.run(lambda dask_worker: [each["keys"] for each in dask_worker.transfer_incoming_log])
    assert sum(len(keys) for log in fetched.values() for keys in log) == 2


def test_with_more_tasks_than_threads_each_worker_starts_on_its_own_half(client, monkeypatch):
    monkeypatch.setattr(resources, "TASK_BYTES", 10_000)
    first, second = sorted(client.nthreads())
    workers = Engine().sweep("Test", add_up, {"values": VALUES})["worker"].tolist()
    assert len(workers) == 48 and workers[:6] == 6 * [first] and workers[24:30] == 6 * [second]


def add_up_slowly_on(address, blocks):
    time.sleep(0.5 if get_worker().address == address else 0)
    return add_up(blocks)


def test_an_idle_worker_takes_over_tasks_of_a_slow_one(client, monkeypatch):
    monkeypatch.setattr(resources, "TASK_BYTES", 4000)
    first, second = sorted(client.nthreads())
    totals = Engine().sweep("Test", partial(add_up_slowly_on, first), {"values": VALUES})
    assert totals["total"] == VALUES.sum() and np.mean(totals["worker"] == second) > 0.5


def test_the_tasks_of_a_worker_that_has_gone_run_elsewhere(client):
    engine, (first, second) = Engine(), sorted(client.nthreads())
    client.retire_workers([first])
    totals = engine.sweep("Test", add_up, {"values": VALUES})
    assert totals["total"] == VALUES.sum() and totals["worker"].tolist() == 12 * [second]


def test_samples_of_several_variables_come_from_one_graph_of_many_tasks(client):
    long, wide = Stored.of(VALUES), Stored.of(VALUES.reshape(100, 20, 30))
    draws, columns, sizes = np.arange(3, 60_000, 997), np.array([599, 0, 31]), []
    engine = Engine(progress=lambda title, done, total: done or sizes.append(total))
    requests = [Request(long, draws), Request(wide, draws[:0]), Request(wide, np.array([1, 99]), columns)]
    numbers, nothing, cells = fetch_all(engine, "Test", requests)
    assert numbers.tolist() == draws.tolist() and nothing.shape == (0, 20, 30)
    assert cells.tolist() == [[1199, 600, 631], [59_999, 59_400, 59_431]]
    assert sizes == [12]
