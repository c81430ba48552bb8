"""Text and NumPy files in a bucket, and on a web server, which lists nothing."""

import gzip
import io

import numpy as np
import pytest

from dpivot._model.opening import read_inputs
from dpivot._options import ReadOptions
from dpivot._readers.text.files import read_text
from dpivot._storage.location import Location
from tests.readers.readings import assert_values
from tests.storage.mock_server import serving

Z = np.array([[1, 2, 2], [2, 1, 1]])


@pytest.fixture(params=["s3", "http"])
def upload(request):
    with serving() as server:

        def put(name, data):
            in_bucket = Location.of(f"s3://bucket/run/{name}", server.options)
            in_bucket.write(data)
            return in_bucket if request.param == "s3" else Location.of(f"{server.url}/bucket/run/{name}")

        yield put


def test_a_packed_table(upload):
    location = upload("chain.csv.gz", gzip.compress(b"z.1,z.2,z.3\n1,2,2\n2,1,1\n"))
    assert_values(read_text([location], ReadOptions())[0].traces[0], {"z": Z})


def test_coda_files_find_each_other(upload):
    index = upload("CODAindex.txt", b"z[1] 1 2\nz[2] 3 4\nz[3] 5 6\n")
    chains = [upload(f"CODAchain{n}.txt", b"1 1\n2 2\n1 2\n2 1\n1 2\n2 1\n") for n in (1, 2)]
    assert [reading.traces[0].chain for reading in read_text([index], ReadOptions())] == [1, 2]
    assert_values(read_text(chains[1:], ReadOptions())[0].traces[0], {"z": Z})


@pytest.mark.parametrize(("save", "order"), [(np.save, "C"), (np.save, "F"), (np.savez, "C")])
def test_numpy_files(upload, save, order):
    save(buffer := io.BytesIO(), np.asarray(Z, order=order))
    assert_values(
        read_inputs(upload("z.npy", buffer.getvalue()), ReadOptions()).readings[0].traces[0], {"z": Z}
    )
