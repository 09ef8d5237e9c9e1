"""A definition stands in an objective, a limit and an outcome. Each is checked against an exact solution."""

import numpy as np
import pytest

from simulators import optimal_plan

MODEL = """
[parameters]
drain = 0
[definitions]
effort = "u^2"
level = "2 * X"
[states]
X = 1
[transitions]
push = { from = "X", rate = "u + drain * X" }
[controls]
u = { between = [-5, 5], baseline = 0 }
[objective]
minimize = "level^2 / 4 + effort"
horizon = 2
"""


def test_in_an_objective(write):
    assert optimal_plan(write("m.toml", MODEL)).objective == pytest.approx(np.tanh(2), rel=1e-6)  # by Riccati


def test_in_a_limit(write, epicalib):
    # X may not fall at all, so u is 0 and the cost is 1 for 2 time units.
    done = epicalib("control", write("m.toml", MODEL), "--limit", "level>=2", "--json")
    assert done.json["objective"] == pytest.approx(2, rel=1e-3)


def test_in_an_outcome(write, epicalib):
    done = epicalib("analyze", write("m.toml", MODEL), "--outcome", "final(level)", "--sweep", "drain=0.5,1", "--json")
    assert done.json["sweep"]["values"] == pytest.approx(2 * np.exp([-1, -2]))


def test_a_schedule_that_ends_early_is_said_to_start_at_zero(write, epicalib):
    done = epicalib("control", write("m.toml", MODEL), "--plan", write("plan.csv", "time,u\n0,0.2\n1,0.2\n"))
    assert "runs from t = 0 to t = 1," in done.err
