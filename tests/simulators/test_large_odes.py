"""Models that are solved in loops and vectors, against SciPy on the same equations in NumPy."""

import functools
import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from simulators import load_model
from simulators.errors import SolverError
from simulators.inputs import Curve, Draws
from simulators.ode import Solver

TIMES = np.linspace(0, 60, 7)
KNOTS, LOG_BETAS = np.array([0.0, 25, 60]), np.log([0.5, 0.2, 0.4])

pytestmark = pytest.mark.slow


def contacts_of(groups):
    return np.random.default_rng(groups).uniform(0.2, 2, (groups, groups)).round(3) / groups


def written_out(groups, sigma):
    """SEIR, with the states of a group side by side."""
    parameters = {"beta": 0.5, "sigma": sigma, "seed": 5.0}
    states, transitions = {}, {}
    for i, row in enumerate(contacts_of(groups)):
        parameters |= {f"N{i}": 1000.0 * (i + 1), f"gamma{i}": 0.1 + 0.01 * i}
        states |= {f"S{i}": f"N{i} - seed", f"E{i}": 0, f"I{i}": "seed", f"R{i}": 0}
        met = " + ".join(f"{weight} * I{j} / N{j}" for j, weight in enumerate(row))
        transitions[f"infection{i}"] = {"from": f"S{i}", "to": f"E{i}", "rate": f"beta * S{i} * ({met})"}
        transitions[f"onset{i}"] = {"from": f"E{i}", "to": f"I{i}", "rate": f"sigma * E{i}"}
        transitions[f"recovery{i}"] = {"from": f"I{i}", "to": f"R{i}", "rate": f"gamma{i} * I{i}"}
    return load_model({"parameters": parameters, "states": states, "transitions": transitions})


@functools.cache
def by_scipy(groups, sigma, seed=5.0, log_beta=LOG_BETAS[1]):
    """Return the states in the model's order, and then the first group's onsets."""
    log_betas = [LOG_BETAS[0], log_beta, LOG_BETAS[2]]
    contacts, sizes, gammas = contacts_of(groups), 1000.0 * np.arange(1, groups + 1), 0.1 + 0.01 * np.arange(groups)

    def slopes(t, columns):
        s, e, i, _ = columns[:-1].reshape(groups, 4).T
        infections = np.exp(np.interp(t, KNOTS, log_betas)) * s * (contacts @ (i / sizes))
        flows = [-infections, infections - sigma * e, sigma * e - gammas * i, gammas * i]
        return np.append(np.transpose(flows), sigma * e[0])

    start = np.append([[size - seed, 0, seed, 0] for size in sizes], 0)
    return solve_ivp(slopes, (0, 60), start, "LSODA", TIMES, rtol=1e-12, atol=1e-12).y.T


@pytest.mark.parametrize(("groups", "sigma"), [(7, 0.3), (18, 0.3), (9, 1e5)], ids=["7", "18", "stiff"])
@pytest.mark.parametrize("gradient_for", [None, ["sigma", "seed"]], ids=["for all", "for some"])
def test_the_path_and_the_gradient_are_scipys(groups, sigma, gradient_for):
    model = written_out(groups, sigma)
    options = {"curves": {"beta": Curve(KNOTS, LOG_BETAS, log=True)}, "counters": {"onsets": model.rates["onset0"]}}
    solver = Solver(model, TIMES, **options, gradient_for=gradient_for, most_steps=50_000)
    expected = by_scipy(groups, sigma)
    np.testing.assert_allclose(solver.solve(), expected, rtol=1e-7, atol=1e-9)

    weights = np.random.default_rng(0).normal(size=expected.shape)
    gradient = solver.gradient(weights)

    def slope(**moved):
        up, down = ({"sigma": sigma} | {name: move(step) for name, move in moved.items()} for step in (1e-4, -1e-4))
        return np.sum(weights * (by_scipy(groups, **up) - by_scipy(groups, **down))) / 2e-4

    assert gradient["seed"] == pytest.approx(slope(seed=lambda step: 5 + step), rel=1e-4)
    assert gradient["beta"][1] == pytest.approx(slope(log_beta=lambda step: LOG_BETAS[1] + step), rel=1e-4)
    assert gradient["sigma"] * sigma == pytest.approx(slope(sigma=lambda step: sigma * (1 + step)), rel=1e-4, abs=0.01)


def test_a_long_solve_in_vectors_outgrows_its_first_tape():
    model = written_out(7, 0.3)
    plain, weights = Solver(model, [0, 400]), np.random.default_rng(0).normal(size=(2, 28))
    difference = np.sum(weights * (plain.solve({"beta": 0.50001}) - plain.solve({"beta": 0.49999}))) / 2e-5
    in_vectors = Solver(model, [0, 400], gradient_for=["beta"])
    assert in_vectors.gradient(weights)["beta"] == pytest.approx(difference, rel=1e-5)


def test_many_draws_get_the_paths_and_the_warnings_of_one():
    content = written_out(7, 0.3).to_dict()
    for i in range(7):
        content["transitions"][f"waning{i}"] = {"from": f"R{i}", "to": f"S{i}", "rate": f"R{i} / 2000"}
    content["transitions"]["leak"] = {"from": "R0", "rate": "1e-8 * R0 * (t - 500)"}
    one, many = (Solver(load_model(content), [0, 3000], checked=True) for _ in range(2))
    paths = many.solve_draws(Draws({"beta": np.full(20, 0.5)}))
    assert many.forward_ivp.is_wide
    np.testing.assert_allclose(paths[-1], one.solve(), rtol=1e-6)
    negative, trough = one.warnings()
    assert "'leak' is below zero" in negative and "rebounds" in trough
    shares = [" in 100.0% of the draws", "typically "]
    assert [re.sub("|".join(shares), "", warning) for warning in many.warnings()] == [negative, trough]


def test_a_rate_that_is_no_number_stops_a_solve_in_vectors():
    solver = Solver(written_out(7, 0.3), TIMES, counters={"root": sp.sqrt(20 - sp.Symbol("t"))}, gradient_for=["beta"])
    with pytest.raises(SolverError, match="at t = 20"):
        solver.solve()
