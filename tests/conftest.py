"""Settings and fixtures for the whole suite."""

import gc
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dpivot._kernels.jit import CompileNotice

# No test may look for cloud credentials beyond this machine.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_GCE_CHECK="true", MPLBACKEND="Agg")

# The suite's processes fill the cores, and idle threads of BLAS would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts its background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# What a command prints must not depend on which tests have compiled its kernels before.
CompileNotice.is_given = True

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

CHAINS = Path(__file__).resolve().parents[2] / "shared" / "chains"


@pytest.fixture(scope="session")
def chains():
    """The folder of real chains, which is kept outside the project for their licences."""
    if not CHAINS.is_dir():
        reason = "the real chains are not in ../shared/chains"
        if os.environ.get("DPIVOT_REQUIRE_CHAINS"):
            pytest.fail(reason)
        pytest.skip(reason)
    return CHAINS


@pytest.fixture(autouse=True)
def no_abandoned_clients():
    """Dask deadlocks if it collects a client that failed to connect while another starts or stops."""
    clients = sys.modules["distributed"].Client._instances if "distributed" in sys.modules else ()
    if any(client.status not in ("closed", "newly-created") for client in clients):
        gc.collect()


def pytest_addoption(parser):
    parser.addoption("--refresh", action="store_true", help="rewrite the manual's reference and shown output")
