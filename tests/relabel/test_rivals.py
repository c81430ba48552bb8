import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpivot
from dpivot import InputError
from dpivot._relabel import shares
from dpivot._relabel.methods import data_based
from dpivot._relabel.probabilities import probabilities_of
from tests.relabel import plain
from tests.relabel.engines import SmallBlocks, engine_with
from tests.relabel.problems import RIVALS, agreement, mixture, problem_of, run, solve

overlapping = st.builds(
    mixture,
    seed=st.integers(0, 10**6),
    draws=st.integers(1, 40),
    units=st.integers(30, 50),
    groups=st.integers(1, 5),
    gap=st.sampled_from([0.7, 1.5, 3.0]),
)


def run_in_full(method, chain, **options):
    return run(method, chain, groups=chain.mu.shape[1], **options)


def assert_optimal(gains, permutation, slack=1e-9):
    assert (np.sort(permutation, axis=1) == np.arange(gains.shape[1])).all()
    assert (plain.gained(gains, permutation) >= plain.gained(gains, plain.best(gains)) - slack).all()


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.parametrize(("groups", "spare"), [(1, 0), (3, 0), (3, 3), (14, 0)])
def test_undoes_the_switching_and_leaves_spare_components_out(method, groups, spare):
    chain = mixture(groups=groups, units=20 * groups, spare=spare, gap=12)
    found = run(method, chain, groups=groups)
    assert agreement(found.permutation, chain.truth) == 1
    assert not found.status.any()
    assert any("surplus" in note for note in found.notes) == bool(spare)


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.parametrize("spare", [0, 2])
def test_blocks_and_tasks_change_nothing(method, spare):
    chain = mixture(draws=90, gap=1, spare=spare)
    whole, cut = run(method, chain, groups=3), run(method, chain, engine_with(SmallBlocks), groups=3)
    np.testing.assert_array_equal(whole.permutation, cut.permutation)
    assert whole.details == cut.details
    for name, array in whole.arrays.items():
        np.testing.assert_array_equal(array.values, cut.arrays[name].values)


@pytest.mark.parametrize("method", ["stephens", "ecr-iterative-2"])
def test_a_short_chain_has_its_probabilities_computed_once(method, monkeypatch):
    def counted(block, draws):
        computed.extend(block.start + draws)
        return probabilities_of(block, draws)

    chain, computed = mixture(draws=90, gap=0.7), []
    monkeypatch.setattr(shares, "probabilities_of", counted)
    kept = run(method, chain, engine_with(SmallBlocks), groups=3)
    assert sorted(computed) == list(range(90))
    monkeypatch.setattr(shares, "MOST_KEPT", 0)
    streamed = run(method, chain, engine_with(SmallBlocks), groups=3)
    assert len(computed) > 2 * 90
    np.testing.assert_array_equal(kept.permutation, streamed.permutation)
    assert kept.details == streamed.details


@settings(max_examples=15)
@given(overlapping)
def test_single_passes_are_optimal_in_every_draw(chain):
    draw = len(chain.z) // 2
    ecr, pra = (run_in_full(method, chain, reference=draw).permutation for method in ("ecr", "pra"))
    assert_optimal(plain.ecr_gains(chain.indicators, chain.z[draw]), ecr)
    assert_optimal(plain.pra_gains(chain, draw), pra)
    np.testing.assert_array_equal(run_in_full("ordering", chain).permutation, chain.mu.argsort(axis=1))
    gains = plain.data_based(chain.y, chain.z, chain.mu.shape[1])
    assert agreement(run_in_full("data-based", chain).permutation, plain.best(gains)) == 1


@settings(max_examples=15)
@given(overlapping)
def test_iterations_end_at_a_fixed_point_of_the_published_step(chain):
    indicators, probabilities = chain.indicators, chain.probabilities
    for method, evidence in (("ecr-iterative-1", indicators), ("ecr-iterative-2", probabilities)):
        found = run_in_full(method, chain)
        if not found.details["converged"]:
            assert method == "ecr-iterative-2"
            assert "cycle" in found.warnings[0].text
            continue
        reference = plain.relabelled_mean(evidence, found.permutation).argmax(axis=1)
        assert_optimal(plain.ecr_gains(indicators, reference), found.permutation)
    found = run_in_full("stephens", chain)
    assert found.details["converged"]
    log_mean = np.log(plain.relabelled_mean(probabilities, found.permutation))
    assert_optimal(log_mean.T @ probabilities, found.permutation, slack=1e-6)


@settings(max_examples=15)
@given(overlapping)
def test_puolamaki_kaski_takes_the_steps_of_the_paper(chain):
    before, after = (run_in_full("puolamaki-kaski", chain, max_iterations=count) for count in (1, 2))
    q = after.arrays["Q"].values
    if not before.details["converged"]:
        np.testing.assert_allclose(
            q, plain.bernoulli_step(chain.indicators, before.arrays["Q"].values), atol=1e-6
        )
    q = q.clip(1e-12, 1 - 1e-12)
    assert_optimal((np.log(q) - np.log1p(-q)).T @ chain.indicators, after.permutation)


def test_puolamaki_kaski_does_not_underflow_with_many_units():
    chain = mixture(draws=20, units=6000, gap=1.5)
    found = run("puolamaki-kaski", chain)
    assert agreement(found.permutation, chain.truth) == 1
    np.testing.assert_allclose(
        found.arrays["Q"].values, plain.relabelled_mean(chain.indicators, found.permutation)
    )


@pytest.mark.parametrize("method", ["ecr-iterative-1", "ecr-iterative-2", "stephens", "puolamaki-kaski"])
def test_says_whether_it_converged(method):
    chain = mixture(draws=200, gap=0.7)
    short, long = (run(method, chain, max_iterations=count) for count in (1, 1000))
    assert (short.details["converged"], short.details["iterations"]) == (False, 1)
    assert "--max-iterations" in short.warnings[0].text
    assert long.details["converged"]
    assert not long.warnings


def test_data_based_learns_from_spaced_draws_of_a_long_chain(monkeypatch):
    monkeypatch.setattr(data_based, "LEARNING_BYTES", 1)
    chain = mixture(draws=650)
    assert agreement(run("data-based", chain, engine_with(SmallBlocks)).permutation, chain.truth) == 1


def test_data_based_bears_groups_of_equal_values_and_constant_columns():
    chain = mixture(gap=20)
    data = np.column_stack([np.round(chain.y / 20), np.ones(len(chain.y))])
    found = solve("data-based", problem_of(chain, data=data))
    assert agreement(found.permutation, chain.truth) == 1


@pytest.mark.parametrize(
    ("method", "lacking", "message"),
    [
        ("stephens", {"log_probabilities": None}, "needs class probabilities.*family="),
        ("ecr-iterative-2", {"log_probabilities": None}, "needs class probabilities.*family="),
        ("data-based", {"data": None}, "needs the data. Add data="),
        ("data-based", {"data": np.ones((40, 1))}, "same data"),
        ("data-based", {"data": np.full((40, 1), np.nan)}, "unit 0 .* is missing"),
        ("ordering", {}, "Add order_by="),
    ],
)
def test_names_the_input_that_it_lacks(method, lacking, message):
    with pytest.raises(InputError, match=message):
        solve(method, problem_of(mixture(), **lacking))


def test_data_of_other_units_is_refused():
    with pytest.raises(InputError, match=r"3 rows.* 40 units"):
        dpivot.relabel({"z": mixture().z}, method="data-based", data=np.ones((3, 1)))


@pytest.mark.parametrize("method", ["pra", "ordering"])
def test_a_missing_parameter_is_refused_with_its_place(method):
    chain = mixture()
    chain.mu[17, 1] = np.nan
    with pytest.raises(InputError, match=r"mu is missing.* at chain 0, draw 17"):
        run(method, chain)
