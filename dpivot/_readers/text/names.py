"""The name of a column as a variable and an index.

``mu[2,1]``, ``mu[2, 1]``, ``mu[1][2]``, ``mu.2.1`` and ``mu.2.1.`` all name a cell of ``mu``.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS
from dpivot._options import ReadOptions

# From so many columns on, `z1`, `z2`, ... are one variable. Fewer could be components or unrelated.
_NUMBERED_FAMILY = 20

_BRACKETS = re.compile(r"([^\[\]]+)\[(.+)\]")
_CLOSED_DOTS = re.compile(r"(?<!\d\.)(?<!\.)((?:\.{1,2}\d+){1,32})\.$", re.ASCII)
_OPEN_DOTS = re.compile(r"((?:\.\d+){1,32})$", re.ASCII)
_STAN_PARTS = re.compile(
    r"([A-Za-z]\w*)((?:[.:]\d{1,9}|\[\d{1,9}(?:, ?\d{1,9})*\]){0,32})(\.real|\.imag)?", re.ASCII
)
_COMPLEX_INDEX = re.compile(r"(?:\[|, ?)(real|imag)\]$")
# What Turing, JAGS and the package posterior call their statistics.
_STATISTICS = frozenset(
    [
        "lp",
        "logjoint",
        "logprior",
        "loglikelihood",
        "n_steps",
        "is_accept",
        "acceptance_rate",
        "log_density",
        "hamiltonian_energy",
        "hamiltonian_energy_error",
        "max_hamiltonian_energy_error",
        "tree_depth",
        "numerical_error",
        "step_size",
        "nom_step_size",
        "deviance",
        ".log_weight",
    ]
)

Index = tuple[str, ...]
Cell = tuple[str, Index]


def section_of(name: str, dims: tuple[str, ...]) -> str:
    """What samplers report on themselves is no part of the posterior."""
    is_statistic = name.endswith("__") or (not dims and name.lower() in _STATISTICS)
    return SAMPLE_STATS if is_statistic or name.startswith("logProb_") else POSTERIOR


def parse_names(names: Sequence[str], options: ReadOptions) -> list[Cell]:
    """The variable and the index of each column.

    One table has one style, so beside ``mu[1]`` the name ``beta.0`` has no index.

    >>> parse_names(["mu[2, 1]", "beta.0"], ReadOptions())
    [('mu', ('2', '1')), ('beta.0', ())]
    """
    if any(name.endswith("]") for name in names):
        cells = [_bracketed(name) for name in names]
    else:
        is_closed = any(name.endswith(".") and name[-2:-1].isdigit() for name in names)
        cells = [_dotted(name, _CLOSED_DOTS if is_closed else _OPEN_DOTS) for name in names]
        scalars = {variable for variable, index in cells if not index}
        cells = [(name, ()) if cell[0] in scalars else cell for name, cell in zip(names, cells, strict=True)]
    joined = " ".join(names)
    if any(mark in joined for mark in (":", "real", "imag")):
        cells = [_stan_part(name) or cell for name, cell in zip(names, cells, strict=True)]
    _join_numbered(cells, options)
    return cells


def is_component(name: str, options: ReadOptions) -> bool:
    """Whether `--components` names this variable, or the stem of its name."""
    pattern = rf"\b{re.escape(name.rstrip('0123456789').rstrip('_'))}(\b|[_\d])"
    return bool(options.components) and re.search(pattern, str(options.components)) is not None


def _join_numbered(cells: list[Cell], options: ReadOptions) -> None:
    """Make ``z1``, ``z2``, ... one variable, where they are many or are the whole table."""
    families: dict[str, list[int]] = defaultdict(list)
    for position, (name, index) in enumerate(cells):
        if not index and (stem := name.rstrip("0123456789")) != name and not stem.endswith(":"):
            families[stem].append(position)
    taken = {name for name, _ in cells}
    for stem, members in families.items():
        is_whole_table, variable = len(members) == len(cells) > 1, stem.rstrip("_ ")
        is_family = is_whole_table or len(members) >= _NUMBERED_FAMILY
        if is_family and variable not in taken and not is_component(stem, options):
            for position in members:
                number = cells[position][0].removeprefix(stem)
                cells[position] = (variable if variable or is_whole_table else "z", (number,))


def _bracketed(name: str) -> Cell:
    if not (match := _BRACKETS.fullmatch(name)):
        return name, ()
    if match[2].isdigit():
        return match[1].strip(), (match[2],)
    first, *later = ([part.strip() for part in bracket.split(",")] for bracket in match[2].split("]["))
    rest = [part for bracket in later for part in bracket]
    # Turing writes element 2 of column 1 as mu[:, 1][2].
    index = [rest.pop(0) if part == ":" and rest else part for part in first]
    return match[1].strip(), (*index, *rest)


def _dotted(name: str, style: re.Pattern[str]) -> Cell:
    match = style.search(name, max(1, len(name) - 400))
    if match is None:
        return name, ()
    return name[: match.start()], tuple(part for part in match[1].split(".") if part)


def _stan_part(name: str) -> Cell | None:
    """Each slot of a Stan tuple is a variable, and so is each part of a complex number.

    A slot follows a colon. The indices around it are those of the arrays outside and inside the tuple.

    >>> _stan_part("comp.3:2.1"), _stan_part("comp[3]:2[1]"), _stan_part("c.2.real"), _stan_part("c[2,real]")
    (('comp:2', ('3', '1')), ('comp:2', ('3', '1')), ('c.real', ('2',)), ('c.real', ('2',)))
    """
    if part := _COMPLEX_INDEX.search(name):
        name = f"{name[: part.start()]}{'' if part[0].startswith('[') else ']'}.{part[1]}"
    match = _STAN_PARTS.fullmatch(name)
    if match is None or not (match[3] or ":" in match[2]):
        return None
    slots = "".join(re.findall(r":\d+", match[2]))
    return match[1] + slots + (match[3] or ""), tuple(re.findall(r"[.\[, ](\d+)", match[2]))
