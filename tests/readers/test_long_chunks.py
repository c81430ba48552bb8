import pickle

import numpy as np
import pytest
import zarr

import dpivot
from dpivot._readers import long_chunks
from dpivot._storage.codecs import Plain

NORMALS = np.random.default_rng(0).normal(size=(2, 330, 5, 11))


@pytest.fixture
def decoded(monkeypatch):
    """An entry for each chunk that is decoded. Even small rows count as large."""
    entries, decode = [], Plain.decode
    monkeypatch.setattr(Plain, "decode", lambda *given: entries.append(decode(*given)))
    monkeypatch.setattr(long_chunks, "LARGE_ROW", 0)
    monkeypatch.setattr(long_chunks, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(long_chunks, "lies_in_memory", lambda folder: False)
    return entries


def stored(path, order=(0, 1, 2, 3), values=NORMALS, **options):
    """Two chains in rows of 200 and 130 draws, with 8 chunks in a row."""
    chunks, dims = (1, 200, 3, 3), ("chain", "draw", "a", "b")
    zarr.create_group(path).create_array(
        "x",
        data=values.transpose(order),
        chunks=[chunks[axis] for axis in order],
        dimension_names=[dims[axis] for axis in order],
    )
    return values, dpivot.open_chain(path, **options)._model.source.posterior["x"]


def in_blocks(variable):
    return np.concatenate([variable.read(*step) for step in variable.steps(0, len(variable), 7, 7)])


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 1, 0)])
@pytest.mark.parametrize("thin", [1, 3])
def test_short_reads_decode_each_chunk_only_a_few_times(tmp_path, decoded, order, thin):
    values, variable = stored(tmp_path, order, thin=thin)
    decoded.clear()
    np.testing.assert_array_equal(in_blocks(variable), values[:, ::thin].reshape(-1, 5, 11))
    assert len(decoded) <= 4 * 8 * long_chunks.COST_OF_COPYING
    np.testing.assert_array_equal(in_blocks(pickle.loads(pickle.dumps(variable))), in_blocks(variable))


def test_whole_numbers_keep_their_values_and_type_whatever_the_range_of_their_slab(tmp_path, decoded):
    scales = np.array([1, 1, 1, 1000, 1000, 1000, -9, -9, -9, 2**55, 2**55])
    values, variable = stored(tmp_path, values=(50 * abs(NORMALS)).astype(np.int64).clip(0, 255) * scales)
    np.testing.assert_array_equal(in_blocks(variable), values.reshape(-1, 5, 11), strict=True)


def test_without_room_for_a_copy_the_chunks_are_decoded_again(tmp_path, decoded, monkeypatch):
    monkeypatch.setattr(long_chunks, "SHARE_OF_DISK", 0)
    values, variable = stored(tmp_path)
    np.testing.assert_array_equal(in_blocks(variable), values.reshape(-1, 5, 11))
    assert len(decoded) > 8 * len(variable) // 7
