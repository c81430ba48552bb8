"""The forms of table that samplers write, and the faults that they can have."""

import bz2
import gc
import gzip
import lzma
import pickle

import numpy as np
import pytest

from dpivot._errors import InputError, RunError
from dpivot._readers.text import header, spool, stream
from tests.readers.readings import assert_values, read, read_one, values

Z, MU = [[1, 2], [2, 1], [2, 2]], [[0.5, -1.5], [2.5, 3], [4, 0.001]]
CLEAN = "mu[1],mu[2],z[1],z[2]\n0.5,-1.5,1,2\n2.5,3,2,1\n4,1e-3,2,2\n"


def stan(rows, **settings):
    settings = {"stan_version_major": 2, "num_samples": 2, "num_warmup": 3, "thin": 1} | settings
    comments = "".join(f"#   {key} = {value} (Default)\n" for key, value in settings.items())
    return f"{comments}lp__,stepsize__,iter\n{rows}"


@pytest.mark.parametrize(
    "text",
    [
        "sep=,\n" + CLEAN,
        "Exported,2024\nBy,someone\n\n" + CLEAN,
        "My draws,,,\n,,,\n" + CLEAN + ",,,\n",
        "```csv\n" + CLEAN + "```\n",
        "# " + CLEAN,
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",\n").replace("],\n", "]\n"),
        CLEAN.replace("]\n", "],\n"),
        CLEAN.replace("-1.5", "\u22121.5").replace("2.5", "+2.5"),
        CLEAN.replace(",", "   ").replace("\n", " \n  "),
        CLEAN.replace(",", "\t").replace("\t3", "\t\t3"),
        CLEAN.rstrip(),
        CLEAN.replace(",", ";").replace("2.5", "2,5"),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
    ],
    ids=range(15),
)
def test_untidy_files_give_the_clean_result(tmp_path, text):
    reading = read_one(tmp_path, text)
    assert_values(reading.traces[0], {"mu": MU, "z": Z})
    assert reading.first_label == 1


@pytest.mark.parametrize(
    ("text", "first_label"),
    [
        ("1,2,2,1,1,1\n2,1,1,2,2,1\n", None),
        ("sep=,\n1,2,2,1,1,1\n2,1,1,2,2,1\n", None),
        ('"","V1","V2","V3","V4","V5","V6"\n"1",1,2,2,1,1,1\n"2",2,1,1,2,2,1\n', 1),
        (",0,1,2,3,4,5\n0,1,2,2,1,1,1\n1,2,1,1,2,2,1\n", None),
        ("0,1,2,3,4,5\n1,2,2,1,1,1\n2,1,1,2,2,1\n", None),
        ("Column1,Column2,Column3,Column4,Column5,Column6\n1,2,2,1,1,1\n2,1,1,2,2,1\n", None),
        ("a 1 2 2 1 1 1\nb 2 1 1 2 2 1\n", None),
        (
            "\n".join(" ".join(f"{v:.18e}" for v in row) for row in [[1, 2, 2, 1, 1, 1], [2, 1, 1, 2, 2, 1]]),
            None,
        ),
    ],
)
def test_matrices_of_labels(tmp_path, text, first_label):
    reading = read_one(tmp_path, text)
    assert_values(reading.traces[0], {"z": [[1, 2, 2, 1, 1, 1], [2, 1, 1, 2, 2, 1]]})
    assert reading.traces[0].sections["posterior"]["z"].dims == ("unit",)
    assert reading.first_label == first_label


def test_row_numbers_of_a_matrix_without_header_are_no_unit(tmp_path):
    reading = read_one(tmp_path, "".join(f'"{row}" 1 2 2\n' for row in range(1, 9)))
    assert_values(reading.traces[0], {"z": [[1, 2, 2]] * 8})


def test_row_names_without_a_header_shift_no_column_where_lines_end_in_a_separator(tmp_path):
    reading = read_one(tmp_path, "z[1];z[2];\n" + "".join(f"{row};1;2;\n" for row in range(1, 9)))
    assert_values(reading.traces[0], {"z": [[1, 2]] * 8})


def test_a_padded_title_above_row_names_is_no_draw(tmp_path):
    assert_values(read_one(tmp_path, "Title;;\na;2;2\nb;1;2\n").traces[0], {"z": [[2, 2], [1, 2]]})


def test_a_quoted_cell_of_text_may_hold_a_line_break(tmp_path):
    reading = read_one(tmp_path, 'z[1],remark,z[2]\n1,"two\nlines",2\n2,5" disk,1\n')
    assert_values(reading.traces[0], {"z": [[1, 2], [2, 1]]})


def test_row_names_that_were_saved_twice_are_no_variable(tmp_path):
    reading = read_one(tmp_path, '"","X","z.1."\n' + "".join(f'"{row}",{row},2\n' for row in range(1, 9)))
    assert_values(reading.traces[0], {"z": [[2]] * 8})


def test_many_numbered_columns_are_one_variable_and_few_are_not(tmp_path):
    names = ["mu_0", "mu_1", *(f"z_{unit}" for unit in range(24, -1, -1))]
    reading = read_one(tmp_path, ",".join(names) + "\n0.5,1.5," + ",".join(map(str, range(25))) + "\n")
    assert_values(reading.traces[0], {"mu_0": [0.5], "mu_1": [1.5], "z": [list(range(24, -1, -1))]})


def test_posterior_data_frame(tmp_path):
    text = '"","iter","z[1]",".chain",".iteration",".draw"\n"1",7,1,1,1,1\n"2",7,2,1,2,2\n"3",8,3,2,1,3\n'
    first, second = read_one(tmp_path, text).traces
    assert (first.chain, list(first.draws), second.chain, list(second.draws)) == (1, [1, 2], 2, [1])
    assert_values(second, {"iter": [8], "z": [[3]]})


def test_turing_with_interleaved_chains(tmp_path):
    text = (
        'Iteration,Chain,"μ[:, 1][1]","μ[:, 1][2]",lp,is_accept,numerical_error\n'
        "11,2,1.5,2.5,-9.0,true,false\n11,1,3.5,4.5,-8.0,true,false\n12,2,5.5,6.5,-7.0,false,false\n"
    )
    first, second = read_one(tmp_path, text).traces
    assert (first.chain, second.chain, list(second.draws)) == (1, 2, [11, 12])
    assert_values(second, {"μ": [[[1.5], [2.5]], [[5.5], [6.5]]]})
    assert_values(second, {"lp": [-9, -7], "is_accept": [1, 0], "numerical_error": [0, 0]}, "sample_stats")


@pytest.mark.parametrize(
    "names", ["chain1.z.1.,chain1.z.2.,chain2.z.1.,chain2.z.2.", "1.z[1],1.z[2],2.z[1],2.z[2]"]
)
def test_chains_side_by_side(tmp_path, names):
    first, second = read_one(tmp_path, f"{names}\n1,2,3,4\n").traces
    assert (first.chain, second.chain) == (1, 2)
    assert_values(second, {"z": [[3, 4]]})


def test_chains_named_in_words_and_a_column_of_text(tmp_path):
    reading = read_one(tmp_path, 'chain,remark,z[1]\nleft,"a, b",1\nright,c,2\nleft,d,3\n')
    assert [(trace.chain, len(trace)) for trace in reading.traces] == [("left", 2), ("right", 1)]
    assert "remark" in reading.notes[0]


def test_iterations_that_start_again_mark_a_new_run(tmp_path):
    traces = read_one(tmp_path, "iter,z[1]\n1,1\n2,2\n3,3\n1,4\n2,5\n").traces
    assert [values(trace)["z"].ravel().tolist() for trace in traces] == [[1, 2, 3], [4, 5]]


def test_indices_with_gaps_are_kept_and_noted(tmp_path):
    reading = read_one(tmp_path, "L[1,1],L[2,1],L[2,2],z[7],z[3],b[y],b[x]\n1,2,3,4,5,6,7\n")
    assert_values(reading.traces[0], {"L": [[[1, np.nan], [2, 3]]], "z": [[5, 4]], "b": [[6, 7]]})
    coordinates = reading.constants["posterior"]
    assert (list(coordinates["z_dim_0"].values), list(coordinates["b_dim_0"].values)) == ([3, 7], ["y", "x"])
    assert "L[1,2]" in reading.notes[0]
    assert "z has only the indices 3, 7" in reading.notes[1]


def test_components_keep_their_places_where_one_has_no_column(tmp_path):
    assert_values(read_one(tmp_path, "mu[3],mu[1]\n0.5,1.5\n").traces[0], {"mu": [[1.5, np.nan, 0.5]]})


def test_a_code_page_is_assumed_aloud_or_given(tmp_path):
    data = "č[1],č[2]\n1,2\n".encode("cp1250")
    assert "--encoding" in read_one(tmp_path, data).notes[0]
    assert_values(read_one(tmp_path, data, encoding="cp1250").traces[0], {"č": [[1, 2]]})
    for encoding, cause in [("ascii", "not ascii text"), ("rot13", "not known"), ("klingon", "not known")]:
        with pytest.raises(InputError, match=cause):
            read_one(tmp_path, data, encoding=encoding)


@pytest.mark.parametrize(
    "text",
    [
        stan("9,1,9\n9,1,9\n9,1,9\n1,1,1\n2,1,2\n", save_warmup="true"),
        stan("9,1,9\n9,1,9\n1,1,1\n2,1,2\n", save_warmup=1, thin=2, num_samples=4),
        stan("9,1,9\n# Adaptation terminated\n1,1,1\n2,1,2\n# \n", save_warmup=1),
        stan("# Adaptation terminated\n1,1,1\n2,1,2\n", save_warmup=1),
        stan("9,1,9\n1,1,1\n2,1,2\n", method="variational"),
        stan("1,1,1\n2,1,2", save_warmup=0),
        "# stan_version_major=2\n# iter=3\n# warmup=1\n# save_warmup=1\n"
        "lp__,stepsize__,iter\n9,1,9\n1,1,1\n2,1,2\n",
    ],
    ids=range(7),
)
def test_stan_warmup_is_left_out(tmp_path, text):
    (trace,) = read_one(tmp_path, text).traces
    assert_values(trace, {"iter": [1, 2]})
    assert_values(trace, {"lp__": [1, 2], "stepsize__": [1, 1]}, "sample_stats")


def test_a_folder_stands_for_its_stan_files(tmp_path):
    for number in (10, 2):
        (tmp_path / f"fit-{number}.csv").write_text(stan(f"1,1,{number}\n"))
    (tmp_path / "data.csv").write_text("y\n1.5\n")
    readings = read(tmp_path)
    assert [values(reading.traces[0])["iter"][0] for reading in readings] == [2, 10]
    assert "1 of the 2 draws" in readings[0].notes[0]


@pytest.mark.parametrize(
    ("text", "line", "draws"),
    [
        (CLEAN + "1.5,2", 5, 3),
        (CLEAN + "1.5,2,1,", 5, 3),
        (CLEAN + "1.5,2,1,1e", 5, 3),
        (CLEAN + "\0" * 3000, 5, 3),
        (CLEAN.replace("2.5,3", "2.5"), 3, 2),
        (CLEAN.replace("2.5,3", "2.5,3,3"), 3, 2),
        (CLEAN.replace("0.5,", ""), 2, 2),
        (CLEAN.replace("2.5,3", "2.5").replace("4,", "4,4,") + "1,1,1,1\n", 3, 2),
        ("1,2\n1,2,2,1,1,1,1,1\n1,2,2,1,1,1,1,1\n", 1, 2),
        ("z[1],z[2],z[3]\n1,2,2\n1,2", 3, 1),
        (stan("1,1,1\n2,1,2", num_samples=5), 7, 1),
        (gzip.compress(CLEAN.encode(), 0)[:-11], 4, 2),
    ],
    ids=range(12),
)
def test_incomplete_rows_are_refused_or_left_out(tmp_path, text, line, draws):
    with pytest.raises(InputError, match=rf"chain\.csv, line {line} .*complete_draws=True"):
        read_one(tmp_path, text)
    reading = read_one(tmp_path, text, complete_draws=True)
    assert len(reading.traces[0]) == draws
    assert f"line {line}" in reading.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("z[1],z[2]\n", "no row of numbers"),
        (stan("1,1,1\n", save_warmup=1), "only warm-up"),
        (CLEAN.replace("2.5", "about 2.5"), r"line 3, column mu\[1\]: 'about 2.5' is not a number"),
        (CLEAN.replace("0.5", "about 0.5"), r"line 2, column mu\[1\]"),
        (CLEAN.replace("2.5", "#DIV/0!"), r"line 3, column mu\[1\]"),
        ("a;z[1]\n1.234;1\n0,5;2\n", "line 2 and a comma in one on line 3"),
        (CLEAN + CLEAN, "line 5 repeats the header"),
        (CLEAN.replace("]\n", "]\ncm,cm,-,-\n"), r"line 2, column mu\[1\]: 'cm' is not a number"),
        (CLEAN.replace("mu[1],", ""), "3 names, but the rows below it have 4"),
        (CLEAN.replace("mu[2]", ""), "column 2, which has no name"),
        (CLEAN.replace("mu[2]", "mu[1]"), r"two columns for mu\[1\]"),
        (CLEAN.replace("mu[2]", "mu[01]"), "two columns for one cell of mu"),
        (CLEAN.replace("mu[2]", '"mu[1,2]"'), "mu have 1 and 2 indices"),
        (CLEAN.replace("z[2]", "z[999999999999]"), r"z\[999999999999\] implies more than the limit"),
        (CLEAN.replace("z[2]", f"z[{'9' * 5000}]"), "implies more than the limit"),
        ('"a[1,1]","a[99999,99999]"\n1,1\n', "implies more than the limit"),
        ("0.5,1.5\n2.5,3.5\n", "no header"),
        ("chain,z[1]\n1,1\nNA,1\n", "line 3: the chain is nan"),
        ("iter,z[1]\n3,1\n2,1\n1,1\n", "iteration 2 follows iteration 3"),
        ("".join(f"  1  {draw}  -1.88E+00  1.99E+00\n" for draw in range(1, 9)), "no header"),
        ("V1,V2\n0.5,1.5\n2.5,3.5\n", "no header that names its variables"),
        (b"PK\x03\x04\0\0\0\0\x08", "workbook"),
        (pickle.dumps(np.eye(3)), "neither text nor"),
    ],
    ids=range(24),
)
def test_bad_tables_are_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_one(tmp_path, text)


def test_limits_on_lines_and_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(header, "MOST_COLUMNS", 10)
    with pytest.raises(InputError, match="limit of 10 columns"):
        read_one(tmp_path, "1," * 20 + "1\n")
    monkeypatch.setattr(stream, "LONGEST_LINE", 100)
    with pytest.raises(InputError, match="line 2 is longer than the limit"):
        read_one(tmp_path, "1\n" + "1" * 200)


@pytest.mark.parametrize(
    ("late", "dtype"), [("3", "int8"), ("300", "int16"), ("2.5", "float64"), ("nan", "float64")]
)
def test_whole_numbers_are_narrow_until_one_is_not(tmp_path, monkeypatch, late, dtype):
    monkeypatch.setattr(stream, "BLOCK_BYTES", 32)
    monkeypatch.setattr(spool, "WIDENED_CELLS", 14)
    expected = [[1, 2]] * 40 + [[1, float(late)]]
    reading = read_one(tmp_path, "1,2\n" * 40 + f"1,{late}\n", scratch=str(tmp_path / "scratch"))
    z = reading.traces[0].sections["posterior"]["z"]
    assert z.dtype == dtype
    np.testing.assert_array_equal(z.read(0, 41), expected)
    np.testing.assert_array_equal(z.select(4, 41, 9).read(0, 5), expected[4::9])
    assert [file.stat().st_size for file in (tmp_path / "scratch").glob("*/*")] == [z.read(0, 41).nbytes]


def test_the_temporary_store_lives_as_long_as_its_arrays(tmp_path):
    scratch = tmp_path / "scratch"
    z = read_one(tmp_path, CLEAN, scratch=str(scratch)).traces[0].sections["posterior"]["z"]
    pickle.loads(pickle.dumps(z)).read(0, 3)
    gc.collect()
    np.testing.assert_array_equal(z.read(0, 3), Z)
    copy = pickle.loads(pickle.dumps(z))
    del z
    gc.collect()
    assert not list(scratch.iterdir())
    with pytest.raises(RunError, match="is gone"):
        copy.read(0, 3)


def test_numbers_that_name_units_or_draws_are_no_labels(tmp_path):
    z = np.random.default_rng(0).integers(1, 3, (6, 8))
    lines = [",".join(map(str, row)) for row in z]
    named = "\n".join(["907,101,205,33,410,12,78,55", *lines, ""])
    numbered = "".join(f"{1000 + 10 * at},{line}\n" for at, line in enumerate(lines))
    for text, note in ((named, "names the units"), (numbered, "names the rows")):
        reading = read_one(tmp_path, text)
        assert_values(reading.traces[0], {"z": z})
        assert note in reading.notes[0]


@pytest.mark.parametrize(
    "header",
    [
        "comp.1:1,comp.1:2.1,comp.1:2.2,comp.2:1,comp.2:2.1,comp.2:2.2,c.1.real,c.1.imag,c.2.real,c.2.imag,t:1:2",
        "comp[1]:1,comp[1]:2[1],comp[1]:2[2],comp[2]:1,comp[2]:2[1],comp[2]:2[2],"
        "c[1,real],c[1,imag],c[2].real,c[2].imag,t:1:2",
    ],
)
def test_each_slot_of_a_stan_tuple_and_part_of_a_complex_number_is_a_variable(tmp_path, header):
    reading = read_one(tmp_path, f"{header}\n{','.join(map(str, range(11)))}\n")
    tuples = {"comp:1": [[0, 3]], "comp:2": [[[1, 2], [4, 5]]], "t:1:2": [10]}
    assert_values(reading.traces[0], {**tuples, "c.real": [[6, 8]], "c.imag": [[7, 9]]})


def test_a_last_value_that_may_be_cut_is_warned_of_or_left_out(tmp_path):
    text = "z[1],mu\n1,1532.75\n2,1008.69\n1,1"
    assert "may have been cut short" in read_one(tmp_path, text).warnings[0]
    reading = read_one(tmp_path, text, complete_draws=True)
    assert_values(reading.traces[0], {"z": [[1], [2]], "mu": [1532.75, 1008.69]})
    assert not reading.warnings
    # A label of one digit, among others of one digit, is whole.
    reading = read_one(tmp_path, CLEAN.rstrip(), complete_draws=True)
    assert (len(reading.traces[0]), reading.warnings) == (3, ())
