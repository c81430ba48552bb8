"""Classes that stay in place, such as one for outliers: they have a weight, but no mean."""

import json

import numpy as np
import pytest

import dpivot
from dpivot._relabel.methods import METHOD_NAMES
from tests.relabel.marginal import DRAWS, around, fit, orders, relabel, switch
from tests.relabel.outcomes import (
    assert_no_doubts,
    assert_restored,
    assert_usable,
    by_command,
    kept,
    saved,
    sweep,
    true_groups,
)
from tests.relabel.truths import command

MEANS, SDS, SIZES = [5.0, -4.0, 0.0], [0.9, 0.6, 0.3], [12, 26, 18]
PLACES = {"first": (0,), "middle": (2,), "last": (3,), "two": (0, 4), "neighbours": (0, 1)}
places = sweep("fixed", PLACES.values(), ids=PLACES)


class Outliers:
    """Three groups that switch, and classes at the positions `fixed` with `members` units each."""

    def __init__(self, fixed=(0,), members=6, first_label=0, switching="within chains", stray=0.02, spare=0):
        random, groups = np.random.default_rng(3), 3 + spare
        self.fixed, self.first_label, classes = list(fixed), first_label, groups + len(fixed)
        self.moving = np.delete(np.arange(classes), fixed)
        sizes = np.full(classes, members)
        sizes[self.moving] = [*SIZES, *[0] * spare]
        self.classes = np.repeat(np.arange(classes), sizes)
        strays = random.choice(self.classes, (DRAWS, len(self.classes)))
        self.z = np.where(random.random(strays.shape) < stray, strays, self.classes)
        self.mu = around([*MEANS, *[0] * spare], [0.1] * 3 + [6] * spare)
        self.sigma = abs(around([*SDS, *[1] * spare], [0.03] * 3 + [1] * spare, seed=2))
        self.w = random.dirichlet(10 * sizes + 1, DRAWS)
        self.y = random.normal(0, 0.2, len(self.classes))
        self.y += np.insert(self.mu.mean(axis=0), np.array(fixed) - np.arange(len(fixed)), 15)[self.classes]
        gammas = random.gamma(0.5 + 60 * np.eye(classes)[self.z])
        self.p = gammas / gammas.sum(axis=2, keepdims=True)

        order, whole = orders(groups, switching), np.tile(np.arange(classes), (DRAWS, 1))
        whole[:, self.moving] = self.moving[order]
        self.raw = {
            "mu": switch(self.mu, order),
            "sigma": switch(self.sigma, order),
            "w": switch(self.w, whole),
            "z": np.take_along_axis(np.argsort(whole, axis=1), self.z, axis=1) + first_label,
            "p": switch(self.p, whole, 1),
        }

    def draws(self, *names):
        return {name: self.raw[name] for name in names or ("mu", "sigma", "w", "z")}

    def relabel(self, *names, **options):
        """Labels that are never 0, and never reach the last class, may count from either: dpivot may ask."""
        try:
            return relabel(self.draws(*names), **options)
        except dpivot.InputError as error:
            z = self.raw["z"]
            if "Add first_label=" not in str(error) or z.min() == 0 or z.max() == self.w.shape[1]:
                raise
            return relabel(self.draws(*names), first_label=self.first_label, **options)

    def assert_right(self, result):
        """Gives the true group of each exchangeable group."""
        order, whole = true_groups(result.posterior["mu"].values, self.mu), np.arange(self.w.shape[1])
        whole[self.moving] = self.moving[order]
        truths = {"mu": self.mu[:, order], "sigma": self.sigma[:, order], "w": self.w[:, whole]}
        truths |= {"p": self.p[:, :, whole]}
        if "p" not in result.posterior or result.info["input"]["allocations"] == "z":
            truths["z"] = np.argsort(whole)[self.z] + self.first_label
        for name in truths.keys() & result.posterior.keys():
            if name != "z" or not result.info["input"].get("drawn_from"):
                assert_restored(result, name, truths[name])
        assert len(kept(result)) > 0.8 * DRAWS
        return order.tolist()


@places
@sweep("first_label", [0, 1])
def test_it_is_found_unasked(fixed, first_label):
    model = Outliers(fixed, first_label=first_label)
    result = model.relabel()
    model.assert_right(result)
    assert result.info["fixed"] == list(fixed)
    assert_no_doubts(result)


@places
@sweep("first_label", [0, 1])
def test_it_is_found_when_no_unit_is_ever_in_it(fixed, first_label):
    model = Outliers(fixed, members=0, first_label=first_label)
    result = model.relabel()
    model.assert_right(result)
    assert result.kept_fraction > 0.8
    assert_no_doubts(result)


@places
@sweep("names", ["mu sigma w", "mu sigma w p", "mu sigma w p z", "mu sigma z"])
def test_it_is_found_from_other_evidence(fixed, names):
    model = Outliers(fixed)
    result = model.relabel(*names.split())
    model.assert_right(result)
    assert_no_doubts(result)


@sweep("switching", ["never", "between chains", "in every draw"])
@sweep("names", ["mu sigma w z", "mu sigma w"])
@sweep("fixed", [(0,), (3,)], ids=["first", "last"])
def test_it_keeps_its_place_and_entries_when_the_groups_are_ordered(switching, names, fixed):
    model = Outliers(fixed, switching=switching)
    stated = {"fixed": fixed, "permute": ["mu", "sigma", "w"]} if switching == "never" else {}
    assert model.assert_right(model.relabel(*names.split(), order_by="mu", **stated)) == [1, 2, 0]
    assert model.assert_right(model.relabel(*names.split(), order_by="w", **stated)) == [0, 2, 1]


@sweep("fixed", [(0,), (3,)], ids=["first", "last"])
@pytest.mark.slow
def test_ordering_a_chain_that_never_switches_is_right_or_says_so(fixed):
    model = Outliers(fixed, switching="never")
    try:
        result = model.relabel(order_by="mu")
    except dpivot.InputError:
        return
    if not result.diagnostics().warnings:
        model.assert_right(result)


@places
@sweep("names", ["mu sigma w z", "mu sigma w", "mu sigma w p"])
@sweep("members", [6, 0])
def test_it_can_be_stated(fixed, names, members):
    model = Outliers(fixed, members, first_label=1)
    result = model.relabel(*names.split(), fixed=fixed, order_by="mu")
    assert model.assert_right(result) == [1, 2, 0]
    assert_no_doubts(result)


@sweep(("fixed", "part"), [((0,), "w[1:]"), ((3,), "w[:-1]"), ((0, 4), "w[1:4]")])
@sweep("names", ["mu sigma w z", "mu sigma w"])
def test_a_slice_states_it(fixed, part, names):
    model = Outliers(fixed)
    result = model.relabel(*names.split(), permute=part)
    model.assert_right(result)
    assert_no_doubts(result)


@sweep("method", METHOD_NAMES)
@sweep(("members", "stated"), [(6, {}), (6, {"fixed": 2}), (0, {"fixed": 2})], ids=str)
def test_every_method(method, members, stated):
    model = Outliers((2,), members)
    options = {"data": model.y} if method == "data-based" else {}
    options |= {"permute": "mu"} if method == "ordering" else {}
    result = model.relabel(*model.raw, method=method, order_by="mu", **options, **stated)
    assert model.assert_right(result) == [1, 2, 0]
    assert_no_doubts(result)


@sweep(
    "options",
    [
        {"keep_all": True},
        {"groups": 4},
        {"groups": 4, "keep_all": True},
        {"groups": "auto"},
        {"groups": "auto", "keep_all": True},
        {"partition": "vi"},
        {"partition": "vi", "groups": 4},
        {"matrix": "none"},
        {"criterion": "maxsumdiff"},
        {"method": "ecr", "reference": 5},
    ],
    ids=str,
)
@sweep(("fixed", "members"), [(0, 6), (3, 6), (0, 0), (2, 0)])
def test_the_options_of_the_method(options, fixed, members):
    model = Outliers((fixed,), members)
    result = model.relabel(fixed=fixed, **options)
    model.assert_right(result)
    assert result.kept_fraction == 1 or not options.get("keep_all")


@pytest.mark.slow
def test_the_parameters_can_count_the_groups_beside_it():
    model = Outliers((0,), spare=2)
    result = model.relabel(fixed=0, order_by="mu", method="parameters", groups="auto")
    assert_restored(result, "mu", model.mu[:, [1, 2, 0]])
    # A group also gets the weight of a spare component that lies on it, but the fixed class never does.
    gained = result.posterior["w"].values - model.w[:, [0, 2, 3, 1]]
    assert (gained[:, 0] == 0).all() and (gained >= 0).all()
    assert (gained.sum(axis=1) <= model.w[:, 4:].sum(axis=1) + 1e-12).all()


def test_a_method_that_cannot_count_the_groups_beside_it_says_so():
    with pytest.raises(dpivot.InputError, match="pra method cannot tell"):
        Outliers().relabel(fixed=0, method="pra", groups="auto")


def test_groups_counts_it_too_and_the_error_says_how_many():
    with pytest.raises(dpivot.InputError, match="Try groups=4"):
        Outliers().relabel(fixed=0, groups=3)


def test_an_empty_first_class_is_not_taken_for_labels_that_count_from_1():
    with pytest.raises(dpivot.InputError, match="first_label=0"):
        relabel(Outliers(members=0).draws(), fixed=0)


@sweep(("fixed", "members"), [(0, 0), (0, 6), (5, 6), (5, 0)])
@sweep(
    "options",
    [{"method": "ecr"}, {}, {"groups": "auto"}],
    ids=str,
)
def test_beside_spare_components(fixed, members, options):
    model = Outliers((fixed,), members, spare=2)
    result = model.relabel(fixed=fixed, order_by="mu", **options)
    assert_restored(result, "mu", model.mu[:, [1, 2, 0]])
    assert_restored(result, "w", model.w[:, [0, 2, 3, 1] if fixed == 0 else [1, 2, 0, 5]])


@sweep("pivots", [[0, 50, 6, 20], [50, 6, 0, 20], [50, 6, 20]], ids=str)
@sweep("options", [{}, {"keep_all": True, "groups": 4}], ids=str)
def test_given_pivots_need_none_for_it(pivots, options):
    model = Outliers((0,))
    result = model.relabel(pivots=pivots, **options)
    assert model.classes[result.pivots[1:]].tolist() == model.moving[model.assert_right(result)].tolist()
    assert sorted(result.pivots[1:]) == [6, 20, 50]
    assert (result.relabelling["partition"].values == 0).tolist() == (model.classes == 0).tolist()


@sweep("members", [6, 0])
@sweep("groups", [None, 4])
def test_a_given_partition(members, groups):
    model = Outliers((2,), members)
    model.assert_right(model.relabel(fixed=2, partition=model.classes, groups=groups))


def test_the_pivots_of_a_result_can_be_given_again():
    model = Outliers((0,), members=0)
    first = model.relabel(fixed=0)
    assert first.pivots[0] == -1
    again = model.relabel(fixed=0, pivots=first.pivots[1:])
    assert model.assert_right(again) == model.assert_right(first)


@sweep("fixed", [4, 9, -1, [0, 1, 2, 3], "first", 1.5])
@sweep("names", ["mu sigma w z", "mu sigma w"])
def test_a_position_that_no_class_has_is_refused(fixed, names):
    with pytest.raises(dpivot.InputError, match="fixed"):
        relabel(Outliers().draws(*names.split()), fixed=fixed)


@sweep("names", ["mu sigma w z", "mu sigma w"])
@pytest.mark.slow
def test_a_wrong_position_is_not_followed_in_silence(names):
    model = Outliers((0,))
    try:
        result = model.relabel(*names.split(), fixed=1)
    except dpivot.InputError:
        return
    if not result.diagnostics().warnings:
        model.assert_right(result)


@sweep("members", [6, 0])
@sweep("stated", [{}, {"fixed": 0}], ids=str)
@pytest.mark.slow
def test_compare(members, stated):
    table = dpivot.compare(fit(Outliers((0,), members).draws()), first_label=0, **stated)
    assert {"pivotal", "ecr", "parameters"} <= set(table["relabeller"].values)
    assert (table["agreement"] == 1).all()
    assert (table["sd"] < 0.12).all()
    assert table.sizes["parameter"] == 10


@pytest.mark.slow
def test_the_command(tmp_path):
    model = Outliers((0, 4), first_label=1)
    model.assert_right(by_command(model.draws(), tmp_path, "--fixed", 0, "--fixed", 4))


@sweep("words", [[], ["--fixed", 0], ["--permute", "w[1:]"]], ids=str)
def test_inspect(tmp_path, words):
    path = saved(Outliers().draws(), tmp_path)
    assert command("inspect", path, *words).exit_code == 0
    assert json.loads(command("inspect", path, *words, "--json").stdout)


@pytest.mark.slow
@sweep(("names", "members"), [("mu sigma w z", 6), ("mu sigma w z", 0), ("mu sigma w", 6)])
def test_the_result_can_be_used(tmp_path, names, members):
    assert_usable(Outliers((0,), members).relabel(*names.split(), fixed=0), tmp_path)
