"""What is written in any dialect reads back the same, and a damaged file never ends in a stray exception."""

import gzip
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text import cells, spool, stream
from dpivot._readers.text.units import read_data_table
from dpivot._storage.location import Location
from tests.readers.readings import assert_values, mutated, read, read_one, values


@pytest.fixture(autouse=True)
def blocks_of_both_sizes(monkeypatch):
    """Small and large blocks are converted by different routes."""
    monkeypatch.setattr(cells, "SMALL_BLOCK", 45)


STYLES = {
    "jags": lambda name, index: f"{name}[{','.join(index)}]",
    "nimble": lambda name, index: f"{name}[{', '.join(index)}]",
    "turing": lambda name, index: name + "".join(f"[{at}]" for at in index),
    "stan": lambda name, index: ".".join([name, *index]),
    "data.frame": lambda name, index: ".".join([name, *index, ""]),
    "data.frame of nimble": lambda name, index: f"{name}.{'..'.join(index)}.",
}
DIALECTS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
        "padding": st.sampled_from(["", "", " "]),
        "quoted": st.sampled_from(["nothing", "names", "all"]),
        "row names": st.sampled_from([None, None, "empty header", "no header", "words"]),
        "title": st.sampled_from([[], [], ["Draws of run 7", ""], ["# a comment"]]),
        "blank rows": st.booleans(),
        "line end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        "gzip": st.booleans(),
        "missing": st.sampled_from(["NA", "nan", "NaN"]),
        "block": st.sampled_from([40, 300, 1 << 20]),
    }
)


def written(header, rows, dialect):
    separator, decimal = dialect["marks"]

    def cell(value):
        text = (
            dialect["missing"] if value != value else repr(value).replace("inf", "Inf").replace(".", decimal)
        )
        return f'"{text}"' if dialect["quoted"] == "all" else text

    table = [[cell(value) for value in row] for row in rows]
    if header:
        header = [name if dialect["quoted"] == "nothing" else f'"{name}"' for name in header]
        if kind := dialect["row names"]:
            table = [[f'"row {n}"' if kind == "words" else f'"{n}"', *row] for n, row in enumerate(table, 1)]
            header = header if kind == "no header" else ['""', *header]
        table.insert(0, header)
    lines = [(separator + dialect["padding"]).join(row) for row in table]
    if dialect["blank rows"]:
        lines.insert(len(lines) // 2 + 1, "")
        lines.append(separator * 3)
    text = dialect["line end"].join([*dialect["title"], *lines, ""]).encode(dialect["encoding"])
    return gzip.compress(text) if dialect["gzip"] else text


@st.composite
def chains(draw):
    draws, components = draw(st.integers(1, 7)), draw(st.integers(2, 3))
    return {
        "z": draw(arrays(int, (draws, draw(st.integers(6, 12))), elements=st.integers(1, 300))),
        "mü": draw(arrays(float, (draws, components, 2))),
        "sigma.y": draw(arrays(float, (draws,))),
    }


@settings(max_examples=150)
@given(chains(), DIALECTS, st.sampled_from(list(STYLES)), st.randoms(use_true_random=False))
def test_a_table_reads_back_in_every_dialect(tmp_path, chain, dialect, style, random):
    columns = [
        (STYLES[style](name, [str(at + 1) for at in index]) if index else name, array[:, *index].tolist())
        for name, array in chain.items()
        for index in np.ndindex(array.shape[1:])
    ]
    random.shuffle(columns)
    header, table = zip(*columns, strict=True)
    data = written(header, zip(*table, strict=True), dialect)
    with patch.object(stream, "BLOCK_BYTES", dialect["block"]), patch.object(spool, "WIDENED_CELLS", 20):
        (trace,) = read_one(tmp_path, data).traces
    assert_values(trace, chain)


@settings(max_examples=60)
@given(arrays(int, st.tuples(st.integers(1, 4), st.integers(10, 30)), elements=st.integers(0, 4)), DIALECTS)
def test_a_bare_matrix_reads_back_in_every_dialect(tmp_path, z, dialect):
    with patch.object(stream, "BLOCK_BYTES", dialect["block"]):
        (trace,) = read_one(tmp_path, written(None, z.tolist(), dialect)).traces
    assert_values(trace, {"z": z})


@settings(max_examples=100)
@given(arrays(float, st.tuples(st.integers(3, 9), st.integers(1, 3)), elements=st.floats(-99, 99)), DIALECTS)
def test_data_reads_back_in_every_dialect(tmp_path, data, dialect):
    names = ["length", "width", "y3"][: data.shape[1]]
    (tmp_path / "y.csv").write_bytes(written(names, data.tolist(), dialect))
    table = read_data_table(Location.of(tmp_path / "y.csv"), ReadOptions(), units=len(data))
    assert table.names == names
    np.testing.assert_array_equal(table.values, data)


PIECES = [
    b"",
    b"\n",
    b"\r",
    b",",
    b";",
    b'"',
    b" ",
    b"#",
    b"[",
    b"]",
    b".",
    b"\0",
    b"\xff",
    b"e",
    b"-",
    b"9" * 25,
    b"NA",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 400),
        st.sampled_from([0, 0, 1, 5, 999]),
        st.sampled_from(PIECES) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)
TABLE = (
    b'"","chain","iter","mu[1,1]","mu[2,1]","z[1]"\n"1",1,1,0.5,-1e3,1\n"2",1,2,NA,2.5,2\n"3",2,1,1,Inf,1\n'
)
STAN = (
    b"# stan_version_major = 2\n# num_samples = 2\n# num_warmup = 1\n# save_warmup = 1\n# thin = 1\n"
    b"lp__,stepsize__,z.1,z.2\n-1,1,1,2\n# Adaptation terminated\n-2.5,1,2,1\n-3,1,1,1\n# Elapsed\n"
)
SEEDS = [
    TABLE,
    STAN,
    b"1 2 2\n2 1 1\n1 1 2\n",
    gzip.compress(TABLE, mtime=0),
    TABLE.decode().encode("utf-16"),
]


def assert_result_or_clear_error(folder, path, complete_draws):
    try:
        readings = read(path, complete_draws=complete_draws)
    except InputError as error:
        assert str(folder) in str(error)
        return
    traces = [trace for reading in readings for trace in reading.traces]
    assert traces
    for trace in traces:
        assert all(
            len(array) == len(trace) > 0
            for group in trace.sections
            for array in values(trace, group).values()
        )


@settings(max_examples=400)
@given(st.sampled_from(SEEDS), EDITS, st.booleans())
def test_a_mutated_table_ends_in_a_result_or_a_clear_error(tmp_path, seed, edits, complete_draws):
    (tmp_path / "chain.csv").write_bytes(mutated(seed, edits))
    assert_result_or_clear_error(tmp_path, tmp_path / "chain.csv", complete_draws)


@settings(max_examples=200)
@given(st.sampled_from(["CODAindex.txt", "CODAchain1.txt"]), EDITS, st.booleans())
def test_mutated_coda_ends_in_a_result_or_a_clear_error(tmp_path, victim, edits, complete_draws):
    files = {
        "CODAindex.txt": b"tau 1 2\nz[1] 3 5\nz[2] 6 8\n",
        "CODAchain1.txt": b"1  0.5\n3  0.25\n1  1\n2  2\n3  1\n1  2\n2  2\n3  1\n",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(mutated(data, edits) if name == victim else data)
    assert_result_or_clear_error(tmp_path, tmp_path / "CODAindex.txt", complete_draws)
