"""The judge on results that are made from the truth, without dpivot."""

from itertools import count

import numpy as np
import pytest

from tests.models.faults import for_every_draw
from tests.models.generator import generate
from tests.models.judge import (
    FALSELY_CLEARED,
    REFUSED,
    RIGHT,
    SILENTLY_WRONG,
    WARNED,
    judge_draws,
    judge_refusal,
)

CLEAR = "No label switching was found. Use the draws as they are."


def first_model(*having):
    return next(model for model in map(generate, count()) if all(words in str(model) for words in having))


def aligned(model):
    """The true draws, numbered as the first draw is, or as `order_by` asks."""
    orders = [for_every_draw(each, each.orders[0]) for each in model.labellings]
    for part in model.parts:
        if part.stem == model.options.get("order_by"):
            number = part.axes[0]
            orders[number] = orders[number][:, np.argsort(part.arrange(orders)[part.stem].mean(axis=0))]
    return {name: values.copy() for part in model.parts for name, values in part.arrange(orders).items()}


def raw(model):
    return {name: values for part in model.parts for name, values in model.raw(part).items()}


def verdict(model, draws, said=(), first=0, **info):
    section = {name: values[first:] for name, values in draws.items()}, np.arange(first, model.sampler.draws)
    return judge_draws(model, {part.section: section for part in model.parts}, said, info).verdict


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 200), marks=pytest.mark.slow)])
def test_the_truth_is_right_unless_a_chain_is_stuck(seeds):
    for model in map(generate, seeds):
        model.fit()
        expected = SILENTLY_WRONG if model.kind == "stuck chain" else RIGHT
        assert verdict(model, aligned(model)) == expected, str(model)


def test_raw_draws_are_right_only_with_nothing_to_undo():
    for model in map(generate, range(60)):
        expected = RIGHT if model.has_nothing_to_undo else SILENTLY_WRONG
        assert verdict(model, raw(model)) == expected, str(model)


@pytest.mark.parametrize("having", ["switching in every draw", "kind stuck chain", "rotations"])
def test_a_false_clear(having):
    model = first_model(having)
    assert judge_refusal(model, CLEAR).verdict == FALSELY_CLEARED
    assert judge_refusal(model, "R-hat is 1.8.").verdict == REFUSED


def test_refusals_with_nothing_to_undo():
    independent, slow = (first_model("kind no symmetry", f"autocorrelation {each},") for each in (0, 0.9))
    assert judge_refusal(independent, CLEAR).verdict == RIGHT
    assert judge_refusal(independent, "R-hat is 1.2.").verdict == REFUSED
    assert judge_refusal(slow, "R-hat is 1.2.").verdict == RIGHT
    assert judge_refusal(slow, "Name the labels.").verdict == REFUSED


def test_a_wrong_variable_must_be_named_by_a_whole_word():
    model = first_model("kind ordinary", "strong separation, switching in every draw", " vector: mu[")
    draws = aligned(model) | {"mu": raw(model)["mu"]}
    assert verdict(model, draws, ["It must be mu_0."], states={"mu": "aligned"}) == SILENTLY_WRONG
    assert verdict(model, draws, ["Check mu[0]."]) == WARNED
    assert verdict(model, draws, suspects=["mu"]) == WARNED
    assert verdict(model, draws, states={"mu": "not examined"}) == WARNED


def test_nothing_to_undo_costs_no_draws():
    model = first_model("decoy: indicator", "switching never")
    assert verdict(model, raw(model), first=1) == SILENTLY_WRONG


def test_a_fixed_class_keeps_its_place():
    model = first_model("kind fixed class", "order_by")
    name, draws = next(part.stem for part in model.parts if part.role == "weights"), aligned(model)
    assert verdict(model, draws | {name: np.roll(draws[name], 1, axis=1)}) == SILENTLY_WRONG


def test_a_draw_keeps_its_transient_components():
    model = first_model("kind absent components", "with nan")
    name, draws = model.parts[0].stem, aligned(model)
    draws[name][:, np.isnan(draws[name]).any(axis=0)] = np.nan
    assert verdict(model, draws) == SILENTLY_WRONG
