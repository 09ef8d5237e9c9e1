"""Finding a plan over many draws, and checking it on fresh ones and by a second solver."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simulators.control.aims import Aims
from simulators.control.evaluation import evaluate_policy
from simulators.control.mesh import reporting_times
from simulators.control.outcomes import Outcomes, SearchResult
from simulators.control.path_warnings import path_warnings
from simulators.control.planning import Plan, check_baseline_objective, solve
from simulators.control.priorities import priority_rules
from simulators.control.problem import ControlProblem
from simulators.control.search_by_shooting import SearchByShooting
from simulators.control.search_over_draws import SearchOverDraws
from simulators.control.second_opinion import Lsoda
from simulators.control.sizes import check_size, suits_shooting
from simulators.errors import InputError, SolverError, listed
from simulators.inputs import Draws
from simulators.risks import Risk
from simulators.schedules import Schedule


class PlannerOverDraws:
    """Optimises on ``draws``, and evaluates on ``fresh`` ones; without those, on the same.

    ``error`` is how far, in standard deviations of one draw, a mean over the fresh draws may lie from the aim.
    ``is_random`` says whether one schedule has many outcomes.
    """

    def __init__(self, problem: ControlProblem, draws: Draws, fresh: Draws | None, risk: Risk, chance: float) -> None:
        check_size(problem)
        self.problem, self.draws = problem, draws
        self.fresh = draws if fresh is None else fresh
        if self.fresh.columns.keys() != draws.columns.keys():
            raise InputError.at("fresh", "these draws are of other inputs than 'draws'.", "Give both the same names.")
        pooled = [np.concatenate([column, self.fresh.columns[name]]) for name, column in draws.columns.items()]
        self.draws_differ = any(np.ptp(column, axis=0).any() for column in pooled)
        self.is_random = self.draws_differ
        self.is_sampled = fresh is not None and self.draws_differ
        self.error = 3 * math.sqrt(1 / len(draws) + 1 / len(self.fresh)) if self.is_sampled else 0.0
        self.times = reporting_times(problem)
        self.baseline = self.evaluate(problem.constant())
        check_baseline_objective(problem, self.baseline)
        self.aims = Aims.of(problem, draws, risk, chance, self.baseline)

    def evaluate(self, schedule: Schedule) -> Outcomes:
        return self.evaluate_ode(schedule)

    def evaluate_ode(self, schedule: Schedule) -> Outcomes:
        return evaluate_policy(self.problem, schedule, self.times, self.fresh)

    def path_warnings(self, schedule: Schedule) -> list[str]:
        return path_warnings(self.problem, schedule, self.times, self.fresh)

    def plan(
        self, free: tuple[str, ...], guesses: Sequence[Schedule], with_mean: bool = False
    ) -> tuple[Plan, dict[str, Schedule]]:
        """Return the plan that moves these controls, and the simpler schedules that it was made to beat."""
        problem, simpler = replace(self.problem, free=free), {}
        search_class = SearchByShooting if suits_shooting(problem, over_draws=True) else SearchOverDraws
        if free:
            search = search_class(problem, self.draws, self._aims_with_margin(), self.is_sampled)
            simpler["constant"] = search.best_constant().schedule
        if not (self.is_random or self.draws.curves):
            plan = solve(problem, guesses=[guess for guess in guesses if guess.controls], check_baseline=False)
            return replace(plan, chance=self.aims.chance), simpler
        if not free:
            return self._checked(problem, SearchResult(problem.constant(), 0.0, 0.0)), simpler
        rules = priority_rules(problem, self.draws, search.aims)
        by_rule = [rule.schedule for rule in rules.values()]
        if with_mean and self.draws_differ:
            for_mean = search_class(problem, self.draws.mean(), self.aims, self.is_sampled)
            simpler["mean"] = for_mean.best(by_rule).schedule
        best = search.best([*simpler.values(), *by_rule, *guesses])
        if self.is_sampled and 0 < best.violation < 0.5:  # it may be only the margin that is out of reach
            best = search_class(problem, self.draws, self.aims, self.is_sampled).best([best.schedule])
        plan = self._checked(problem, best)
        if rules and problem.shared != problem.free:  # to be fair, a rule gets the plan's other measures
            rules = priority_rules(problem, self.draws, search.aims, plan.schedule)
        return replace(plan, rules=rules), simpler

    def _aims_with_margin(self) -> Aims:
        """A plan fits its own draws a little too well, so ask one standard error more of a sample."""
        if not self.is_sampled:
            return self.aims
        chance = self.aims.chance
        standard_error = math.sqrt(chance * (1 - chance) / len(self.draws if self.draws_differ else self.fresh))
        return replace(self.aims, chance=chance + min(standard_error, 0.9 * (1 - chance)))

    def _checked(self, problem: ControlProblem, best: SearchResult) -> Plan:
        outcomes = self.evaluate(best.schedule) if problem.free else self.baseline
        failure = best.failure or self._disagreement(best.schedule, outcomes)
        is_broken = bool(self.aims.broken(outcomes, self.error))
        is_unreachable = best.violation > 0 or (is_broken and not problem.free)
        converged = not (failure or is_broken or is_unreachable)
        plan = Plan(problem, best.schedule, outcomes, self.baseline, converged, "draws", None, chance=self.aims.chance)
        warnings = []
        if failure:
            warnings.append(f"The plan is not known to be optimal: {failure}.")
        if is_unreachable or is_broken:
            warnings.append(self._missed_limits_warning(plan, is_unreachable))
        planned = self.path_warnings(best.schedule)
        return replace(plan, warnings=(*warnings, *planned), path_warnings=tuple(planned))

    def _missed_limits_warning(self, plan: Plan, is_unreachable: bool) -> str:
        texts = self.aims.broken(plan.outcomes, 0.0) or list(plan.outcomes.sides)
        is_by_chance = any(limit.text in texts for limit in self.aims.uncertain)
        aim = listed(texts)
        if is_by_chance:
            aim += f" with a chance of {100 * self.aims.chance:.4g}%"
        if not is_unreachable:
            return f"On the fresh draws the plan misses {aim}. Optimise on more draws."
        limits = plan.limits
        nearest = listed(f"{limits[text]['smaller']:,.6g} against {limits[text]['larger']:,.6g}" for text in texts)
        to_relax = "the limit"
        if is_by_chance:
            nearest += f" at that chance, and meets it in {self.aims.held(plan.outcomes).mean():.1%} of the draws"
            to_relax += " or the chance"
        return (
            f"No plan was found that meets {aim}. The nearest has {nearest}. "
            f"Relax {to_relax}, or widen the controls' bounds."
        )

    def _disagreement(self, schedule: Schedule, outcomes: Outcomes) -> str:
        """Solve the first draw and the costliest again by LSODA. Return what is wrong, if anything is."""
        rows = np.unique([0, int(np.argmax(self.problem.sign * outcomes.objective))])
        try:
            second = evaluate_policy(self.problem, schedule, self.times, self.fresh.take(rows), Lsoda)
        except SolverError as error:
            return error.problems[0].cause.removesuffix(".")
        gaps = np.abs(second.objective - outcomes.objective[rows])
        if np.all(gaps <= 1e-5 * second.objective_size + 1e-12):
            return ""
        return f"a second solver finds an objective that differs by {gaps.max():.2g}"
