import numpy as np
import pytest

from estimation import InputError, load_study
from estimation.parameters.priors import Prior


def test_all_mistakes_are_listed_with_their_lines_and_nearest_names(write):
    write("flu.csv", "date,in_bed\n1978-01-22,3\n")
    write(
        "s.toml",
        """model = "sir"
strat = 1978-01-22
[parameters]
gama = { between = [0.1, 1] }
beta = { prior = "LogNormol", mu = 0 }
[series.a]
file = "flu.csv"
time = "date"
value = "inbed"
measures = "infections"
noise = "poison"
[series.b]
file = "flue.csv"
time = "date"
measures = "infection"
""",
    )
    with pytest.raises(InputError) as raised:
        load_study("s.toml")
    remedies = {problem.place.split(" (")[0]: problem.remedy for problem in raised.value.problems}
    nearest = {2: "start", 4: "gamma", 5: "LogNormal", 9: "in_bed", 10: "infection", 11: "poisson", 13: "flu.csv"}
    for line, name in nearest.items():
        assert f"Did you mean '{name}'" in remedies[f"s.toml, line {line}"]


def test_a_mistake_in_a_studys_own_model_is_placed_in_the_study(write, epicalib):
    write("s.toml", '[model.states]\nX = 1\n[model.transitions]\nleave = { from = "X", rate = "k * X" }\n')
    assert "s.toml, line 4 (model.transitions.leave.rate): 'k' is neither" in epicalib("check s.toml").err


def test_a_tie_may_use_new_names(write):
    parameters = {"beta": "R0 * gamma", "R0": {"between": [1, 4]}, "gamma": 0.25}
    series = {"file": write("d.csv", "t,n\n1,2\n"), "time": "t", "value": "n", "measures": "I"}
    study = load_study({"model": "sir", "parameters": parameters, "series": {"s": series}})
    assert study.estimated == ["R0"]
    assert str(study.model.definitions["beta"]) == "R0*gamma"


def test_set_fixes_an_estimated_parameter():
    study = load_study("boarding_school", {"gamma": 0.5})
    assert (study.estimated, study.model.inputs["gamma"]) == (["beta"], 0.5)


def test_between_is_the_central_95_percent():
    np.testing.assert_allclose(Prior.between(0.1, 3).distribution.ppf([0.025, 0.975]), [0.1, 3])


@pytest.mark.parametrize(("source", "message"), [("sir", "this is a model"), ("porto_allegre", "'porto_alegre'")])
def test_a_wrong_name_says_what_was_meant(source, message):
    with pytest.raises(InputError, match=message):
        load_study(source)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Normal", {"mu": -3, "sigma": 2}),
        ("TruncatedNormal", {"mu": 0.4, "sigma": 0.5, "lower": 0, "upper": 3}),
        ("TruncatedNormal", {"lower": 12}),
        ("HalfNormal", {"sigma": 4}),
        ("HalfNormal", {"tau": 4}),
        ("LogNormal", {"mu": 1, "sigma": 2}),
        ("Uniform", {"lower": 2, "upper": 7}),
        ("Exponential", {"lam": 5}),
        ("Exponential", {"scale": 5}),
    ],
)
def test_a_priors_median_and_support_are_scipys(name, arguments):
    prior = Prior(name, arguments)
    assert (prior.median, *prior.support) == pytest.approx(
        (prior.distribution.in_scipy.median(), *prior.distribution.in_scipy.support())
    )
