import sys

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps on time and memory are Linux's")
def test_damaged_text_coda_and_classic_netcdf_end_in_draws_or_a_clear_refusal(tmp_path):
    from tests.readers.fuzz import assert_all_end_well

    assert_all_end_well(tmp_path, rounds=6000, first_seed=0)
