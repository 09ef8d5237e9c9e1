"""Finding a plan and checking it: nothing is called optimal until a second solver agrees."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simulators.bands import plotting_times
from simulators.control.hamiltonian import Sweeper
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes, Sides, path_warnings, warnings_under
from simulators.control.problem import ControlProblem
from simulators.control.refinement import AGREEMENT, Candidate
from simulators.control.search import search
from simulators.control.second_opinion import Lsoda
from simulators.errors import InputError, SolverError, suggest
from simulators.language.model_file import ModelSource, load_model
from simulators.schedules import Schedule

METHODS = ("auto", "sweep", "direct")

_CHECK_TIMES = 2001
_MOST_RESIDUAL = 1e-3


@dataclass(frozen=True)
class Plan:
    """A schedule, and its outcomes by an independent solver. It is optimal, locally, only if ``converged``.

    Attributes
    ----------
    method
        The one that found it.
    residual
        How much the Hamiltonian could still gain over the horizon, as a share of the objective's size. Pontryagin's
        conditions make it zero. None where they do not apply: a held plan, or a binding budget or limit on states.
    chance
        With many draws, the share of them in which the limits are to hold.
    path_warnings
        Those of the ``warnings`` that are about the states and rates under this schedule.
    """

    problem: ControlProblem
    schedule: Schedule
    outcomes: Outcomes
    baseline_outcomes: Outcomes
    converged: bool
    method: str
    residual: float | None
    warnings: tuple[str, ...] = ()
    chance: float = 1.0
    path_warnings: tuple[str, ...] = ()

    @property
    def objective(self) -> float:
        return float(self.outcomes.objective.mean())

    @property
    def baseline(self) -> float:
        """The objective with every control at its baseline."""
        return float(self.baseline_outcomes.objective.mean())

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """Each limit's two sides where it comes closest to being passed, and by what share it is passed there.

        Of many draws, this takes the one that just decides the ``chance``; and for a budget, their mean.
        """
        found, budgets = {}, {budget.text for budget in self.problem.budgets}
        for text, sides in self.outcomes.sides.items():
            if text in budgets:
                sides = Sides(*(own.mean(axis=0, keepdims=True) for own in (sides.smaller, sides.larger, sides.size)))
            draw = np.argsort(sides.excess.max(axis=1))[math.ceil(self.chance * len(sides.size) - 1e-9) - 1]
            worst = sides.excess[draw].argmax()
            found[text] = {
                "smaller": float(sides.smaller[draw, worst]),
                "larger": float(sides.larger[draw, worst]),
                "time": float(self.outcomes.times[-1 if text in budgets else worst]),
                "violation": max(float(sides.excess[draw, worst]), 0.0),
            }
        return found

    def controls_table(self) -> pd.DataFrame:
        """Return ``time`` and every control, at the corners of the schedule. A time stands twice at a jump."""
        held = {name: control.baseline for name, control in self.problem.model.controls.items()}
        table = pd.DataFrame(held | dict(self.schedule.controls), index=pd.Index(self.schedule.times, name="time"))
        return table.reset_index(allow_duplicates=True)


def optimal_plan(
    model: ModelSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    values: Mapping[str, float] | None = None,
    start: float = 0.0,
    method: str = "auto",
    hold: float | None = None,
) -> Plan:
    """Optimise the model's objective.

    Parameters
    ----------
    horizon
        The plan's length, by default the objective's own.
    only
        The controls that may move. The others stay at their baselines, and their cost still counts.
    values
        Other numbers for parameters, initial states or baselines.
    start
        The time at which the model's initial state holds.
    method
        ``"sweep"``, ``"direct"``, or ``"auto"``, which picks the one that suits and falls back on the other.
    hold
        Let the controls change only this often.

    Returns
    -------
    Plan
        Check ``converged``: a plan that failed its checks is returned too.
    """
    return solve(ControlProblem.of(load_model(model).with_values(values), horizon, only, start, hold), method)


def solve(
    problem: ControlProblem, method: str = "auto", guesses: Sequence[Schedule] = (), check_baseline: bool = True
) -> Plan:
    """``guesses`` are plans that the result must be as good as, beside the constant efforts."""
    if method not in METHODS:
        raise InputError.at("--method", f"{method!r} is not a method.", suggest(method, METHODS))
    times = np.union1d(
        np.linspace(problem.start, problem.end, _CHECK_TIMES), plotting_times(problem.start, problem.end)
    )
    baseline = Candidate.played(problem, problem.constant(), times)
    if not np.isfinite(baseline.cost):
        raise InputError.at(problem.model.file, "the objective is not a number at the baseline.", "Check its terms.")
    found, used = search(problem, method, guesses) if problem.free else (baseline, "none")
    plan = _checked(problem, found, baseline, used, np.union1d(times, found.outcomes.times))
    planned = path_warnings(problem, plan.schedule, times)
    warnings = [*plan.warnings, *planned]
    if check_baseline:
        warnings += warnings_under("the baseline", path_warnings(problem, problem.constant(), times), planned)
    return replace(plan, warnings=tuple(warnings), path_warnings=tuple(planned))


def _checked(problem: ControlProblem, found: Candidate, baseline: Candidate, method: str, times: np.ndarray) -> Plan:
    trouble = found.trouble
    try:
        again = Candidate.played(problem, found.schedule, times, engine=Lsoda)
    except SolverError as error:
        again, trouble = Candidate.played(problem, found.schedule, times), trouble or error.problems[0].cause[:-1]
    size = again.outcomes.objective_size[0] + 1e-4 * baseline.outcomes.objective_size[0]
    if not abs(again.cost - found.cost) <= 5 * AGREEMENT * size + 1e-12:
        trouble = trouble or f"a second solver finds an objective that differs by {abs(again.cost - found.cost):.2g}"
    residual, broken = _residual(problem, again, size or 1.0), again.outcomes.broken_limits()
    if residual is not None and not residual <= _MOST_RESIDUAL:
        trouble = trouble or f"it misses Pontryagin's conditions by {residual:.2g}"
    plan = Plan(problem, found.schedule, again.outcomes, baseline.outcomes, not (trouble or broken), method, residual)
    warnings = [f"The plan is not known to be optimal: {trouble}."] if trouble else []
    for text in broken:
        limit = plan.limits[text]
        opening = "No plan was found that meets" if trouble or not problem.free else "No plan can meet"
        from_the_start = limit["time"] == problem.start and plan.outcomes.sides[text].smaller.shape[1] > 1
        warnings.append(
            f"{opening} the limit {text}. The nearest has {limit['smaller']:.6g} against {limit['larger']:.6g}, at "
            f"t = {limit['time']:.4g}. "
            + (
                "It is broken from the start: relax it."
                if from_the_start
                else "Relax the limit that far, or widen the controls' bounds."
            )
        )
    return replace(plan, warnings=tuple(warnings))


def _residual(problem: ControlProblem, found: Candidate, size: float) -> float | None:
    priced = [*problem.budgets, *filter(problem.on_states, problem.limits)]
    binding = any(found.outcomes.excess[limit.text][0] > -10 * LIMIT_TOLERANCE for limit in priced)
    if binding or problem.objective.hold or not problem.free or found.outcomes.broken_limits():
        return None
    # On a finer mesh, so that what the plan's own mesh could not express shows too.
    mesh = Mesh(problem, np.union1d(found.schedule.times, Mesh.first(problem).times), None).split()
    sweeper, levels = Sweeper(mesh), mesh.levels(found.schedule)
    forward = sweeper.forward(levels)
    return sweeper.control_law(levels, forward, sweeper.backward(forward), size)[1]
