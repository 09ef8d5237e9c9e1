"""What a fit says it learned: ridges, priors that stay, conflicts, the bootstrap and derived quantities."""

import numpy as np
import pandas as pd
import pytest

from estimation import maximum_likelihood, run
from simulators import simulate

WIDE = {"between": [0.05, 5]}


def counts(values, measures, **keys):
    table = pd.DataFrame({"t": np.arange(1, len(values) + 1), "n": values})
    return {"s": {"file": table, "time": "t", "value": "n", "measures": measures, "noise": "poisson", **keys}}


@pytest.fixture(scope="module")
def outbreak():
    return counts(np.random.default_rng(1).poisson(simulate("sir", 50).states[0, 1:, 1]), "I")


@pytest.mark.parametrize(
    ("tie", "named", "value"), [("p * c", "p × c", 0.5), ("p / c", "p / c", 0.5), ("p + c", "p + c", 0.5)]
)
def test_two_parameters_that_act_as_one_are_named(outbreak, tie, named, value):
    parameters = {"beta": tie, "p": WIDE, "c": WIDE, "gamma": WIDE}
    mle = maximum_likelihood({"model": "sir", "parameters": parameters, "series": outbreak})
    assert [mle.parameters[name].identifiable for name in ("p", "c", "gamma")] == [False, False, True]
    assert mle.parameters["p"].lower is mle.parameters["p"].upper is None
    assert f"they determine only {named}." in mle.warnings[0]
    assert mle.combinations[named] == pytest.approx(value, rel=0.03)


def test_a_well_posed_model_has_no_warning_and_its_quantities_follow_the_formulas(outbreak):
    study = {"model": "sir", "parameters": {"beta": WIDE, "gamma": WIDE}, "series": outbreak}
    results = run(
        study | {"derived": {"ever": "N - S", "early": {"value": "infection", "at": 10}}}, method="mle", seed=1
    )
    beta, gamma = (results.summary["mle"]["parameters"][name]["estimate"] for name in ("beta", "gamma"))
    derived, path = (
        results.summary["mle"]["derived"],
        simulate("sir", 50, values={"beta": beta, "gamma": gamma}).states[0],
    )
    expected = {"R0": beta / gamma, "duration_I": 1 / gamma, "doubling_time": np.log(2) / (0.999 * beta - gamma)}
    expected |= {"R_end": beta / gamma * path[-1, 0] / 1000, "ever": 1000 - path[-1, 0], "early": 999 - path[10, 0]}
    # An outbreak from one case owes much to chance, which the ODE's fit may rightly say.
    assert not [warning for warning in results.warnings if "the ODE leaves out chance" not in warning]
    assert {name: derived[name]["estimate"] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert all(quantity["lower"] < quantity["estimate"] < quantity["upper"] for quantity in derived.values())


def test_the_bootstrap_has_the_spread_of_a_poisson_mean(ward):
    values = np.random.default_rng(2).poisson(20, 30)
    study = {"model": ward, "parameters": {"arrivals": {"between": [5, 80]}}, "series": counts(values, "admission")}
    mle = run(study, method="mle", seed=1, bootstrap=400).summary["mle"]
    assert mle["aic"] == pytest.approx(2 - 2 * mle["log_likelihood"])
    assert mle["bootstrap"]["failures"] == 0
    assert abs(mle["bootstrap"]["parameters"]["arrivals"]["sd"] / np.sqrt(values.mean() / 30) - 1) < 4 / np.sqrt(800)


@pytest.mark.slow
@pytest.mark.fitting
def test_a_prior_that_stays_and_one_in_conflict_are_marked(ward):
    parameters = {"arrivals": {"between": [4, 6]}, "cure": {"between": [0.05, 0.2]}}
    study = {"model": ward, "parameters": parameters, "series": counts([21, 18, 23, 19, 20, 22], "admission")}
    results = run(study, seed=1)
    marks = results.summary["posterior"]["parameters"]
    assert [(marks[name]["prior_only"], marks[name]["conflict"]) for name in parameters] == [
        (False, True),
        (True, False),
    ]
    assert not marks["cure"]["identifiable"]
    for words in ("say nothing of cure", "Prior and data conflict", "cure is just the prior", "priors did not expect"):
        assert words in " ".join(results.warnings)


def test_a_rate_at_its_bound_hides_no_ridge_and_gives_no_false_interval():
    """Early growth fixes beta − gamma alone, and these counts happen to put the peak at gamma = 0."""
    series = counts([8, 5, 6, 12, 8, 14, 11, 14, 10, 11, 22, 15, 22, 27], "infection")
    parameters = {"N": 10_000, "beta": WIDE, "gamma": WIDE, "I0": {"between": [2, 100]}}
    results = run({"model": "sir", "parameters": parameters, "series": series}, method="mle", seed=1)
    mle, held = (
        results.summary["mle"],
        maximum_likelihood({"model": "sir", "parameters": parameters | {"beta": 1}, "series": series}),
    )
    assert mle["at_bound"] == ["gamma"] and mle["log_likelihood"] - held.log_likelihood < 1.92
    assert (mle["parameters"]["beta"]["upper"] or np.inf) > 1
    assert "R0" not in mle["derived"] and "at the edge of what is possible" in " ".join(results.warnings)


def test_no_events_leave_room_for_some(ward):
    study = {"model": ward, "parameters": {"arrivals": WIDE}, "series": counts([0] * 10, "admission")}
    draws = run(study, method="mle", seed=1).tables["mle_draws"]["arrivals"]
    assert abs(np.mean(draws > 0.5 / 10) - 0.1587) < 4 * np.sqrt(0.134 / 2000) + 0.01  # √(2·drop) = 1, interpolated


def test_r_at_the_end_of_the_data_ignores_the_next_days_driver(outbreak):
    column = {"file": pd.DataFrame({"t": range(1, 53), "m": [1] * 50 + [0.1] * 2}), "time": "t", "value": "m"}
    results = run(
        {"model": "sir", "parameters": {"beta": "b * m", "b": WIDE, "m": column}, "series": outbreak},
        method="mle",
        seed=1,
    )
    last, before = results.tables["reproduction"]["median"].iloc[[-1, -2]]
    assert [before, results.summary["mle"]["derived"]["R_end"]["estimate"]] == pytest.approx([last] * 2, rel=0.02)


def test_the_data_alone_are_credited_with_neither_a_walk_nor_a_scatter_that_may_be_zero(ward):
    steady = counts([20, 21, 19, 20] * 5, "admission", noise="negative_binomial")
    walk = {"between": [5, 50], "varies": "random_walk", "every": 7}
    results = run({"model": ward, "parameters": {"arrivals": walk}, "series": steady}, method="mle", seed=1)
    said = results.tables["parameters"].set_index("parameter")["determined_by"]
    assert set(said.filter(like="arrivals")) == {"data and prior"}
    assert said["s_dispersion"] == "data, on one side"
