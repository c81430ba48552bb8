import pytest

from tests.models.judge import FAILURES, RIGHT, WARNED, judge_seed
from tests.models.model import UNSUPPORTED


@pytest.mark.parametrize("seeds", [range(24), pytest.param(range(24, 200), marks=pytest.mark.slow)])
def test_models_are_right_or_refused_or_warned_of(seeds):
    """``python -m tests.models --show SEED`` explains one that fails."""
    outcomes = list(map(judge_seed, seeds))
    assert not {seed: (each.verdict, each.cause) for seed, _, each in outcomes if each.verdict in FAILURES}
    supported = [each for _, kind, each in outcomes if kind not in UNSUPPORTED]
    right = [each for each in supported if each.verdict == RIGHT]
    assert len(right) >= 0.95 * len(supported)
    assert sum(bool(each.false_warnings) for each in right) <= 0.05 * len(right)


@pytest.mark.parametrize(
    ("seed", "verdict"),
    [
        pytest.param(7021, WARNED, id="labels that follow overlapping means"),
        pytest.param(7767, WARNED, id="a second mixture's means on either side of zero"),
        pytest.param(7175, RIGHT, id="a contrast beside an indicator is not flipped"),
        pytest.param(9071, RIGHT, id="means that lack a fixed class are no contrast"),
        pytest.param(9337, RIGHT, id="a contrast that the draws show stays one"),
        pytest.param(9430, RIGHT, id="an indicator whose dropped draws fit poorly costs none"),
        pytest.param(9901, WARNED, id="predicted labels of a second mixture are named"),
        pytest.param(11065, WARNED, id="a scale that jumps twice in a short time"),
        pytest.param(11162, RIGHT, id="an intercept beside factors that flip together"),
        pytest.param(13119, RIGHT, id="an intercept beside scores with one row more than it has columns"),
        pytest.param(15092, WARNED, id="a contrast whose reference class never switches is renumbered"),
        pytest.param(15190, WARNED, id="the partner of a scale that jumps"),
        pytest.param(17093, RIGHT, id="two terms of opposite sign are not flipped with the components"),
        pytest.param(19119, WARNED, id="numbered means of a second mixture on either side of zero"),
        pytest.param(19294, WARNED, id="a class that stays in place and is not found"),
        pytest.param(11203, RIGHT, id="a parameter near a component, after the components"),
        pytest.param(11208, RIGHT, id="a longer dimension that is only named after components"),
        pytest.param(7749, RIGHT, id="other effects beside factors are not rotated"),
        pytest.param(21006, WARNED, id="labels that are pooled over two modes"),
        pytest.param(21469, WARNED, id="a weight whose rule only another mode shows"),
        pytest.param(21531, RIGHT, id="three centred columns that trade places are not rotated"),
        pytest.param(21549, RIGHT, id="a covariance of factors that only flip together"),
        pytest.param(21563, WARNED, id="effects are not sorted in the chains of another mode"),
        pytest.param(23000, RIGHT, id="signs of components beside a longer dimension of their name"),
        pytest.param(23284, RIGHT, id="a fit that mends all variables beats one that only scores higher"),
        pytest.param(23827, RIGHT, id="counts that the parameters only seem to follow are no labels"),
        pytest.param(23981, RIGHT, id="means on opposite sides of zero, beside an indicator, get no signs"),
        pytest.param(25152, WARNED, id="a contrast whose draws in another mode are matched wrongly"),
        pytest.param(25171, WARNED, id="labels of a second mixture are not renumbered by the first"),
        pytest.param(25424, WARNED, id="values for three pairs lead in place of the three means"),
        pytest.param(25612, WARNED, id="coefficients with an intercept lead in place of the loadings"),
        pytest.param(25777, WARNED, id="signs of components, one of which is taken to stay in place"),
        pytest.param(27419, RIGHT, id="loadings that a mixture's permutations would scramble into noise"),
        pytest.param(27803, RIGHT, id="a dimension's name alone rotates nothing"),
        pytest.param(27832, RIGHT, id="switching between chains beside an indicator is no set of modes"),
        pytest.param(35588, WARNED, id="a positive covariance of factors that only flip together"),
        pytest.param(37743, RIGHT, id="a component that keeps its sign and place is no intercept"),
        pytest.param(37793, RIGHT, id="means beside a fixed class are no contrasts"),
        pytest.param(41050, RIGHT, id="a factor that hardly turns is no intercept"),
        pytest.param(41529, RIGHT, id="seven draws with other signs, which the matching put in other places"),
        pytest.param(41653, WARNED, id="a reflection that nearly keeps one of two factors"),
        pytest.param(41786, RIGHT, id="a covariance near zero takes the signs of the convention"),
        pytest.param(44518, RIGHT, id="effects with a constant zero gain nothing by a rotation"),
        pytest.param(45224, WARNED, id="effects are not sorted in a chain that the matcher has not seen"),
        pytest.param(46081, WARNED, id="a covariance that a rotation changes little, in slow chains"),
        pytest.param(46364, RIGHT, id="means lead alone where the fit with their contrast is unsound"),
        pytest.param(46737, RIGHT, id="values for six pairs end in an order that some draw has"),
        pytest.param(47937, WARNED, id="a slow scalar that differs between known modes"),
        pytest.param(50463, RIGHT, id="close means that switch beside an indicator"),
        pytest.param(50488, RIGHT, id="counts are no labels if all that follows them fails the proof"),
        pytest.param(56377, WARNED, id="a sorted vector that jumps in scale is not permuted"),
        pytest.param(57173, RIGHT, id="blocks that may as well follow the factors are no mixture"),
        pytest.param(60118, RIGHT, id="noise that scores a little better once rotated stays"),
        pytest.param(60299, RIGHT, id="loadings that flip do not join the fit that they would spoil"),
        pytest.param(60684, WARNED, id="a contrast of two classes passes for a sign, beside a stuck chain"),
        pytest.param(65419, WARNED, id="differences of a second mixture's means"),
        pytest.param(69451, WARNED, id="a high R-hat is named for each variable"),
        pytest.param(73421, RIGHT, id="only a rare transition tells two states apart"),
        pytest.param(75543, RIGHT, id="loadings lead before coefficients with an intercept"),
        pytest.param(69928, RIGHT, id="factors keep their order beside what may be a flat matrix"),
        pytest.param(77325, RIGHT, id="absent slots that move among close groups"),
        pytest.param(77561, RIGHT, id="counts that cluster nothing, beside parameters that switch"),
        pytest.param(87032, RIGHT, id="an indicator is no set of labels with an empty third component"),
        pytest.param(87254, RIGHT, id="a permutation that the draws do not show hides no rotation"),
        pytest.param(100201, RIGHT, id="two chains that agree are not permuted"),
        pytest.param(110213, RIGHT, id="an empty first class keeps its place if nothing switches"),
        pytest.param(110421, WARNED, id="the shares of each unit in a second mixture"),
        pytest.param(112580, RIGHT, id="opposite means that follow the labels are not flipped"),
        pytest.param(75663, WARNED, id="predicted labels that still switch once renumbered"),
    ],
)
@pytest.mark.slow
def test_hard_models(seed, verdict):
    assert judge_seed(seed)[2].verdict == verdict
