"""What GillesPy2 does not check for itself. Its Python solver is used unless a test says otherwise."""

import itertools
import shutil

import numpy as np
import pytest
from scipy import stats

from simulators import InputError, load_model, simulate


@pytest.fixture(params=["python", pytest.param("c++", marks=pytest.mark.slow)])
def either_solver(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(shutil, "which", lambda _: None)


@pytest.fixture
def python_solver(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)


def leaving(rate, start=5, **more):
    return load_model({"states": {"X": start, "Y": 0}, "transitions": {"leave": {"from": "X", "rate": rate}, **more}})


def exported_rate(model):
    converted = model.to_gillespy2()
    constants = {name: float(parameter.expression) for name, parameter in converted.listOfParameters.items()}
    written = compile(converted.listOfReactions["r0"].propensity_function, "rate", "eval")
    return lambda x, y: eval(written, constants | {"x0": x, "x1": y})


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("X * Y / (X + Y)", lambda x, y: x * y / (x + y) if x + y else 0),
        ("min(3, X / Y)", lambda x, y: min(3, x / y) if y else 3),
        ("max(2, X / (X + Y) * 5)", lambda x, y: max(2, 5 * x / (x + y)) if x + y else 2),
        ("1 / (1 + exp(X - Y))", lambda x, y: np.exp(-np.logaddexp(0, x - y))),
        ("min(7, 2^X)", lambda x, y: min(7, 2**x)),
        ("1 / (1 + (20 / X)^2)", lambda x, y: x**2 / (x**2 + 400)),
        ("max(0, (X - Y)^0.5)", lambda x, y: max(0, x - y) ** 0.5),
        ("X - Y", lambda x, y: max(0, x - y)),
    ],
)
def test_an_exported_rate_has_a_value_at_every_state(rate, expected):
    written = exported_rate(load_model({"states": {"X": 0, "Y": 0}, "transitions": {"a": {"to": "X", "rate": rate}}}))
    for x, y in itertools.product((0, 1, 20, 5000), repeat=2):
        assert written(x, y) == pytest.approx(expected(x, y), rel=1e-12, abs=1e-20), (x, y)


def test_the_export_takes_nobody_from_a_state_with_too_few():
    written = exported_rate(
        load_model({"states": {"X": 9, "Y": 0}, "transitions": {"a": {"from": {"X": 2, "Y": 1}, "rate": "4 * Y"}}})
    )
    assert [written(x, 3) for x in (0, 1, 2, 9)] == [0, 0, 12, 12]


def test_the_export_ends_when_the_population_does():
    import gillespy2

    path = gillespy2.NumPySSASolver(leaving("X^2 / (X + Y)").to_gillespy2()).run(t=99, increment=99, seed=1, timeout=20)
    assert (path[0].rc, path["x0"][-1]) == (0, 0)


@pytest.mark.parametrize("rate", ["X^40 / (1 + X^40)", "exp(X) / (exp(X) + exp(Y))", "X^X"])
def test_what_could_overflow_is_refused(rate):
    with pytest.raises(InputError, match=r"(?s)'leave' .* GillesPy2.*method=.ssa"):
        leaving(rate, arrive={"to": "X", "rate": 1}).to_gillespy2()


@pytest.mark.parametrize("rate", ["X^2 / (X + Y)", "X - 2.5"])
def test_a_rate_that_ours_stops_at_stops_it_too(rate, python_solver):
    with pytest.raises(InputError, match="the rate of 'leave' is negative or not a number in run 1"):
        simulate(leaving(rate), 1000, 1000, method="gillespy2", seed=1)


def test_an_event_from_an_empty_state_is_caught_between_rows(either_solver):
    """By the last row X has long been filled, but at first there is nobody to take."""
    growth = {"arrive": {"to": "Y", "rate": "1"}, "refill": {"to": "X", "rate": "max(0, Y - 20)"}}
    with pytest.raises(InputError, match=r"'leave' would take from a state that has too few, in run 1, .* X = 0"):
        simulate(leaving("2", start=0, **growth), 100, 100, method="gillespy2", seed=1)


def test_guarded_rates_give_the_exact_distribution(python_solver):
    """While Y is 0 the logistic is 1, so each of 10 people stays for an exponential time."""
    model = leaving("max(0, X^2 / (X + Y)) / (1 + exp(300 * (X - 9) - 1000 + 2000 * Y))", start=10)
    left = simulate(model, 2, 2, method="gillespy2", runs=300, seed=1).states[:, -1, 0]
    chance = np.exp(-2)
    assert left.mean() == pytest.approx(10 * chance, abs=4 * np.sqrt(10 * chance * (1 - chance) / 300))
    exact = stats.binom(10, chance)
    expected = 300 * np.append(exact.pmf(range(4)), exact.sf(3))
    assert stats.chisquare(np.bincount(np.minimum(left, 4), minlength=5), expected).pvalue > 1e-4
