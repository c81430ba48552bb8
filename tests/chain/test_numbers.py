"""Draw numbers behave like the arrays that they stand for."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dpivot._chain.numbers import are_equal, as_variable, end_to_end, numbers_of

steps = st.lists(
    st.lists(st.sampled_from([2, 2, 2, 3, 0, -5]), min_size=1, max_size=4), min_size=1, max_size=4
)


@given(steps, st.integers(0, 9), st.integers(0, 17), st.integers(1, 3))
def test_joined_numbers_are_indexed_like_an_array(steps, start, stop, step):
    expected = np.cumsum(np.concatenate(steps))
    parts = np.split(expected, np.cumsum([len(each) for each in steps])[:-1])
    joined = end_to_end([numbers_of(part) for part in parts])
    assert list(joined) == as_variable(joined).read(0, len(expected)).tolist() == expected.tolist()
    assert list(joined[start:stop:step]) == expected[start:stop:step].tolist()
    assert joined[-1] == expected[-1]
    assert isinstance(joined, range) == isinstance(numbers_of(expected), range)
    assert are_equal(joined, numbers_of(expected))
    assert not are_equal(joined, numbers_of(np.append(expected[:-1], 99)))
    assert not are_equal(joined, joined[1:])
    assert are_equal(joined[1:], joined[:-1]) == np.array_equal(expected[1:], expected[:-1])
