"""NumPy's files."""

import gzip
import io
import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpivot._errors import InputError
from dpivot._model.opening import placed
from dpivot._options import ReadOptions
from dpivot._readers.numpy_files import read_numpy
from dpivot._storage.location import Location
from tests.readers.readings import assert_values, mutated, values

GENERATOR = np.random.default_rng(0)
Z, MU = GENERATOR.integers(0, 3, (2, 9, 5)), GENERATOR.normal(size=(2, 9, 3))
P = GENERATOR.dirichlet([1, 1, 1], (2, 9, 5))


def read(path, **options):
    given = ReadOptions(**options)
    return placed(read_numpy(Location.of(path), given), given)


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", ">i4", "f8"])
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_labels_of_several_chains(tmp_path, save, dtype, order, pack):
    (tmp_path / "z").write_bytes(pack(saved(save, np.asarray(Z, dtype, order=order))))
    traces = read(tmp_path / "z").traces
    assert [trace.chain for trace in traces] == [0, 1]
    assert_values(traces[1], {"z": Z[1]})
    assert_values(traces[1].select(2, 8, 3), {"z": Z[1, 2:8:3]})


@pytest.mark.parametrize(
    ("arrays", "chains"), [({"z": Z, "mu": MU}, 2), ({"p": P, "mu": MU}, 2), ({"p": P}, 2)]
)
def test_axes_of_chains_and_draws_are_found(tmp_path, arrays, chains):
    last = {name: array[-1] for name, array in arrays.items()}
    np.savez(tmp_path / "chains.npz", **arrays)
    np.savez(tmp_path / "one.npz", **last, y=np.arange(5.0))
    assert len(read(tmp_path / "chains.npz").traces) == chains
    assert_values(read(tmp_path / "chains.npz").traces[-1], last)
    reading = read(tmp_path / "one.npz")
    assert_values(reading.traces[0], last)
    assert reading.notes[0].endswith(": y.")


def test_an_array_of_fractions_is_class_probabilities(tmp_path):
    np.save(tmp_path / "p.npy", P[0])
    assert_values(read(tmp_path / "p.npy").traces[0], {"p": P[0]})


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_a_file_is_never_loaded_whole(tmp_path, save):
    (tmp_path / "z").write_bytes(saved(save, np.zeros((4000, 1000), np.int64)))
    tracemalloc.start()
    read(tmp_path / "z").traces[0].sections["posterior"]["z"].read(2000, 2010)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 << 20


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([[Planted(str(tmp_path / "ran"))]])
    np.save(tmp_path / "z.npy", objects)
    np.savez(tmp_path / "z.npz", z=Z[0], extra=objects)
    with pytest.raises(InputError, match="pickled objects"):
        read(tmp_path / "z.npy")
    assert "extra (pickled objects)" in read(tmp_path / "z.npz").notes[0]
    assert not (tmp_path / "ran").exists()


def test_a_cut_file_offers_its_complete_draws(tmp_path):
    (tmp_path / "z.npy").write_bytes(saved(np.save, Z[0])[:-50])
    with pytest.raises(InputError, match="complete_draws=True to use the first 7 draws"):
        read(tmp_path / "z.npy")
    assert_values(read(tmp_path / "z.npy", complete_draws=True).traces[0], {"z": Z[0, :7]})


SEEDS = [saved(np.save, Z), saved(np.savez, z=Z[0], mu=MU[0]), saved(np.savez_compressed, z=Z)]


@settings(max_examples=200)
@given(
    st.sampled_from(SEEDS), st.integers(-160, 160), st.sampled_from([0, 1, 1, 9999]), st.binary(max_size=1)
)
def test_a_mutated_file_ends_in_a_result_or_a_clear_error(tmp_path, seed, place, removed, inserted):
    (tmp_path / "z.npy").write_bytes(mutated(seed, [(place, removed, inserted)]))
    try:
        traces = read(tmp_path / "z.npy").traces
    except InputError as error:
        assert "z.npy" in str(error)
    else:
        assert all(len(array) == len(trace) for trace in traces for array in values(trace).values())
