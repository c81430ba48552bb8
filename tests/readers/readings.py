"""Small files, and plain views of what a reader makes of them."""

import numpy as np

from dpivot._model.opening import read_inputs, source_of
from dpivot._options import ReadOptions
from dpivot._readers.text.files import read_text
from dpivot._storage.location import Location


def read(*paths, **options):
    return read_text([Location.of(path) for path in paths], ReadOptions(**options))


def posterior_of(given, **options):
    """The values of each variable of any input, in all chains; and the source that they come from."""
    options = ReadOptions(**options)
    source = source_of(read_inputs(given, options), options)
    return {name: each.read(0, len(each)) for name, each in source.sections["posterior"].items()}, source


def read_one(folder, text, name="chain.csv", **options):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    (reading,) = read(folder / name, **options)
    return reading


def values(trace, group="posterior"):
    return {name: variable.read(0, len(variable)) for name, variable in trace.sections[group].items()}


def assert_values(trace, expected, group="posterior"):
    found = values(trace, group)
    assert sorted(found) == sorted(expected)
    for name, array in expected.items():
        assert found[name].shape == np.shape(array), name
        np.testing.assert_array_equal(found[name], array, err_msg=name)


def mutated(data, edits):
    """The bytes after each (place, bytes removed, bytes put in)."""
    for place, removed, inserted in edits:
        at = place % (len(data) + 1)
        data = data[:at] + inserted + data[at + removed :]
    return data
