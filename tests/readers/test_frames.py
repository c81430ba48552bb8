"""A DataFrame has the forms of a table in a file, and keeps its values exactly."""

import numpy as np
import pandas as pd
import pytest

import dpivot
from dpivot._readers.text import frames
from tests.readers.readings import posterior_of

_RANDOM = np.random.default_rng(0)
Z, MU = _RANDOM.integers(1, 4, (150, 12)), _RANDOM.normal(size=(150, 2)).astype(np.float32)
PEOPLE = ["Ann", "Bob", "Cy", "Di", "Ed", "Fay", "Gus", "Hal", "Ivy", "Jo", "Kit", "Lu"]
WIDE = pd.DataFrame({f"mu[{k}]": MU[:, k] for k in range(2)} | {f"z[{at}]": Z[:, at] for at in range(12)})
LABELS = pd.DataFrame(Z, columns=PEOPLE)
LONG = LABELS.rename_axis("iteration").reset_index().melt("iteration", var_name="unit")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(frames, "_BLOCK_CELLS", 1)


@pytest.mark.parametrize(
    ("frame", "transpose"),
    [
        (WIDE, False),
        (WIDE.astype(float).astype(str), False),
        (WIDE.assign(remark='#1, "a"\nb', day=pd.Timestamp("2020-01-01")), False),
        (WIDE.set_axis(pd.MultiIndex.from_product([["a", "b"], range(75)], names=["chain", "draw"])), False),
        (WIDE.T, True),
        (WIDE.T.rename_axis("iteration"), True),
        (WIDE.T.add_prefix("draw ").reset_index(), True),
    ],
    ids=range(7),
)
def test_parameters_and_labels(frame, transpose):
    np.testing.assert_equal(posterior_of(frame, transpose=transpose)[0], {"mu": MU, "z": Z})


@pytest.mark.parametrize(
    ("frame", "transpose"),
    [
        (pd.DataFrame(Z), False),
        (LABELS.astype("Int8"), False),
        (LABELS.map(" abc".__getitem__).astype("category"), False),
        (LABELS.set_axis([str(900 + 7 * at) for at in range(12)], axis=1), False),
        (LONG, False),
        (LONG.assign(value=LONG["value"].map("Cluster {}".format)), False),
        (pd.DataFrame(Z.T), True),
        (pd.DataFrame(Z.T).rename_axis("unit"), True),
        (pd.DataFrame(Z.T).add_prefix("V").reset_index(names="id"), True),
    ],
    ids=range(9),
)
def test_labels_alone(frame, transpose):
    np.testing.assert_equal(posterior_of(frame, transpose=transpose)[0], {"z": Z})


def test_text_among_numbers_is_refused_with_its_place():
    frame = WIDE.astype(object)
    frame.iloc[139, 1] = "high"
    with pytest.raises(dpivot.InputError, match=r"the DataFrame, row 140, column mu\[1\]: 'high' is not"):
        dpivot.open_chain(frame)
