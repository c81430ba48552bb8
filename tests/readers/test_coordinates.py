"""The numbers of the draws reach the result, and the driver never holds all of a long chain's."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._chain import numbers
from dpivot._readers import coordinates
from tests.synthetic import save, switching

UNEVEN = np.cumsum(np.random.default_rng(0).integers(1, 4, 120))


@pytest.fixture
def short_blocks(monkeypatch):
    for module in (numbers, coordinates):
        monkeypatch.setattr(module, "MOST_LOADED", 7)


def stacked(chain, order):
    return chain.stack(sample=order).reset_index("sample").transpose("sample", ...)


@pytest.mark.parametrize("draws", [UNEVEN, 5.0 * np.arange(120), np.arange(120, dtype=np.uint8)])
@pytest.mark.parametrize("order", [None, ("chain", "draw"), ("draw", "chain")])
def test_long_coordinates_give_the_numbers_of_the_draws(tmp_path, short_blocks, draws, order):
    chain = switching().assign_coords(draw=draws, chain=[7, 3])
    chain = stacked(chain, order) if order else chain
    chain.chunk({"sample" if order else "draw": 25}).to_zarr(tmp_path / "in.zarr", consolidated=False)
    dpivot.convert(tmp_path / "in.zarr", tmp_path / "copy.zarr")
    for name in ("in.zarr", "copy.zarr"):
        posterior = dpivot.relabel(tmp_path / name, burn_in=10, thin=3, keep_all=True).posterior
        assert posterior["draw"].values.tolist() == 2 * draws[10::3].tolist()
        assert posterior["chain"].values.tolist() == 37 * [7] + 37 * [3]


def test_a_late_fraction_makes_the_draws_counted(tmp_path, short_blocks):
    chain = save(switching().assign_coords(draw=np.r_[100:219, 219.5]), tmp_path / "in.zarr")
    assert dpivot.relabel(chain, keep_all=True).posterior["draw"].values.tolist() == 2 * list(range(120))


def test_a_chain_that_comes_back_in_a_later_block_is_refused(short_blocks):
    chain = stacked(switching(), ("chain", "draw"))
    with pytest.raises(dpivot.InputError, match="draws of chain 0 are scattered"):
        dpivot.open_chain(chain.assign_coords(chain=("sample", np.repeat([0, 1, 0], 80))))


@pytest.mark.parametrize("dim", ["draw", "sample"])
def test_opening_takes_no_memory_for_each_draw(tmp_path, dim):
    peaks = []
    for draws in (600_000, 600_000, 2_400_000):  # the first imports what opening needs
        places = {"draw": (dim, np.arange(draws)), "chain": ("sample", np.zeros(draws, np.int64))}
        labels = (dim, "unit"), np.tile(np.array([1, 1, 2], np.int8), (draws, 1))
        chain = xr.Dataset({"z": labels}, {name: each for name, each in places.items() if each[0] == dim})
        encoding = {name: {"chunks": (100_000, *each.shape[1:])} for name, each in chain.variables.items()}
        chain.to_zarr(path := tmp_path / f"{len(peaks)}.zarr", encoding=encoding, consolidated=False)
        tracemalloc.start()
        assert dpivot.open_chain(path).draws == draws
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 1_800_000 < 1


def test_chains_that_share_a_coordinate_are_not_compared_draw_by_draw(tmp_path, short_blocks, monkeypatch):
    chain = save(switching().assign_coords(draw=UNEVEN), tmp_path / "in.zarr")
    monkeypatch.delattr(numbers, "blocks_of")
    dpivot.convert(chain, tmp_path / "copy.zarr", burn_in=3)
    copy = xr.open_zarr(tmp_path / "copy.zarr", group="posterior", consolidated=False)
    assert copy["z"].dims[:2] == ("chain", "draw") and copy["draw"].values.tolist() == UNEVEN[3:].tolist()
