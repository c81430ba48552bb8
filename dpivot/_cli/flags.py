"""The flags that several commands share, in the sections in which the help shows them.

Each flag is the Python keyword of the same name, and takes its default from `_options`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import typer

from dpivot._api.methods import SUMMARIES, methods_taking
from dpivot._errors import InputError

# These stand first in the help, after the command's own options.
COMMON = ("burn_in", "thin", "z", "groups", "method", "keep_all", "order_by")


class Flag(NamedTuple):
    """An option of the command line."""

    kind: Any  # bool for a switch, and a list for a flag that can be repeated
    metavar: str | None
    help: str
    choices: Mapping[str, str] = {}  # what each name means
    parse: Callable[[Any], Any] | None = None  # from what was typed to the keyword's value
    keyword: str | None = None  # where it is not the flag's name


class Section(NamedTuple):
    title: str
    flags: Mapping[str, Flag]

    def only(self, *names: str) -> Section:
        return Section(self.title, {name: self.flags[name] for name in names})


def number_or_text(text: str) -> int | str:
    return int(text) if text.strip().removeprefix("-").isdecimal() else text


def _positions(text: str) -> list[int | str]:
    return [number_or_text(part) for part in text.split(",")]


def _settings(pairs: list[str]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise InputError("`--storage-option` has no '='. Write it as KEY=VALUE.")
    return dict(pair.split("=", 1) for pair in pairs)


PARTITIONS = {
    "complete": "complete linkage",
    "average": "average linkage",
    "divisive": "split the widest group, again and again (DIANA)",
    "binder": "the least expected Binder loss",
    "pear": "the highest expected adjusted Rand index",
    "vi": "the least expected variation of information, with any number of groups",
}
CRITERIA = {
    "auto": "the units that keep the most draws",
    "maxsumint": "the highest sum of co-clustering with its own group",
    "minsumnoint": "the lowest sum of co-clustering with the other groups",
    "maxsumdiff": "the highest difference between those two sums",
    "maxmaxint": "the highest co-clustering with a unit of its own group",
    "minminint": "the lowest co-clustering with a unit of its own group",
    "minminnoint": "the lowest co-clustering with a unit of another group",
    "mus": "units that never share a label (maxima units search)",
}
MATRICES = {
    "auto": "form it if it is small enough",
    "full": "always form it",
    "none": "cluster a sample of the units instead",
}

FILES = Section(
    "Reading the input",
    {
        "burn_in": Flag(int, "N", "Drop the first N draws of each chain."),
        "thin": Flag(int, "K", "Use every K-th draw of each chain."),
        "chains": Flag(
            str,
            "I,J,...",
            "Use only these chains, or replicate runs. Positions count from 0, in the order of the input.",
            parse=_positions,
        ),
        "segments": Flag(bool, None, "Join the inputs end to end, as parts of the same chains."),
        "complete_draws": Flag(
            bool, None, "Use the complete draws of a file that was cut short or is still being written."
        ),
        "transpose": Flag(bool, None, "Read an input that has a column for each draw, not a row."),
        "draw_weights": Flag(
            str,
            "NAME[:log|plain]",
            "The variable that says how much each draw counts, as in nested sampling. It holds logs if its "
            "name has log in it. Not needed for UltraNest, dynesty or R's posterior. none counts all draws "
            "alike.",
        ),
        "trust_fill": Flag(
            bool, None, "Read the absent chunks of a Zarr store as its fill value, instead of refusing it."
        ),
        "within": Flag(
            str, "PATH", "The part of an HDF5, netCDF, Zarr or R file that holds the draws, like fit/samples."
        ),
        "encoding": Flag(
            str, "NAME", "The encoding of text files, like shift_jis. Needed only if dpivot guesses wrongly."
        ),
        "scratch": Flag(
            str, "FOLDER", "Where to put temporary files. Default: the system's temporary folder."
        ),
        "storage_option": Flag(
            list[str],
            "KEY=VALUE",
            "A setting for S3, Google Cloud Storage or Azure, like anon=true.",
            parse=_settings,
            keyword="storage_options",
        ),
    },
)
STORAGE = FILES.only("storage_option")
LABELS = Section(
    "Finding the allocations",
    {
        "z": Flag(
            list[str],
            "NAME",
            "The allocations: the variable with each unit's label. Needed only if dpivot cannot tell which "
            "it is. Give it once for each labelling, such as the rows and the columns of a block model.",
        ),
        "probabilities": Flag(
            str,
            "NAME",
            "The variable with each unit's class probabilities, or their logs. A chain without allocations "
            "has them drawn from these.",
        ),
        "data": Flag(str, "FILE", "The observations that the model was fitted to, with a row for each unit."),
        "family": Flag(
            str,
            "MODEL",
            "The components' distribution and the variables that hold its parameters, like "
            "normal:mean=mu,sd=sigma,weight=w. With --data, it gives the class probabilities. The families "
            "are normal, mvnormal, poisson and bernoulli.",
        ),
        "first_label": Flag(
            int,
            "0|1",
            "Whether labels count from 0 or from 1. Needed only if dpivot cannot tell from the file.",
        ),
        "seed": Flag(int, "N", "The seed for drawing allocations, and for sampling draws and units."),
    },
)
AXES = Section(
    "Saying what to permute (only where dpivot asks, or is wrong)",
    {
        "permute": Flag(
            list[str],
            "NAME[:AXIS,...]",
            "Permute this variable. Axes count from 0, after chain and draw: A:0,1 is both axes of a "
            "transition matrix. mu:Kx2 and mu:2xK are matrices stored as one vector. With several "
            "labellings, mu:0@row says which one an axis follows. With a slice, such as w[1:], the other "
            "entries stay.",
        ),
        "no_permute": Flag(list[str], "NAME", "Leave this variable as it is."),
        "component_dim": Flag(list[str], "DIM", "Permute every variable along the dimension of this name."),
        "components": Flag(
            list[str],
            "NAME=A,B,...",
            "Treat separate variables as the components of one, as in mu=mu_0,mu_1. The name alone, mu, "
            "finds its numbered variables. A member may be an entry, a slice or one minus either, as in "
            "line=p[0:3],p[3:6] or test=se,1-sp.",
        ),
        "weight": Flag(
            list[str],
            "NAME",
            "The weight of one of two components, or an array of such weights. A swap makes it one minus "
            "itself.",
        ),
        "contrast": Flag(
            list[str],
            "NAME[:AXIS,first|last]",
            "Coefficients that are differences from a reference class. They become differences from the same "
            "group in every draw. If that class has no entry, say whether it is the first or the last.",
        ),
        "flip": Flag(
            list[str],
            "NAME[:AXIS]",
            "This variable's signs differ between draws: one for each entry along the axis, or one for all.",
        ),
        "rotate": Flag(
            list[str], "NAME:AXIS", "This variable differs between draws by a rotation along the axis."
        ),
        "fixed": Flag(
            list[int],
            "POSITION",
            "A class that stays in place, such as one for outliers. Its position counts from 0 among all "
            "classes.",
        ),
    },
)
METHOD = Section(
    "The method",
    {
        "method": Flag(
            str,
            "NAME",
            "How to find each draw's permutation. Default: pivotal, or parameters for a chain without "
            "allocations. If the pivots would keep under half of the draws, the default changes to --groups "
            "auto or --keep-all, and says so.",
            SUMMARIES,
        )
    },
)
CHOICES = Section(
    "Tuning the method",
    {
        "groups": Flag(
            str,
            "N|auto",
            "How many groups to find. auto lets the draws decide, and suits sparse, overfitted and "
            "Dirichlet-process mixtures. Default: the most frequent number of non-empty components.",
            parse=number_or_text,
        ),
        "keep_all": Flag(
            bool, None, "Keep the draws that the pivots would drop, and relabel them by all the units."
        ),
        "order_by": Flag(
            str,
            "NAME",
            "Number the groups by this variable's relabelled mean, lowest first. mu[:,1] goes by one "
            "entry, counted from 0, and -w puts the highest first.",
        ),
        "partition": Flag(
            str,
            "NAME|FILE",
            "How to cluster the units into groups, or a file with a label for each unit.",
            PARTITIONS,
        ),
        "criterion": Flag(str, "NAME", "How to choose each group's pivot.", CRITERIA),
        "pivots": Flag(
            str, "I,J,...", "Your own pivots: one unit for each group, counted from 0.", parse=_positions
        ),
        "matrix": Flag(str, "NAME", "Whether to form the units' co-clustering matrix.", MATRICES),
        "reference": Flag(
            str,
            "DRAW|[NAME=]FILE",
            "NAME=FILE numbers the groups to match known profiles of that parameter, such as a catalogue. "
            "In a factor model, FILE has the loadings to turn to. Otherwise it is what the draws are "
            "matched to, or where an iterative method starts: a draw counted from 0, or a file with a label "
            f"for each unit. That is for {methods_taking('reference')}. Default: the most likely draw, or a "
            "typical one.",
            parse=number_or_text,
        ),
        "max_iterations": Flag(
            int, "N", f"The most iterations to make. For {methods_taking('max_iterations')}."
        ),
        "binder_cost": Flag(
            float,
            "COST",
            "For --partition binder: the cost, between 0 and 1, of joining two units that a draw has apart.",
        ),
        "mus_candidates": Flag(int, "M", "For --criterion mus: how many units of each group to try."),
        "mus_tolerance": Flag(
            float, "SHARE", "For --criterion mus: co-clustering below this counts as zero."
        ),
    },
)
PLACE = Section(
    "Running",
    {
        "cluster": Flag(
            str,
            "WHERE",
            "Run on a Dask cluster: local for processes on this machine, a scheduler's address, a scheduler "
            "file, or a YAML file that describes a cluster. Default: threads on this machine.",
        ),
        "memory_limit": Flag(
            str,
            "SIZE",
            "The most memory for each process, like 4GiB. Default: the machine's, or the batch job's.",
        ),
    },
)
QUIET = Section(
    PLACE.title, {"quiet": Flag(bool, None, "Print no progress or notes. relabel then prints only warnings.")}
)

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help=(
            "What the sampler wrote: files, folders, Zarr stores or URLs. Several inputs are several chains."
        ),
    ),
]
Stored = Annotated[str, typer.Argument(metavar="RESULT", help="The store that dpivot relabel wrote.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the output, if it is an earlier one of dpivot's.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for another program to read.")]


def output_option(metavar: str, text: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=text)
