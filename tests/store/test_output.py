"""Storing, replacing, resuming and verifying."""

import errno
import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._engine import checkpoints, resources
from dpivot._storage import lease
from dpivot._storage.location import Location
from dpivot._store import chunks, identity
from tests.synthetic import assert_same_result, contents, save, switching


@pytest.fixture
def store(tmp_path, monkeypatch):
    """A chain that takes many tasks, rounds and chunks."""
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1500)
    monkeypatch.setattr(checkpoints, "WORK_PER_SAVE", 0)
    monkeypatch.setattr(resources, "SMALLEST_TASK", 100)
    monkeypatch.setattr(resources, "TASK_BYTES", 2000)
    monkeypatch.setattr(resources, "CPU_COUNT", 2)
    return save(switching(stray=0.2), tmp_path / "in.zarr", draws=10)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def disk(monkeypatch):
    """Notes each change to a file, and is full after `room` of them."""

    class Disk:
        room, changes = None, []

    def watched(action):
        def change(self, *arguments):
            if Disk.room is not None and len(Disk.changes) >= Disk.room:
                raise OSError(errno.ENOSPC, "No space left on device")
            Disk.changes.append(str(self))
            return action(self, *arguments)

        return change

    for name in ("write", "copy_to"):
        monkeypatch.setattr(Location, name, watched(getattr(Location, name)))
    return Disk


def fail_after(disk, room, *arguments, **options):
    disk.room, disk.changes = room, []
    with pytest.raises(OSError, match="No space"):
        dpivot.relabel(*arguments, **options)
    disk.room, done, disk.changes = None, disk.changes, []
    return done


def test_xarray_opens_every_kind_of_variable_without_warnings(out):
    chain = switching(draws=20, stray=0).assign_coords(
        chain=["a", "b"], component=list("xyz"), site=("unit", [f"é{at}" for at in range(30)])
    )
    lead = chain["tau"]
    stats = xr.Dataset(
        {
            "diverging": lead > 5,
            "note": lead.astype(str),
            "steps": (lead * 9).astype("u2"),
            "a/b": lead.astype("f4"),
        }
    )
    observed = xr.Dataset(
        {"y": ("unit", np.arange(30.0)), "n": 30, "day": ("unit", np.arange(30).astype("M8[D]"))},
        attrs={"odd": np.array([np.nan, 1])},
    )
    groups = {"posterior": chain, "sample_stats": stats, "observed_data": observed}
    lazy = dpivot.relabel(groups)
    stored = lazy.to_zarr(out)
    assert_same_result(stored, lazy)
    assert_same_result(stored.to_zarr(out.with_name("copy.zarr")), lazy)
    for consolidated in (None, False):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            tree = xr.open_datatree(out, consolidated=consolidated).load()
    xr.testing.assert_equal(tree["posterior"].to_dataset(), lazy.posterior)
    xr.testing.assert_equal(tree["observed_data"].to_dataset(), observed)
    for name, values in stats.items():
        np.testing.assert_array_equal(tree["sample_stats"][name.replace("/", "_")], values.values.ravel())
    assert tree["sample_stats"]["steps"].dtype == "u2"
    assert tree.attrs["dpivot"]["complete"] and tree.attrs["dpivot"]["format_version"] == 1


def test_each_object_is_written_once_and_the_mark_last(store, out, disk):
    dpivot.relabel(store, out)
    stored = [path for path in disk.changes if ".dpivot" not in path]
    assert stored[0] == stored[-1] == str(out / "zarr.json")
    assert len(set(stored)) == len(stored) - 1 == len(contents(out))


def test_overwrite_replaces_only_a_store_of_dpivots(store, out, tmp_path):
    dpivot.relabel(store, out)
    (out / "notes.txt").write_text("mine")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "thesis.tex").write_text("mine")
    other, before = shutil.copytree(store, tmp_path / "other.zarr"), contents(tmp_path)
    with pytest.raises(dpivot.InputError, match=r"exists. Add overwrite=True"):
        dpivot.relabel(store, out)
    for source, target in [
        (store, tmp_path / "folder"),
        (store, tmp_path / "folder" / "thesis.tex"),
        (store, other),
        (store, store),
        (store, store / "inside.zarr"),
        (store, tmp_path),
        (out, out),
    ]:
        with pytest.raises(dpivot.InputError, match="Give another output"):
            dpivot.relabel(source, target, overwrite=True)
    with pytest.raises(dpivot.InputError, match="No draw survives"):
        dpivot.relabel(store, out, overwrite=True, groups=1)
    assert contents(tmp_path) == before
    assert_same_result(dpivot.relabel(store, out, overwrite=True, thin=9), dpivot.relabel(store, thin=9))
    assert (out / "notes.txt").exists() and not (out / "posterior" / "z" / "c" / "1").exists()


@pytest.mark.parametrize("room", [0, 2, 3, 5, 9, 25, 45])
def test_a_full_disk_is_resumed_without_redoing_work(store, out, disk, room):
    if room == 0:
        disk.room = 0
        with pytest.raises(dpivot.InputError, match="Cannot write"):
            dpivot.relabel(store, out)
        return
    done = fail_after(disk, room, store, out)
    with pytest.raises(dpivot.InputError, match=r"incomplete.*same command"):
        dpivot.open_result(out)
    starts = {}
    result = dpivot.relabel(store, out, progress=lambda title, draws, _: starts.setdefault(title, draws))
    assert_same_result(result, dpivot.relabel(store))
    assert not {path for path in done if "/c/" in path} & set(disk.changes)
    assert (starts["Counting"] > 0) == (room > 2) and (room != 3 or starts["Counting"] < 240)
    assert not (out / ".dpivot").exists() and dpivot.verify(out) == []


def test_changed_settings_or_input_are_never_mixed_in(store, out, disk):
    fail_after(disk, 30, store, out)
    with pytest.raises(dpivot.InputError, match=r"unfinished run .*different.*overwrite=True"):
        dpivot.relabel(store, out, criterion="minminint")
    save(switching(stray=0.2, seed=1), store, draws=10)
    with pytest.raises(dpivot.InputError, match=r"unfinished run .*different"):
        dpivot.relabel(store, out)
    assert_same_result(dpivot.relabel(store, out, overwrite=True), dpivot.relabel(store))


def test_an_input_that_changes_during_the_run_leaves_it_incomplete(store, out):
    def touch(title, *_):
        if title == "Writing":
            (store / "posterior" / "mu" / "zarr.json").touch()

    with pytest.raises(dpivot.RunError, match="input has changed"):
        dpivot.relabel(store, out, progress=touch)
    with pytest.raises(dpivot.InputError, match="incomplete"):
        dpivot.open_result(out)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.55, 0.8, 1])
def test_a_failed_overwrite_leaves_a_whole_result(store, out, disk, share):
    old, new = dpivot.relabel(store, thin=2), dpivot.relabel(store)
    old.to_zarr(out)
    disk.changes = []
    dpivot.relabel(store, out, overwrite=True)
    room = int(share * (len(disk.changes) - 1))
    old.to_zarr(out, overwrite=True)
    done = fail_after(disk, room, store, out, overwrite=True)
    assert_same_result(dpivot.open_result(out), new if str(out / "zarr.json") in done else old)
    assert_same_result(dpivot.relabel(store, out, overwrite=True), new)
    assert dpivot.verify(out) == [] and not (out / ".dpivot").exists()


@pytest.mark.parametrize("options", [{}, {"thin": 2}, {"thin": 2, "overwrite": True}])
def test_a_second_run_is_refused_while_the_first_lives(store, out, options, monkeypatch):
    # A run's folder lies beside the numbered leases, and one hash in 1,800 has only digits.
    hash_of = identity.hash_of
    monkeypatch.setattr(identity, "hash_of", lambda parts: str(int(hash_of(parts), 16))[:16])
    refusals = []

    def intrude(title, *_):
        if title == "Writing" and not refusals:
            with pytest.raises(dpivot.InputError, match="Another run is writing") as refusal:
                dpivot.relabel(store, out, **options)
            refusals.append(refusal)

    assert_same_result(dpivot.relabel(store, out, progress=intrude), dpivot.relabel(store))
    assert refusals


def test_a_run_taken_for_dead_stops_writing(store, out, monkeypatch):
    monkeypatch.setattr(lease, "_is_running", lambda _: False)
    others = []

    def intrude(title, done, _):
        if title == "Writing" and done and not others:
            others.append(dpivot.relabel(store, out, thin=2, overwrite=True))

    with pytest.raises(dpivot.RunError, match="taken over"):
        dpivot.relabel(store, out, progress=intrude)
    assert_same_result(dpivot.open_result(out), dpivot.relabel(store, thin=2))


def test_a_silent_run_on_another_machine_is_taken_over(store, out, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.01)
    (out / ".dpivot").mkdir(parents=True)
    (out / ".dpivot" / "lease-4").write_text(json.dumps({"system": "elsewhere", "pid": 1, "host": "node"}))
    assert dpivot.relabel(store, out).info["complete"]


def test_verify_names_each_damaged_file_and_reading_fails(store, out):
    dpivot.relabel(store, out)
    z, mu = out / "posterior" / "z" / "c", out / "posterior" / "mu" / "c"
    (z / "1" / "0").unlink()
    (z / "2" / "0").write_bytes((z / "2" / "0").read_bytes()[::-1])
    shutil.copy(mu / "0" / "0", mu / "1" / "0")
    (out / "relabelling" / "status" / "zarr.json").unlink()
    faults = dict(line.split(" (")[0].split(": ") for line in dpivot.verify(out))
    assert faults == {
        "posterior/z/c/1/0": "missing",
        "posterior/z/c/2/0": "corrupted",
        "posterior/mu/c/1/0": "corrupted",
        "relabelling/status/zarr.json": "missing",
    }
    for name in ("z", "mu"):
        with pytest.raises(dpivot.InputError, match="damaged"):
            dpivot.open_result(out).posterior[name].compute()
    assert xr.open_zarr(out, group="posterior")["z"][60, 0] == -128


def test_a_converted_chain_relabels_alike(store, tmp_path):
    unequal = [switching(draws=draws, chains=1, seed=draws) for draws in (80, 50)]
    for number, source in enumerate((store, unequal)):
        dpivot.convert(source, path := tmp_path / f"{number}.zarr", burn_in=3)
        assert_same_result(dpivot.relabel(path), dpivot.relabel(source, burn_in=3))
    assert xr.open_datatree(tmp_path / "0.zarr")["posterior"]["z"].shape == (2, 117, 30)
    with pytest.raises(dpivot.InputError, match="holds a chain"):
        dpivot.open_result(path)
