import numpy as np
import pytest
from scipy import stats

from simulators import InputError, global_sensitivity, sweep
from simulators.analysis.ranges import partial_rank_correlations


@pytest.mark.slow
def test_sobol_indices_of_ishigamis_function(decay):
    model = {**decay, "parameters": {**decay["parameters"], "a": 0, "b": 0, "c": 0}}
    outcome = "final(sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a))"
    table = global_sensitivity(model, dict.fromkeys("abc", (-np.pi, np.pi)), outcome, 1, samples=2048, seed=1).table
    for key, exact in {"sobol_first": [0.3139, 0.4424, 0], "sobol_total": [0.5576, 0.4424, 0.2437]}.items():
        assert np.all((table[f"{key}_lower"] < exact) & (exact < table[f"{key}_upper"]))
        assert np.all(table[f"{key}_upper"] - table[f"{key}_lower"] < 0.15)


def test_one_input_explains_everything():
    row = global_sensitivity("sir", {"gamma": (0.1, 0.3)}, "R0", seed=1).table.iloc[0]
    assert (row["sobol_total"], row["prcc"]) == pytest.approx((1, -1), abs=0.01)


def test_prcc_matches_the_formula_from_spearmans_correlations():
    x, y, noise = np.random.default_rng(0).random((3, 200))
    z = np.exp(x) - y**3 + noise
    r = stats.spearmanr([x, y, z], axis=1).statistic
    expected = (r[0, 2] - r[0, 1] * r[1, 2]) / np.sqrt((1 - r[0, 1] ** 2) * (1 - r[1, 2] ** 2))
    assert partial_rank_correlations(np.array([x, y]), z)["prcc"][0] == pytest.approx(expected)


def test_a_sweep_of_two_keeps_its_axes_in_order(decay):
    swept = sweep(decay, {"k": [0.1, 0.2, 0.3], "X": [10, 20]}, "total(leave)", 5)
    np.testing.assert_allclose(swept.results, np.outer(1 - np.exp([-0.5, -1, -1.5]), [10, 20]), rtol=1e-7)
    assert swept.table().iloc[1].tolist()[:2] == [0.1, 20]


def test_a_point_that_blows_up_has_no_value_and_is_counted():
    model = {"parameters": {"a": 1}, "states": {"X": 1}, "transitions": {"grow": {"to": "X", "rate": "a * X^2"}}}
    swept = sweep(model, {"a": [0.5, 2]}, "final(X)", 1)
    np.testing.assert_allclose(swept.results, [2, np.nan], rtol=1e-6)
    assert "1 of the 2 points" in swept.warnings[0]


@pytest.mark.parametrize(
    ("ranges", "outcome", "message"),
    [
        ({"bta": (0, 1)}, "R0", "Did you mean 'beta'"),
        ({"beta": (1, 0)}, "R0", "lower end below"),
        ({"beta": (0, 1)}, "peek(I)", "Did you mean 'peak'"),
        ({"beta": (0, 1)}, "peak(J)", "'J' is neither"),
        ({"B": (1, 2)}, "R0", "does not change"),
    ],
)
def test_a_bad_request_says_why(ranges, outcome, message):
    with pytest.raises(InputError, match=message):
        global_sensitivity("sir", ranges, outcome, seed=1)
