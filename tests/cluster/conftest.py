import pytest

import dpivot
from tests.cluster.chains import write_chain


@pytest.fixture(scope="session")
def local_run(tmp_path_factory):
    """A folder with chain.zarr, and with result.zarr as threads make it from a local disk."""
    folder = tmp_path_factory.mktemp("local")
    write_chain(folder / "chain.zarr")
    dpivot.relabel(folder / "chain.zarr", folder / "result.zarr")
    return folder
