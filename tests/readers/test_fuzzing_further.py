"""More seeds than test_fuzzing.py has. In a file of their own, they run beside other files."""

import sys

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps on time and memory are Linux's")
def test_further_damaged_files_end_in_draws_or_a_clear_refusal(tmp_path):
    from tests.readers.fuzz import assert_all_end_well

    assert_all_end_well(tmp_path, rounds=18000, first_seed=6000)
