"""The manual's ways from a real fit to ArviZ, and to R's package posterior."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpivot
from tests.manual.blocks import BLOCK
from tests.manual.fits import ORDERS, brms, normal_mixture, write_fit
from tests.programs import run_python, run_r

PROJECT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow
SHORT_RUN = """
import pymc
sample, starts = pymc.sample, [{"mu": mu} for mu in ([-4.0, 0, 5], [5.0, -4, 0])]
pymc.sample = lambda *_, **more: sample(
    100, tune=60, step=pymc.NUTS(max_treedepth=3, early_max_treedepth=3), initvals=starts, cores=1,
    **more | {"chains": 2},
)
"""


@pytest.mark.parametrize("generation", [0, 1])
def test_the_pymc_guide_and_the_readme_lead_to_arviz(tmp_path, monkeypatch, generation):
    guide, readme = (
        list(BLOCK.finditer((PROJECT / page).read_text("utf-8")))
        for page in ("docs/guides/pymc.md", "README.md")
    )
    code = [SHORT_RUN]
    code += [
        block["code"] if block["kind"] == "python" else "\n".join(re.findall(r"(?m)^>>> (.*)", block["code"]))
        for block in guide
    ]
    code += [block["code"] for block in readme if "az.summary" in block["code"]]
    code.append("""
import json, warnings
with warnings.catch_warnings(record=True) as caught:
    result.to_arviz()
elpd = [float(getattr(loo, "elpd_loo", None) or loo.elpd) for loo in map(az.loo, (trace, relabelled))]
means = az.summary(relabelled, var_names=["mu"], round_to="none")["mean"].astype(float).tolist()
print(json.dumps([az.__version__, elpd, means, result.summary()["r_hat_before"].max(), len(caught)]))
""")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PYTENSOR_FLAGS", "mode=FAST_COMPILE,cxx=")  # compiling takes longer than this run
    printed = run_python(f"DPIVOT_ARVIZ{generation}_PYTHON", ["-c", "\n".join(code)], tmp_path)
    version, (before, after), means, raw_r_hat, pointers = json.loads(printed.splitlines()[-1])
    assert version.startswith(f"{generation}.") and pointers == 1 - generation
    assert raw_r_hat > 1.5 and means == pytest.approx([-4, 0, 5], abs=0.4)
    # The relative efficiency, which LOO takes from the posterior, sets how many draws it smooths.
    assert after == pytest.approx(before, abs=0.1)


# What rstan and cmdstanr need of CmdStan's comments.
STAN_CSV = """\
# stan_version_major = 2
# stan_version_minor = 32
# stan_version_patch = 2
# model = mixture_model
# method = sample (Default)
#   sample
#     num_samples = 500
#     num_warmup = 500
#     save_warmup = 0 (Default)
#     thin = 1 (Default)
#     algorithm = hmc (Default)
#       hmc
#         engine = nuts (Default)
#           nuts
#             max_depth = 10 (Default)
#         metric = diag_e (Default)
# id = {chain}
# init = 2 (Default)
# random
#   seed = 1
# output
#   file = output.csv (Default)
{names}
# Adaptation terminated
# Step size = 0.5
# Diagonal elements of inverse mass matrix:
# 1, 1
{rows}#{space}
#  Elapsed Time: 1 seconds (Warm-up)
#                1 seconds (Sampling)
#                2 seconds (Total)
#{space}
"""
STATISTICS = ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"]
# Compiling a Stan model takes minutes. So the packages build their fits from files with simulated draws.
FITS = r"""
suppressMessages(library(brms))
options(warn = 2)
files <- function(name) sprintf("%s/%s_%d.csv", folder, name, 1:4)
d <- data.frame(x = 1:9, y = sin(1:9))
brm <- function(...) {
  fit <- brms::brm(..., empty = TRUE)
  fit$fit <- rstan::read_stan_csv(files("brms"))
  rename_pars(fit)
}
chain_in <- function(file) coda::mcmc(read.csv(file, comment.char = "#")[8:16])
samples <- coda::mcmc.list(lapply(files("stan"), chain_in))
check <- function(draws, names, truth) {
  table <- posterior::summarise_draws(posterior::subset_draws(draws, names), "mean", "rhat")
  stopifnot(posterior::nchains(draws) == 4, abs(sort(table$mean) - truth) < 0.05, table$rhat < 1.02)
}
"""
HAS_MEANS = 'check(draws, "mu", c(-4, 0, 5))'
# For each page: what it starts from, and what must hold after it.
R_PAGES = {
    "README.md": (
        'fit <- cmdstanr::as_cmdstan_fit(files("stan"), check_diagnostics = FALSE)',
        f'{HAS_MEANS}; stopifnot(identical(names(draws), names(fit$draws(format = "df"))))',
    ),
    "docs/guides/r.md": (
        "",
        f"""check(draws, paste0("b_mu", 1:3, "_x"), -1:1)
        stopifnot(draws$b_mu1_x > 0.5, file.exists("fit.html"))
        for (draws in list(relabelled, dpivot_relabel(rstan::read_stan_csv(files("stan"))))) {HAS_MEANS}""",
    ),
    "docs/inputs.md": ("", HAS_MEANS),
}
# The lines in the table of samplers. Those for bayesm and NIMBLE need packages that are not installed.
SAVING = re.compile(r'`((?:saveRDS|write\.csv)\((?!fit,|runMCMC)[^`]*"fit\.\w+"\))`')
MESSAGES = """
said <- tryCatch(dpivot_relabel(samples, "--order-by", "$(nu) x"), error = conditionMessage)
stopifnot(startsWith(said, "--order-by names '$(nu) x', but"))
said <- tryCatch(dpivot_relabel(samples, "--no-permute", "w"), warning = conditionMessage)
stopifnot(is.character(said), !grepl(tempdir(), said, fixed = TRUE))
"""


def write_stan_files(folder, rng):
    brms(folder, rng)
    of_brms = pd.read_csv(folder / "fit.csv").rename(columns=lambda name: name.replace("_x", ".1"))
    for chain, order in enumerate(ORDERS, 1):
        mixture = normal_mixture(rng, order)
        tables = {
            "stan": pd.DataFrame(
                {f"{name}.{k + 1}": mixture[name][:, k] for name in mixture for k in range(3)}
            ),
            "brms": of_brms[of_brms[".chain"] == chain].filter(regex="^[^.].*[^_]$"),
        }
        for name, table in tables.items():
            table = table.assign(**dict.fromkeys(STATISTICS, 0.0))[[*STATISTICS, *table]]
            names, rows = table.assign(lp__=rng.normal(size=500)).to_csv(index=False).split("\n", 1)
            text = STAN_CSV.format(chain=chain, names=names, rows=rows, space=" ")
            (folder / f"{name}_{chain}.csv").write_text(text)


def test_every_r_snippet_runs_on_the_fits_of_real_packages(tmp_path, monkeypatch):
    snippets = {
        page.relative_to(PROJECT).as_posix(): found
        for page in (PROJECT / "README.md", *(PROJECT / "docs").rglob("*.md"))
        if (found := re.findall(r"```r\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    }
    assert snippets.keys() == R_PAGES.keys()
    write_stan_files(tmp_path, rng := np.random.default_rng(1))
    (command := tmp_path / "bin" / "dpivot").parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m dpivot "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv("PATH", str(command.parent), prepend=":")
    script = [f"folder <- {json.dumps(str(tmp_path))}", FITS]
    for page, (before, after) in R_PAGES.items():
        folder = tmp_path / Path(page).stem
        shutil.copytree(PROJECT / "examples", folder / "examples")
        shutil.copytree(command.parent, folder / ".venv" / "bin")
        script += [f"setwd({json.dumps(str(folder))})", before, *snippets[page], after]

    # What the commands before the snippets of inputs.md write
    write_fit(Path("pymc.md"), tmp_path)
    trace = xr.open_datatree(tmp_path / "fit.nc").load()
    trace["log_likelihood"] = xr.Dataset({"y": (("chain", "draw", "unit"), rng.normal(-1, 0.1, (4, 500, 5)))})
    result = dpivot.relabel(trace)
    for ending in ("rds", "csv"):
        result.export(tmp_path / "inputs" / f"relabelled.{ending}")

    recipes = SAVING.findall((PROJECT / "docs/inputs.md").read_text("utf-8"))
    script += [
        'fit <- rstan::read_stan_csv(files("stan"))',
        "library(posterior)",
        "draws <- as_draws(samples)",
    ]
    script += [recipe.replace('"fit.', f'"{number}.') for number, recipe in enumerate(recipes)]

    printed = run_r("\n".join([*script, MESSAGES]), tmp_path, ["brms", "cmdstanr", "coda", "loo", "rstan"])
    assert "elpd_loo" in printed
    saved = list((tmp_path / "inputs").glob("[0-9].*"))
    assert len(saved) == len(recipes) == 4
    for file in saved:
        means = dpivot.relabel(file, order_by="mu").posterior["mu"].values.mean(axis=0)
        assert means == pytest.approx([-4, 0, 5], abs=0.05)
