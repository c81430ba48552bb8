"""Each test fails when Dask changes one of the private parts that dpivot uses.

Most would otherwise go unnoticed, since a run can do without them.
"""

import ast
import asyncio
from operator import add
from pathlib import Path

from dpivot._engine import dask_internals
from dpivot._engine.deployments import _imported
from tests.engine.in_process import in_process


def test_one_worker_calls_another_and_an_adaptive_cluster_is_known():
    with in_process(2) as cluster:
        asking, asked = cluster.workers.values()
        dask_internals.answer_calls(asked, add)
        answer = dask_internals.call(asking, asked.address, ([1], [(2,)]), 10)
        assert asyncio.run_coroutine_threadsafe(answer, asking.loop.asyncio_loop).result(20) == [1, (2,)]
        assert not dask_internals.is_adaptive(cluster)
        cluster.adapt(minimum=2, maximum=2)
        assert dask_internals.is_adaptive(cluster)


def test_a_temporary_certificate_is_removed(tmp_path):
    options = {"security": True, "shared_temp_directory": str(tmp_path), "cores": 1, "memory": "1GB"}
    options["scheduler_options"] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with _imported("dask_jobqueue").SLURMCluster(**options) as cluster:
        assert len(list(tmp_path.iterdir())) == 3
    dask_internals.remove_certificate(cluster)
    assert not list(tmp_path.iterdir())


def test_no_other_file_of_the_engine_takes_a_private_attribute_of_another_object():
    for file in set(Path(dask_internals.__file__).parent.glob("*.py")) - {Path(dask_internals.__file__)}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and not node.attr.endswith("__"):
                assert ast.unparse(node.value) in ("self", "cls"), f"{file.name}: {ast.unparse(node)}"
