"""Finding a plan and checking it: nothing is called optimal until a second solver agrees."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from simulators.control.aims import EVEN_CHANCE, Aims
from simulators.control.evaluation import evaluate_policy
from simulators.control.hamiltonian import pontryagin_residual
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes
from simulators.control.path_warnings import path_warnings, warnings_under
from simulators.control.priorities import Rule, priority_rules
from simulators.control.problem import ControlProblem
from simulators.control.refinement import AGREEMENT, Candidate
from simulators.control.search import search
from simulators.control.search_by_shooting import MOST_RESIDUAL
from simulators.control.second_opinion import Lsoda
from simulators.control.sizes import check_size
from simulators.errors import InputError, SolverError, suggest
from simulators.inputs import Draws
from simulators.language.model_file import ModelSource, load_model
from simulators.risks import Risk
from simulators.schedules import Schedule

METHODS = ("auto", "sweep", "direct", "shooting")

_CHECK_TIMES = 2001


@dataclass(frozen=True)
class Plan:
    """A schedule, and its outcomes by an independent solver. It is optimal, locally, only if ``converged``.

    Attributes
    ----------
    method
        The one that found it.
    residual
        How much the Hamiltonian could still gain over the horizon, as a share of the objective's size. Pontryagin's
        conditions make it zero. Only shooting has one for a held plan, or for a binding budget or limit on states.
    chance
        With many draws, the share of them in which the limits are to hold.
    path_warnings
        Those of the ``warnings`` that are about the states and rates under this schedule.
    rules
        Simple ways to give out a supply that the levels share, which the plan was made to beat.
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
    rules: Mapping[str, Rule] = field(default_factory=dict)

    @property
    def objective(self) -> float:
        """The objective under the plan. With many draws, it is their mean."""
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
        limits, budget_ends = {}, {budget.text: self.problem.budget_end(budget) for budget in self.problem.budgets}
        for text, sides in self.outcomes.sides.items():
            if text in budget_ends:
                sides = sides.mean()
            draw = np.argsort(sides.excess.max(axis=1))[math.ceil(self.chance * len(sides.size) - 1e-9) - 1]
            worst = sides.excess[draw].argmax()
            limits[text] = {
                "smaller": float(sides.smaller[draw, worst]),
                "larger": float(sides.larger[draw, worst]),
                "time": float(budget_ends.get(text, self.outcomes.times[worst])),
                "violation": max(float(sides.excess[draw, worst]), 0.0),
            }
        return limits

    @property
    def rule_schedules(self) -> dict[str, Schedule]:
        return {key: rule.schedule for key, rule in self.rules.items()}

    def controls_table(self) -> pd.DataFrame:
        """Return ``time`` and every control, at the corners over the horizon. A time stands twice at a jump."""
        schedule = self.schedule.until(self.problem.end)
        held = {name: control.baseline for name, control in self.problem.model.controls.items()}
        table = pd.DataFrame(held | dict(schedule.controls), index=pd.Index(schedule.times, name="time"))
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
    after: float | None = None,
) -> Plan:
    """Find the schedule of controls that is best by the model's objective, at given values of its parameters.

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
        ``"sweep"``, ``"direct"``, ``"shooting"``, or ``"auto"``, which picks the one that suits.
    hold
        Let the controls change only this often.
    after
        Count the objective for this long after the horizon too, with the controls at their baselines.

    Returns
    -------
    Plan
        Check ``converged``: a plan that failed its checks is returned too.
    """
    return solve(ControlProblem.of(load_model(model).with_values(values), horizon, only, start, hold, after), method)


def solve(
    problem: ControlProblem, method: str = "auto", guesses: Sequence[Schedule] = (), check_baseline: bool = True
) -> Plan:
    """``guesses`` are plans that the result must be as good as, beside the constant efforts."""
    if method not in METHODS:
        raise InputError.at("method", f"{method!r} is not a method.", suggest(method, METHODS))
    check_size(problem, method)
    times = np.array([np.linspace(first, last, _CHECK_TIMES) for first, last in itertools.pairwise(problem.milestones)])
    times = np.union1d(times, problem.plotting_times)
    baseline = evaluate_policy(problem, problem.constant(), times)
    check_baseline_objective(problem, baseline)
    rules: dict[str, Rule] = {}
    if problem.free:
        best, method_used, rules = _best_beside_rules(problem, method, guesses, baseline)
    else:
        best, method_used = Candidate.of(problem, problem.constant(), baseline), "none"
    plan = _checked(problem, best, baseline, method_used, np.union1d(times, best.score.times))
    planned = path_warnings(problem, plan.schedule, times)
    warnings = [*plan.warnings, *planned]
    if check_baseline:
        warnings += warnings_under("the baseline", path_warnings(problem, problem.constant(), times), planned)
    return replace(plan, warnings=tuple(warnings), path_warnings=tuple(planned), rules=rules)


def _best_beside_rules(
    problem: ControlProblem, method: str, guesses: Sequence[Schedule], baseline: Outcomes
) -> tuple[Candidate, str, dict[str, Rule]]:
    """Search from the simple rules too. To be fair, they are then given the plan's other measures."""
    aims = Aims.of(problem, Draws(), Risk(), EVEN_CHANCE, baseline)
    rules = priority_rules(problem, Draws(), aims)
    best, method_used = search(problem, method, [*guesses, *(rule.schedule for rule in rules.values())], aims)
    if rules and problem.shared != problem.free:
        rules = priority_rules(problem, Draws(), aims, best.schedule)
        for rule in rules.values():
            rival = Candidate.of(problem, rule.schedule, evaluate_policy(problem, rule.schedule, baseline.times))
            if (rival.violation, rival.cost + AGREEMENT * best.score.objective_size[0]) < best.rank:
                best, method_used = search(problem, method, [best.schedule, rule.schedule], aims)
    return best, method_used, rules


def check_baseline_objective(problem: ControlProblem, baseline: Outcomes) -> None:
    if not np.isfinite(baseline.objective).all():
        raise InputError.at(problem.model.file, "the objective is not a number at the baseline.", "Check its terms.")


def _checked(problem: ControlProblem, best: Candidate, baseline: Outcomes, method: str, times: np.ndarray) -> Plan:
    """Solve the plan again by LSODA, and test it against Pontryagin's conditions and its limits."""
    failures = [best.failure] if best.failure else []
    try:
        second = evaluate_policy(problem, best.schedule, times, solver_class=Lsoda)
    except SolverError as error:
        second = evaluate_policy(problem, best.schedule, times)
        failures.append(error.problems[0].cause.removesuffix("."))
    size = second.objective_size[0] + 1e-4 * baseline.objective_size[0]
    disagreement = abs(second.objective[0] - best.score.objective[0])
    if not disagreement <= 5 * AGREEMENT * size + 1e-12:
        failures.append(f"a second solver finds an objective that differs by {disagreement:.2g}")
    residual = best.residual if method == "shooting" else _residual(problem, best.schedule, second, size or 1.0)
    if residual is not None and not residual <= MOST_RESIDUAL:
        failures.append(f"it misses Pontryagin's conditions by {residual:.2g}")

    broken = second.broken_limits()
    converged = not (failures or broken)
    plan = Plan(problem, best.schedule, second, baseline, converged, method, residual)
    warnings = []
    if failures:
        warnings.append(f"The plan is not known to be optimal: {failures[0]}.")
    for text in broken:
        warnings.append(_broken_limit_warning(plan, text, is_nearest=bool(problem.free) and not failures))
    return replace(plan, warnings=tuple(warnings))


def _broken_limit_warning(plan: Plan, text: str, is_nearest: bool) -> str:
    """``is_nearest`` says that a search showed that no plan comes nearer to the limit."""
    limit = plan.limits[text]
    opening = "No plan can meet" if is_nearest else "No plan was found that meets"
    is_budget = plan.outcomes.sides[text].smaller.shape[1] == 1
    if limit["time"] == plan.problem.start and not is_budget:
        remedy = "It is broken from the start: relax it."
    else:
        remedy = "Relax the limit that far, or widen the controls' bounds."
    return (
        f"{opening} the limit {text}. The nearest has {limit['smaller']:.6g} against {limit['larger']:.6g}, at "
        f"t = {limit['time']:.4g}. {remedy}"
    )


def _residual(problem: ControlProblem, schedule: Schedule, outcomes: Outcomes, size: float) -> float | None:
    excess = outcomes.excess
    needing_multipliers = [*problem.budgets, *problem.state_limits]
    binding = any(excess[limit.text][0] > -10 * LIMIT_TOLERANCE for limit in needing_multipliers)
    if binding or problem.objective.hold or not problem.free or outcomes.broken_limits():
        return None
    # On a finer mesh, so that what the plan's own mesh could not express shows too.
    mesh = Mesh(problem, np.union1d(schedule.times, Mesh.first(problem).times), None).split()
    return pontryagin_residual(mesh, mesh.levels(schedule), size)
