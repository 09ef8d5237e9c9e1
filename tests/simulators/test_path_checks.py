"""Deep troughs, and the warnings that every command gives of a path."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from simulators import Draws, Solver, load_model, optimal_plan, simulate

REBOUND = "falls far below one person and then rebounds"


def sirs(**values):
    """An imported trickle and a second campaign are there to be switched on, so that one compiled model serves."""
    return load_model(
        {
            "parameters": {"beta": 500, "gamma": 50, "mu": 0.0125, "N": 1e6, "I0": 1, "imports": 0},
            "states": {"S": "N - I0", "I": "I0", "R": 0},
            "transitions": {
                "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N + imports * S / N"},
                "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
                "waning": {"from": "R", "to": "S", "rate": "mu * R"},
            },
        }
    ).with_values(values)


def in_logarithms(times, beta=500, gamma=50):
    """Return S and log I."""

    def slopes(_, y):
        infected = np.exp(min(y[1], 20))
        return [0.0125 * (1e6 - y[0] - infected) - beta * y[0] * infected / 1e6, beta * y[0] / 1e6 - gamma]

    return solve_ivp(slopes, (0, times[-1]), [1e6 - 1, 0], "DOP853", times, rtol=1e-11, atol=1e-9, max_step=0.05).y


def test_the_deep_trough_is_solved_and_warned_of(case, epicalib):
    case("deep_trough")
    done = epicalib("simulate sirs.toml --until 100 -o o.csv")
    path = pd.read_csv("o.csv").set_index("time")
    assert path.loc[15, "S"] == pytest.approx(170_064, abs=0.5)
    susceptible, log_infected = in_logarithms(np.arange(101.0))
    np.testing.assert_allclose(path["S"], susceptible, rtol=1e-5)
    np.testing.assert_allclose(np.log(path["I"]), log_infected, atol=1e-4)
    assert done.status == 0 and f"I {REBOUND}" in done.err


def test_a_far_deeper_trough_is_found_between_two_rows():
    simulation = simulate(sirs(beta=1500, gamma=150), 18, 18)
    susceptible, log_infected = in_logarithms(np.linspace(0, 18, 1801), 1500, 150)
    assert simulation.states[0, -1, 0] == pytest.approx(susceptible[-1], rel=1e-6)
    (warning,) = simulation.warnings
    assert np.log(float(re.search(r"to (\S+) at", warning)[1])) == pytest.approx(log_infected.min(), abs=0.1)


def test_a_stiff_model_follows_the_trough_with_its_gradient():
    """A latent period of 1e-9 changes the path by about a millionth."""
    model = sirs().to_dict()
    model["states"]["E"] = 0
    model["transitions"]["infection"]["to"] = "E"
    model["transitions"]["onset"] = {"from": "E", "to": "I", "rate": "1e9 * E"}
    solver = Solver(load_model(model), [0, 18], tolerance=1e-7, most_steps=50_000, checked=True)
    assert solver.solve()[-1, 0] == pytest.approx(in_logarithms([18])[0, 0], rel=1e-4)
    assert REBOUND in solver.warnings()[0]
    ahead, behind = (in_logarithms([18], beta=500 + step)[0, 0] for step in (0.05, -0.05))
    assert solver.gradient([[0] * 4, [1, 0, 0, 0]])["beta"] == pytest.approx((ahead - behind) / 0.1, rel=1e-2)


def test_a_plan_and_its_second_solver_follow_the_trough():
    """The plan's numbers are the second solver's. Nothing moves here, so they are those of the path itself."""
    model = sirs().to_dict() | {"controls": {"u": {"between": [0, 1]}}}
    plan = optimal_plan(model | {"objective": {"minimize": "I + u^2", "horizon": 18}}, only=[])
    assert plan.outcomes.states["S"][0, -1] == pytest.approx(in_logarithms([18])[0, 0], rel=1e-6)
    assert plan.converged and REBOUND in plan.warnings[0]


def test_a_trough_beyond_the_smallest_float_is_not_passed_off_as_solved():
    model = sirs(beta=5000, gamma=500)
    assert "cannot follow it" in simulate(model, 30).warnings[0]
    assert "cannot follow it" in simulate(model.with_values({"N": 1, "I0": 1e-6}), 15).warnings[0]
    assert simulate(model, 5).warnings == ()


@pytest.mark.parametrize(
    ("values", "until"),
    [
        ({"N": 1, "I0": 1e-6}, 100),  # proportions
        ({"I0": 1e-9}, 1),  # a small seed, which only rises
        ({"I0": 0, "imports": 1e-6}, 1),  # empty at the start
        ({}, 15),  # no rebound yet
        ({"mu": 0}, 1e7),  # decays for ever
        ({"imports": 10}, 100),  # I is below 0.01, but a person arrives every year
    ],
)
def test_no_rebound_is_told_of_where_there_is_none(values, until):
    assert simulate(sirs(**values), until, until / 10).warnings == ()


def test_an_infection_that_vanishes_and_is_brought_back_is_no_fault():
    """I passes 1e-300 by t = 2. Visitors come for a while from t = 12, and start a second epidemic."""
    model = sirs(beta=5000, gamma=500).to_dict()
    model["states"]["E"] = 0
    model["transitions"]["infection"]["to"] = "E"
    model["transitions"]["onset"] = {"from": "E", "to": "I", "rate": "5000 * E"}
    model["transitions"]["visit"] = {"to": "E", "rate": "1e6 * max(0, min(t - 12, 12.01 - t))"}
    simulation = simulate(model, 12.2, 0.1)
    assert simulation.states[0, -1, 0] < 1e5 < simulation.states[0, -4, 0]  # it takes S below N / R0
    assert simulation.warnings == ()


def test_the_ode_beside_random_paths_is_checked():
    simulation = simulate(sirs(N=1000), 30, 30, method="ssa", seed=1)
    assert simulation.warnings == () and REBOUND in simulation.band_warnings()[0]


def test_the_share_of_draws_with_a_trough_is_told():
    draws = Draws({"mu": np.array([0.0125, 0, 0, 0])})
    (warning,) = simulate(sirs(), 30, runs=4, draws=draws).warnings
    assert f"{REBOUND} in 25.0% of the draws" in warning


def drained(rate, inflow="0"):
    transitions = {"out": {"from": "X", "to": "Y", "rate": rate}, "in": {"to": "X", "rate": inflow}}
    return load_model({"states": {"X": 100, "Y": 0}, "transitions": transitions})


@pytest.mark.parametrize(
    ("rate", "inflow", "last"),
    [("1e6 * X", "0", 0), ("X^0.5", "0", 0), ("5 * X", "100 * max(0, t - 60)", 20 * 40 - 4)],
)
def test_a_state_that_empties_or_fills_again_does_not_stall_the_solver(rate, inflow, last):
    solver = Solver(drained(rate, inflow), [0, 100], most_steps=30_000, checked=True)
    assert solver.solve()[-1, 0] == pytest.approx(last, rel=1e-8, abs=1e-12)
    assert solver.warnings() == []


def test_a_state_and_a_rate_that_are_below_zero_only_between_two_rows_are_told_of():
    """X = 100 − 300·sin(t), and the rate 300·cos(t) is negative from π/2 to 3π/2."""
    state, rate = simulate(drained("300 * cos(t)"), 2 * np.pi, 10).warnings[::2]
    assert state.startswith("The state X is below zero, first at t = 0.39")
    assert rate.startswith("The rate of 'out' is below zero, first at t = 1.")
