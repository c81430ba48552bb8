"""CODA files: pairing, thinning and damage."""

import gzip
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpivot._errors import InputError
from dpivot._readers.text import coda, spool, stream
from tests.readers.readings import assert_values, read

Z = np.array([[1, 2, 2], [2, 1, 1], [2, 2, 1], [1, 1, 2]])
AT = range(101, 109, 2)


def write(folder, nodes, index="CODAindex.txt", chains=("CODAchain1.txt",), between="  "):
    """`nodes` has (name, iterations, values). Each further chain is one higher."""
    ends = np.cumsum([len(iterations) for _, iterations, _ in nodes])
    entries = [f"{name} {end - len(at) + 1} {end}\n" for (name, at, _), end in zip(nodes, ends, strict=True)]
    (folder / index).write_text("".join(entries))
    for shift, name in enumerate(chains):
        text = "".join(
            f"{i}{between}{v + shift}\n" for _, at, row in nodes for i, v in zip(at, row, strict=True)
        )
        (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())


def labels():
    return [(f"z[{unit + 1}]", AT, Z[:, unit]) for unit in range(3)]


@given(st.integers(1, 9), st.integers(1, 5), st.sampled_from([1, 7, 1000]), st.randoms(use_true_random=False))
def test_nodes_in_any_order_read_back_in_any_blocks(tmp_path, draws, thin, block, random):
    generator = np.random.default_rng(draws)
    chain = {"z": generator.integers(1, 4, (draws, 5)), "mu": generator.normal(size=(draws, 3, 2))}
    iterations = range(7, 7 + draws * thin, thin)
    nodes = [
        (f"{name}[{', '.join(str(at + 1) for at in index)}]", iterations, array[:, *index])
        for name, array in chain.items()
        for index in np.ndindex(array.shape[1:])
    ]
    random.shuffle(nodes)
    write(tmp_path, nodes)
    with (
        patch.object(coda, "TURNED_CELLS", 11 * block),
        patch.object(spool, "WIDENED_CELLS", 6 * block),
        patch.object(stream, "BLOCK_BYTES", 100 * block),
    ):
        (reading,) = read(tmp_path)
    assert_values(reading.traces[0], chain)
    assert list(reading.traces[0].draws) == list(iterations)


@pytest.mark.parametrize(
    ("index", "chains"),
    [
        ("CODAindex.txt", ("CODAchain1.txt", "CODAchain2.txt.gz")),
        ("run 7_index.TXT", ("run 7_chain1.txt", "run 7_chain2.txt")),
        ("codaIndex.txt", ("coda1.txt", "coda2.txt")),
        ("bugs.ind", ("bugs1.out", "bugs2.out")),
    ],
)
def test_any_one_file_finds_the_others(tmp_path, index, chains):
    write(tmp_path, labels(), index, chains, "\t")
    for given_names, expected in [
        ([""], [1, 2]),
        ([index], [1, 2]),
        ([index, ""], [1, 2]),
        ([*chains, index], [1, 2]),
        ([chains[1]], [2]),
        ([index, chains[1]], [2]),
    ]:
        readings = read(*(tmp_path / name for name in given_names))
        assert [reading.traces[0].chain for reading in readings] == expected
        assert_values(readings[-1].traces[0], {"z": Z + 1})


def test_files_of_any_name_pair_when_both_are_given(tmp_path):
    write(tmp_path, labels(), "nodes.dat", ("draws.dat",))
    assert_values(read(tmp_path / "draws.dat", tmp_path / "nodes.dat")[0].traces[0], {"z": Z})


def test_denser_variables_are_cut_and_sparser_ones_left_out(tmp_path):
    write(tmp_path, [("mu", range(100, 110), np.arange(10) / 2), ("tau", AT[::2], [1, 2]), *labels()])
    (reading,) = read(tmp_path)
    assert_values(reading.traces[0], {"z": Z, "mu": [0.5, 1.5, 2.5, 3.5]})
    assert [note.split(": ")[-1] for note in reading.notes] == ["tau.", "mu."]


def test_a_cut_chain_offers_its_complete_draws(tmp_path):
    write(tmp_path, labels())
    chain = tmp_path / "CODAchain1.txt"
    chain.write_bytes(chain.read_bytes()[:-4])
    with pytest.raises(
        InputError, match=r"CODAchain1\.txt has 11 complete lines.*complete_draws=True to use 3"
    ):
        read(tmp_path)
    assert_values(read(tmp_path, complete_draws=True)[0].traces[0], {"z": Z[:3]})
    chain.write_bytes(chain.read_bytes()[:30])
    with pytest.raises(InputError, match=r"No draw is complete, as z\[2\] is missing"):
        read(tmp_path, complete_draws=True)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("CODAchain1.txt", "103  1\n", "103\n", "line 6 has 1 values"),
        ("CODAchain1.txt", "107  2\n", "109  2\n", r"line 12: z\[3\] is at iteration 109"),
        ("CODAchain1.txt", "107  2\n", "107  2\n109  1\n", "has 13 complete lines, but"),
        ("CODAchain1.txt", "107  2\n", "107  two\n", "line 12, column value"),
        ("CODAindex.txt", "5 8", "4 8", "CODAindex.txt, line 2"),
        ("CODAindex.txt", "z[3]", "z[999999999999]", "implies more than the limit"),
        ("CODAindex.txt", "9 12", "9 999999999999", "lists 999,999,999,999"),
    ],
)
def test_damage_is_refused_with_its_place(tmp_path, name, old, new, message):
    write(tmp_path, labels())
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(
    ("lost", "left", "message"),
    [
        ("CODAindex.txt", "CODAchain1.txt", "index is not beside"),
        ("CODAchain1.txt", "CODAindex.txt", "no chain file"),
    ],
)
def test_a_missing_partner_is_named(tmp_path, lost, left, message):
    write(tmp_path, labels())
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=message):
        read(tmp_path / left)


def test_monitors_that_pool_the_chains_are_no_chain(tmp_path):
    files = {
        "index": "mu 1 2\n",
        "chain1": "1 0.5\n2 1.5\n",
        "chain2": "1 2.5\n2 3.5\n",
        "table1": "mu 1.0\n",
    }
    for name, text in (files | {"index0": "pD 1 2\n", "chain0": "1 7.5\n2 8.5\n"}).items():
        (tmp_path / f"CODA{name}.txt").write_text(text)
    for pattern in ("CODAindex.txt", "CODAchain*", "*"):
        first, second = read(*sorted(tmp_path.glob(pattern)))
        assert_values(second.traces[0], {"mu": [2.5, 3.5]})
        assert "pool all chains" in first.notes[0]
    (tmp_path / "CODAindex0.txt").unlink()
    assert [reading.traces[0].chain for reading in read(tmp_path)] == [0, 1, 2]


def test_fortran_exponents_and_a_last_line_with_no_end(tmp_path):
    (tmp_path / "CODAindex.txt").write_text("mu 1 3\n")
    (tmp_path / "CODAchain1.txt").write_text("1 5.25D+00\n2 -8.5D-02\n3 1.5d+01")
    (reading,) = read(tmp_path)
    assert_values(reading.traces[0], {"mu": [5.25, -0.085, 15]})
    assert "may have been cut short" in reading.warnings[0]
    assert_values(read(tmp_path, complete_draws=True)[0].traces[0], {"mu": [5.25, -0.085]})
