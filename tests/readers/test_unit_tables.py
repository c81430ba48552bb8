"""Tables with a row for each unit: no row is lost or gained, and the columns that were used are named."""

import numpy as np
import pytest

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text import stream
from dpivot._readers.text.units import read_data_table, read_label_table
from dpivot._storage.location import Location

Y = [-4.646, 0.096, 5.349, -5.141, 0.522, 5.384]
LABELS = [1, 2, 3, 1, 2, 3]
SPECIES = ["setosa", "versicolor", "virginica"] * 2


def table(header, row, values=Y):
    """`row` is formatted with the value, `n` from 1, and `c`, the value with a decimal comma."""
    lines = [row.format(value, n=n, c=str(value).replace(".", ",")) for n, value in enumerate(values, 1)]
    return "\n".join([*header.splitlines(), *lines, ""])


def saved(folder, text):
    (folder / "y.csv").write_text(text, encoding="utf-8")
    return Location.of(folder / "y.csv")


def data(folder, text, **given):
    return read_data_table(saved(folder, text), ReadOptions(), **given)


def labels(folder, text, units=6, **given):
    return read_label_table(saved(folder, text), ReadOptions(), units, **given)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (table("", "{}"), "1"),
        (table("y", "{}").rstrip(), "y"),
        (table("y", "{c}"), "y"),
        (table("", "{c}"), "1"),
        (table("# y", "{:e}"), "y"),
        (table("length in cm", "{}"), "length in cm"),
        (table("PM2.5", "{}"), "PM2.5"),
        (table("name,y", "fish {n},{}"), "y"),
        (table("", "fish {n},{}"), "2"),
        (table("y,name", '{},"a, b\n{n}"'), "y"),
        (table("id;y", "{n};{c}"), "y"),
        (table("sep=,\nfish,y", '{n},"{c}"'), "y"),
        (table("subject_id\ty", "90{n}7\t{}"), "y"),
        (table('"","x"', '"{n}",{}'), "x"),
        (table('"y"', '"{n}" {}'), "y"),
        (table(",0", "{n},{}"), "0"),
        (table("", "  {n}   {}"), "2"),
        (table("date,y,", "2024-01-0{n},{},") + ",,\n\n", "y"),
        (table("Fish lengths,\nname,y", "f{n},{}"), "y"),
        (table("Exported,2024\nBy,someone\n\nname,y", "f{n},{}"), "y"),
        (table("name,y", "f{n},{}").replace("\nf3", "\n,\n# a remark\n\nf3"), "y"),
        (",".join(map(str, Y)), "1"),
    ],
    ids=range(22),
)
@pytest.mark.parametrize("block", [16, 1000])
def test_respellings_of_the_data(tmp_path, monkeypatch, text, name, block):
    monkeypatch.setattr(stream, "BLOCK_BYTES", block)
    result = data(tmp_path, text)
    assert result.values.tolist() == [[value] for value in Y]
    assert result.names == [name]
    assert f"the data are column {name} (6 rows" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("name,y", "f{n},{}", ["#DIV/0!", *Y]), "line 2, column y: '#DIV/0!' is not a number"),
        (table("name,y", "f{n},{}", ["unknown", *Y]), "line 2, column y: 'unknown'"),
        (table("", "f{n},{}", ["#VALUE!", *Y]), "line 1, column 2"),
        (table("", "{}", ["about 4.5", *Y]), "line 1, column 1"),
        (table("", "{n},{},1.5", ["unknown", *Y]), "line 1, column 2"),
        (table("y", "{}", [*Y, '""', 1.5]), "line 8 has no value"),
        (table("y", "{}", [*Y, "NA"]), "line 8, column y has no value"),
        (table("y", "{}", [*Y, "", 1.5]), "line 8 is empty"),
        (table("", "{}", ["", *Y]), "line 1 is empty"),
        (table("a,b", "{0},{0}", [*Y, "", 1.5]), "line 8 is empty"),
        (table("name,y", "f{n},{}") + "Total,1.6\n", "line 8 is called 'Total'"),
        (table("name,y", "f{n},{}") + "Mean:,0.26\nSD,4.1\n", "line 8 is called 'Mean:'"),
        (table("y", "{}", [*Y, round(sum(Y), 3)]), "line 8 is the sum of the rows above"),
        (table("fish,length", "{n},{} cm"), "line 2, column length: '-4.646 cm' is not a number"),
        (table("weight,length", "{0},{0}cm"), "line 2, column length"),
        (table("weight,price", "{},${n}"), "line 2, column price"),
        (table("fish,length", "{n},long"), "no column of numbers but for ids"),
        (table("name,y\n-,cm", "f{n},{}"), "line 2, column y: 'cm'"),
        (table("", "{c}", Y[2:]), "decimal comma, or two columns"),
        (table("fish,y", "{n},{c}"), "2 names, but the rows below it have 3 values.*decimal commas"),
        (table("y", '"1,23{n}"'), "line 2, column y: the mark in 1,231"),
        (table("a;b", "1.23{n};0,5"), "line 2, column a: the mark in 1.231"),
        (table("0", "{}"), "line 1 is 0"),
        (table("y", "({})"), "line 2, column y"),
        (table("name,y", "f{n},{}").replace("f3", "#3"), "line 4 starts with #"),
        (table("name,y", "f{n},{}") + "Source: a survey\n", "line 8 has 1 values where 2"),
        (table("name,y", "f{n},{}") * 2, "line 8 repeats the header"),
        (table("y,name", "{},f{n}").replace("f2", '"f2').replace("f4", 'f4"'), "line 3 opens a quote"),
        ("\n\n", "is empty"),
    ],
    ids=range(29),
)
def test_doubtful_data_are_refused_with_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        data(tmp_path, text)


def test_the_number_of_units_settles_empty_lines(tmp_path):
    text = table("y", "{}", [*Y[:3], "", *Y[3:]])
    result = data(tmp_path, text, units=6)
    assert result.values.ravel().tolist() == Y
    assert "empty rows are left out, on line 5" in result.notes[1]
    with pytest.raises(InputError, match=r"6 rows below its header \(lines 2 to 7\), but the chain has 5"):
        data(tmp_path, table("y", "{}"), units=5)


def test_columns_are_chosen_by_name_and_the_others_may_be_untidy(tmp_path):
    text = table("id,Length,mass,age", "{n},{},{n} kg,4{n}.5")
    result = data(tmp_path, text, wanted=["age", "length"])
    assert result.values[0].tolist() == [41.5, Y[0]]
    assert "columns age, Length" in result.notes[0]
    assert "Not used: id, mass" in result.notes[0]
    with pytest.raises(InputError, match=r"no column 'width'\. Its columns are: id, Length"):
        data(tmp_path, text, wanted=["width"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1\n0.5,1.5\n", [[0.5, 1.5]]),
        ("0,1\n1,1\n1,0\n", [[0, 1], [1, 1], [1, 0]]),
        ("3,10\n4,2\n4,7\n", [[3, 10], [4, 2], [4, 7]]),
        ("y\n1,5\n7\n2,5\n", [[1.5], [7], [2.5]]),
        ("y\n0\n0\n2\n0\n1\n3\n", [[0], [0], [2], [0], [1], [3]]),
    ],
)
def test_small_whole_numbers_are_data(tmp_path, text, expected):
    assert data(tmp_path, text).values.tolist() == expected


def test_a_users_function_gets_missing_values_and_a_column_of_times(tmp_path):
    result = data(tmp_path, table("t,y", "{n},{}", [*Y[:5], "NA"]), for_function=True)
    np.testing.assert_array_equal(result.values.T, [range(1, 7), [*Y[:5], np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        table("", "{}", LABELS),
        table("x", "{}.0", LABELS),
        table("", "{n},{}", LABELS),
        table('"","x"', '"{n}",{}', LABELS),
        table("species", "{}", SPECIES),
        table("", "{}", SPECIES),
        table("```csv\nspecies", "{}", SPECIES) + "```\n",
        table("species,", "{},", SPECIES),
        table("name,species", "plant {n},{}", SPECIES),
        table("unit,group", "{n},{}", "ABCABC"),
        table("label", "Cluster {}", LABELS),
        table("", "Cluster {}", LABELS),
        table("", "s{n} {}", "ABCABC"),
        table("city", "{}", ["Bonn", "New York", "Rio de Janeiro"] * 2),
        table("sex,cluster,y", "m,{},0.{n}", LABELS).replace("m,3", "f,3"),
        "1,2,3,1,2,3\n",
        "a,b,c,a,b,c\n",
        "u1 u2 u3 u4 u5 u6\n1 2 3 1 2 3\n",
    ],
    ids=range(18),
)
def test_respellings_of_labels(tmp_path, text):
    result = labels(tmp_path, text)
    assert result.values.tolist() == LABELS
    assert "the labels are column" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("species", "{}", SPECIES[:5]), "'species' occurs only there"),
        (table("", "{}", [*SPECIES, "setosa"]), "7 rows and no header"),
        (table("species", "{}", [*SPECIES[:5], "NA"]), "line 7, column species has no value"),
        (table("species", "{}", [*SPECIES[:3], "Setosa", "setosa", "b"]), "line 5.*'Setosa' differs"),
        (table("z", "{}", [1, 2, "?", 1, 2, 3]), "line 4, column z"),
        (table("z", "{}", [1, 2, 2.5, 1, 2, 3]), "line 4, column z: 2.5 is no label"),
        (table("a,b", "{0},{0}", LABELS), "several columns that could be the labels: a, b"),
        (table("unit,group", "{n},", LABELS), "only numbers the rows"),
        ("unit,group\n1,A\n4,A\n2,B\n5,B\n3,C\n6,C\n", "line 4, column unit: the ids are out of order"),
    ],
    ids=range(9),
)
def test_doubtful_labels_are_refused_with_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        labels(tmp_path, text)


def test_rows_are_matched_to_the_units_by_name(tmp_path):
    text = "name,group,y\nd,1,0.4\na,1,0.1\nb,2,0.2\ne,2,0.5\nc,3,0.3\nf,3,0.6\n"
    result = labels(tmp_path, text, unit_names=list("abcdef"))
    assert result.values.tolist() == LABELS
    assert "matched to the chain's units by column name" in result.notes[-1]
    matched = data(tmp_path, text, wanted=["y"], unit_names=list("abcdef"))
    assert matched.values.ravel().tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
