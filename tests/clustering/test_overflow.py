"""The overflow gives back the labels that it was given, or nothing."""

import numpy as np
import pytest

from dpivot._clustering.overflow import Overflow
from dpivot._storage.lease import Fence
from dpivot._storage.location import Location


def written(folder, labels):
    (lease := Location.of(folder / "lease")).write(b"mine")
    overflow = Overflow(Location.of(folder), Fence(lease, b"mine"), labels.shape[1], len(labels))
    overflow.write(0, labels)
    return overflow, folder / f"0-{len(labels)}"


def read(overflow, units=None):
    if (planes := overflow.read(0, overflow.draws, units)) is None:
        return None
    planes.unpack(labels := np.empty((overflow.draws, planes.packed.shape[2]), np.uint16), 0)
    return labels


@pytest.mark.parametrize("lowest, highest", [(0, 0), (1, 2), (3, 9), (0, 255), (250, 65_534)])
@pytest.mark.parametrize("draws, units", [(1, 1), (13, 64), (600, 65), (8, 1001)])
def test_any_labels_come_back(tmp_path, draws, units, lowest, highest):
    generator = np.random.default_rng(0)
    labels = generator.integers(lowest, highest + 1, (draws, units)).astype(np.min_scalar_type(highest))
    overflow, _ = written(tmp_path, labels)
    np.testing.assert_array_equal(read(overflow), labels)
    for some in (np.array([units - 1, 0, units - 1]), generator.integers(0, units, 40)):
        np.testing.assert_array_equal(read(overflow, some), labels[:, some])


def test_labels_that_only_switch_take_little_room(tmp_path):
    generator = np.random.default_rng(0)
    orders = generator.permuted(np.tile(np.arange(4, dtype=np.uint8), (4000, 1)), axis=1)
    labels = np.ascontiguousarray(orders[:, generator.integers(0, 4, 1000)])
    _, file = written(tmp_path, labels)
    assert file.stat().st_size < 0.02 * labels.size / 4


@pytest.mark.parametrize("units", [None, np.array([99, 0])])
def test_a_damaged_object_never_gives_other_labels(tmp_path, units):
    labels = np.random.default_rng(0).integers(1, 4, (40, 100), np.uint8)
    overflow, file = written(tmp_path, labels)
    data, expected = file.read_bytes(), labels if units is None else labels[:, units]
    for at in range(0, len(data), 7):
        file.write_bytes(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])
        assert (got := read(overflow, units)) is None or np.array_equal(got, expected)
    for length in (0, 100, len(data) // 2, len(data) - 1):
        file.write_bytes(data[:length])
        assert read(overflow, units) is None
    file.unlink()
    assert read(overflow, units) is None
