"""R's files. The slow tests have R itself save each form."""

import sys

import numpy as np
import pandas as pd
import pyarrow
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from dpivot._errors import InputError
from dpivot._model.opening import read_inputs
from dpivot._options import ReadOptions
from tests.programs import run_r
from tests.readers.readings import assert_values, mutated, values
from tests.readers.readings import read as read_text

# Chain c, draw d: as the R script below makes them.
Z = (np.arange(2 * 4 * 6).reshape(2, 4, 6) * 7 // 5) % 3 + 1
MU = np.arange(2 * 4 * 3 * 2).reshape(2, 4, 3, 2) / 8
SCRIPT = """
suppressMessages({library(coda); library(posterior)})
z <- aperm(array((0:47 * 7) %/% 5 %% 3 + 1, c(6, 4, 2)))
mu <- aperm(array(0:47 / 8, c(2, 3, 4, 2)))
chain <- function(c) {
  m <- cbind(matrix(mu[c, , , ], 4), z[c, , ])
  colnames(m) <- c(sprintf("mu[%d, %d]", 1:3, rep(1:2, each = 3)), sprintf("z[%d]", 1:6))
  m
}
nimble <- list(chain1 = chain(1), chain2 = chain(2))
coda <- mcmc.list(lapply(unname(nimble), mcmc, start = 11, thin = 2))
draws <- as_draws_array(coda)
saveRDS(coda, "mcmc_list.rds")
saveRDS(coda, "xz.rds", compress = "xz", version = 2)
saveRDS(coda, "ascii.rds", ascii = TRUE)
saveRDS(list(samples = nimble, summary = list(all.chains = t(chain(1))), model = y ~ x), "nimble.rds")
saveRDS(list(BUGSoutput = list(sims.array = unclass(draws), sims.matrix = chain(1))), "r2jags.rds")
saveRDS(draws, "draws_array.rds")
saveRDS(as_draws_df(draws), "draws_df.rds")
saveRDS(as_draws_list(draws), "draws_list.rds")
saveRDS(as_draws_matrix(draws), "draws_matrix.rds")
saveRDS(as_draws_rvars(draws), "draws_rvars.rds")
local({bytes <- as.raw(1:3); save(z, mu, bytes, file = "raw.RData")})
saveRDS(list(z = z, mu = mu), "arrays.rds")
data <- data.frame(y = c(0.5, 1.5))
save(coda, data, chain, z, file = "workspace.RData")
again <- coda
save(coda, again, file = "two.RData")
saveRDS(coda[[2]], "mcmc.rds")
saveRDS(data.frame(chain(2)), "data_frame.rds")
local({z <- z[2, , ]; mu <- mu[2, , , ]; y <- 1:6 / 2; save(z, mu, y, file = "gibbs.RData")})
write.csv(as_draws_df(draws), "draws_df.csv")
write.csv(draws, "draws_array.csv")
write.csv(nimble, "nimble.csv")
write.csv(as.matrix(coda, iters = TRUE, chains = TRUE), "unquoted.csv", quote = FALSE, row.names = FALSE)
write.table(chain(2), "write_table.txt")
write.table(chain(2), "unquoted.txt", quote = FALSE)
write.csv2(data.frame(chain(2)), "data_frame.csv", fileEncoding = "UTF-16LE")
"""


def read(path, **options):
    return read_inputs(path, ReadOptions(**options)).readings[0]


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    run_r(SCRIPT, folder := tmp_path_factory.mktemp("r"))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "chains"),
    [
        *((f"{name}.rds", 2) for name in ["mcmc_list", "xz", "ascii", "nimble", "r2jags", "arrays"]),
        *((f"draws_{kind}.rds", 2) for kind in ["array", "df", "list", "matrix", "rvars"]),
        *((f"{name}.csv", 2) for name in ["draws_df", "draws_array", "nimble", "unquoted"]),
        ("workspace.RData", 2),
        *((name, 1) for name in ["mcmc.rds", "data_frame.rds", "gibbs.RData"]),
        *((name, 1) for name in ["write_table.txt", "unquoted.txt", "data_frame.csv"]),
    ],
)
def test_what_r_saves(from_r, name, chains):
    reading = read_text(from_r / name)[0] if name.endswith(("csv", "txt")) else read(from_r / name)
    assert reading.first_label == 1
    for trace, z, mu in zip(reading.traces, Z[-chains:], MU[-chains:], strict=True):
        assert_values(trace, {"z": z, "mu": mu})


@pytest.mark.slow
def test_iterations_are_kept_and_two_fits_are_not_mixed(from_r):
    assert list(read(from_r / "mcmc_list.rds").traces[0].draws) == [11, 13, 15, 17]
    with pytest.raises(InputError, match="several sets of draws: coda, again"):
        read(from_r / "two.RData")
    assert_values(read(from_r / "two.RData", within="again[[2]]").traces[0], {"z": Z[1], "mu": MU[1]})


@pytest.mark.slow
def test_what_rdata_cannot_read_is_named(from_r):
    with pytest.raises(InputError, match="an object of R's type raw"):
        read(from_r / "raw.RData")


def test_zstandard(tmp_path):
    rdata.write_rds(path := tmp_path / "z.rds", Z[0].astype(np.int32), compression=None)
    path.write_bytes(pyarrow.compress(path.read_bytes(), "zstd", asbytes=True))
    assert_values(read(path).traces[0], {"z": Z[0]})


def test_a_missing_label_survives(tmp_path):
    rdata.write_rds(
        tmp_path / "z.rds", pd.DataFrame({"z[1]": pd.array([1, None], "Int32"), "z[2]": [2.0, 1]})
    )
    assert_values(read(tmp_path / "z.rds").traces[0], {"z": [[1, 2], [np.nan, 1]]})


def test_a_file_without_draws_is_refused(tmp_path):
    rdata.write_rds(tmp_path / "words.rds", "no draws")
    with pytest.raises(InputError, match="holds no draws"):
        read(tmp_path / "words.rds")


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    (tmp_path / "z.rds").write_bytes(b"X")
    with pytest.raises(InputError, match=r"dpivot\[r\]"):
        read(tmp_path / "z.rds")


@settings(max_examples=100)
@given(st.integers(0, 999), st.sampled_from([0, 1, 1, 999]), st.binary(max_size=1))
def test_a_mutated_file_ends_in_a_result_or_a_clear_error(tmp_path, place, removed, inserted):
    path = tmp_path / "z.rds"
    rdata.write_rds(path, {"z": Z[0].astype(np.int32), "w": MU[0, :, 0]}, compression=None)
    path.write_bytes(mutated(path.read_bytes(), [(place, removed, inserted)]))
    try:
        (trace,) = read(path).traces
    except InputError as error:
        assert "z.rds" in str(error)
    else:
        assert all(len(array) == len(trace) for array in values(trace).values())
