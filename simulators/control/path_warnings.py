"""What is wrong with the states and rates under a policy. Searches evaluate too often to check each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import NDArray

from simulators.control.evaluation import TOLERANCE
from simulators.control.problem import ControlProblem
from simulators.inputs import Draws
from simulators.ode import Solver
from simulators.schedules import Schedule


def path_warnings(problem: ControlProblem, schedule: Schedule, times: NDArray, draws: Draws | None = None) -> list[str]:
    if draws is None:
        draws = Draws()
    curves = {**draws.curves, **problem.played(schedule).curves()}
    solver = Solver(problem.model, times, curves=curves, free=draws.values, tolerance=TOLERANCE, checked=True)
    solver.solve_draws(replace(draws, curves=curves), lenient=True)  # a rule has a schedule for each draw
    return solver.warnings()


def warnings_under(policy: str, warnings: Sequence[str], already_given: Sequence[str] = ()) -> list[str]:
    """Say which policy, other than the plan, some warnings are about."""
    return [f"Under {policy}: {warning}" for warning in warnings if warning not in already_given]
