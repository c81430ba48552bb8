"""The options of a run. A command-line flag and a Python keyword share each field's name."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral
from typing import Any, Literal, cast, get_args

from dpivot._choices import CriterionName, MatrixChoice, MethodName
from dpivot._errors import InputError, listing
from dpivot._spelling import option

DEFAULT_SEED = 0
# The sizes of the paper's simulations.
SIMULATED_UNITS, SIMULATED_DRAWS = 1000, 3000


class Default(str):
    """The value of an option that the user did not give. It equals the same word given by the user."""


DEFAULT_PARTITION, DEFAULT_CRITERION = Default("complete"), cast(CriterionName, Default("auto"))


def is_given(value: object) -> bool:
    return value is not None and not isinstance(value, Default)


@dataclass(frozen=True)
class ReadOptions:
    """Which draws to read, and from where."""

    burn_in: int = 0
    thin: int = 1
    chains: int | Sequence[int] | None = None
    segments: bool = False
    complete_draws: bool = False
    trust_fill: bool = False
    within: str | None = None
    transpose: bool = False
    draw_weights: str | None = None
    encoding: str | None = None
    scratch: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    # These are also in ModelOptions. They help a reader to find the draws.
    first_label: int | None = None
    z: str | Sequence[str] | None = None
    probabilities: str | None = None
    components: str | Sequence[str] | Mapping[str, Sequence[str]] = ()

    def __post_init__(self) -> None:
        check_options(**vars(self))
        if self.chains is not None:
            object.__setattr__(self, "chains", list(whole_positions("chains", self.chains)))
            if not self.chains:
                raise InputError("`--chains` is empty. Give positions of chains, counted from 0.")

    @property
    def first_z(self) -> str | None:
        """The allocations that the user named, which help a reader to find the draws."""
        return next(iter(as_list(self.z or ())), None)


@dataclass(frozen=True)
class ModelOptions:
    """What the variables mean."""

    z: str | Sequence[str] | None = None
    probabilities: str | None = None
    data: Any = None
    family: str | Callable[..., Any] | None = None
    first_label: int | None = None
    component_dim: str | Sequence[str] = ()
    permute: str | Sequence[str] | Mapping[str, Any] = ()
    no_permute: str | Sequence[str] = ()
    components: str | Sequence[str] | Mapping[str, Sequence[str]] = ()
    weight: str | Sequence[str] = ()
    contrast: str | Sequence[str] | Mapping[str, Any] = ()
    flip: str | Sequence[str] | Mapping[str, Any] = ()
    rotate: str | Sequence[str] | Mapping[str, Any] = ()
    fixed: int | Sequence[int] = ()
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        check_options(**vars(self))
        fixed_positions(self.fixed)
        if self.family is not None and self.probabilities is not None:
            raise InputError(
                "`--family` and `--probabilities` both give class probabilities. Leave out one of them."
            )


@dataclass(frozen=True, eq=False)
class Ordering:
    """How to number the groups, once the option has been read: by a variable's mean, or by known `profiles`.

    `subscript` picks an entry, as in `Part`. `columns` are the names in the profiles' table.
    """

    name: str
    subscript: tuple[Any, ...] = ()
    is_descending: bool = False
    profiles: Any = None
    columns: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "`--order-by`" if self.profiles is None else "`--reference`"


@dataclass(frozen=True)
class MethodOptions:
    """How the permutations are found."""

    method: MethodName | None = None
    groups: int | Literal["auto"] | None = None
    partition: Any = DEFAULT_PARTITION
    binder_cost: float = 0.5
    criterion: CriterionName = DEFAULT_CRITERION
    pivots: Sequence[int] | None = None
    mus_candidates: int = 5
    mus_tolerance: float = 0.0
    matrix: MatrixChoice = "auto"
    keep_all: bool = False
    order_by: str | Ordering | None = None
    reference: Any = None
    max_iterations: int = 100

    def __post_init__(self) -> None:
        if isinstance(self.groups, str) and self.groups != "auto":
            raise InputError(f"`--groups` is {self.groups!r}. Give a whole number of at least 1, or auto.")
        check_options(**vars(self) | {"groups": self.stated_groups})

    @property
    def stated_groups(self) -> int | None:
        """The number of groups, if the user gave one."""
        return None if isinstance(self.groups, str) else self.groups


@dataclass(frozen=True)
class RunOptions:
    """Where the work is done."""

    cluster: Any = None
    memory_limit: int | str | None = None
    progress: Callable[[str, int, int], None] | None = None
    quiet: bool = False


LEAST = {"burn_in": 0, "thin": 1, "seed": 0, "groups": 1, "mus_candidates": 1, "max_iterations": 1}
CHOICES = {"method": MethodName, "criterion": CriterionName, "matrix": MatrixChoice}
VARIABLE_NAMES = ("probabilities", "order_by", "draw_weights")


def check_options(**given: Any) -> None:
    """Refuse values that are wrong for any chain. None stands for the default."""
    for name, value in given.items():
        flag = name.replace("_", "-")
        if value is None:
            continue
        if name in LEAST:
            require_whole(flag, value, LEAST[name])
        elif name in CHOICES:
            require_choice(flag, value, get_args(CHOICES[name]))
        elif name in VARIABLE_NAMES and not isinstance(value, str | Ordering):
            raise InputError(f"`--{flag}` is a {type(value).__name__}. Give the name of one variable.")
        elif name == "within" and not isinstance(value, str):
            raise InputError(f"`--within` is a {type(value).__name__}. Give one path, like fit/samples.")
        elif name == "z" and not (
            isinstance(value, Sequence) and all(isinstance(each, str) for each in value)
        ):
            raise InputError(
                f"`--z` is a {type(value).__name__}. Give the name of one variable, or a list of names."
            )
        elif name == "first_label" and (value not in (0, 1) or isinstance(value, float)):
            raise InputError(f"`--first-label` is {value!r}. Give 0 or 1.")
        elif name == "mus_tolerance" and not 0 <= value < 1:
            raise InputError(f"`--mus-tolerance` is {value}. Give a share from 0 to below 1.")
        elif name == "binder_cost" and not 0 < value < 1:
            raise InputError(f"`--binder-cost` is {value}. Give a number between 0 and 1.")


def split_options(given: Mapping[str, Any], *kinds: type) -> list[dict[str, Any]]:
    """Sort keyword arguments by the dataclass that each belongs to. None stands for the default."""
    names = [{entry.name for entry in fields(kind)} for kind in kinds]
    known = sorted(set().union(*names))
    for name in given:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"The options are {', '.join(known)}."
            raise TypeError(f"There is no option {name!r}. {remedy}")
    plain = {
        key: value.item() if getattr(value, "shape", None) == () else value for key, value in given.items()
    }
    return [
        {key: value for key, value in plain.items() if key in keys and value is not None} for keys in names
    ]


def changed(*options: Any) -> dict[str, Any]:
    """The options that differ from their defaults, by name."""
    differing = {}
    for each in options:
        for entry in fields(each):
            value = getattr(each, entry.name)
            is_plain = isinstance(value, str | int | float | tuple | list | None)
            if not (is_plain and value in (entry.default, [])):
                differing[entry.name] = value
    return differing


def require_whole(flag: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`--{flag}` is {value!r}. Give a whole number of at least {least}.")


def require_choice(flag: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"`{option(flag, value)}` is not known. Choose one of {listing(choices, 20)}.")


def fixed_positions(given: Any) -> tuple[int, ...]:
    return whole_positions("fixed", given)


def whole_positions(flag: str, given: Any) -> tuple[int, ...]:
    """The positions that an option gives, each once and in order."""
    positions = list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]
    for position in positions:
        require_whole(flag, position, 0)
    return tuple(sorted(set(map(int, positions))))


def named_profiles(reference: Any) -> tuple[str, Any] | None:
    """The parameter and its profiles, if ``--reference`` is like ``"mu=known.csv"`` or ``{"mu": known}``."""
    if isinstance(reference, Mapping):
        if len(reference) != 1:
            raise InputError(
                f"`--reference` has profiles for {len(reference)} parameters. Give them for one."
            )
        return next(iter(reference.items()))
    if isinstance(reference, str) and not os.path.exists(reference):
        name, _, file = reference.partition("=")
        if name and file and "/" not in name:
            return name, file
    return None


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
