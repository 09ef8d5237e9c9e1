"""Finding a plan for the Markov chain: it is searched for on the ODE, and tightened and judged on the chain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from simulators.control.coupled_evaluation import CoupledEvaluator
from simulators.control.evaluation import evaluate_policy
from simulators.control.outcomes import Outcomes, SearchResult
from simulators.control.planning import Plan
from simulators.control.planning_over_draws import PlannerOverDraws
from simulators.control.problem import ControlProblem
from simulators.control.search import constant_shares
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.risks import Risk
from simulators.schedules import Schedule

_LEAST_PATHS = 2000  # where the draws are a whole distribution, each is played several times
_BISECTIONS = 6
_DRAWS_FOR_SAFEST = 100


class PlannerOnChain(PlannerOverDraws):
    """The ODE does not know how far chance carries a state past a limit. So a plan that breaks its limits too often on
    the chain is moved towards the safest constant effort, just far enough, by paths other than those reported.
    """

    def __init__(
        self, problem: ControlProblem, draws: Draws, fresh: Draws | None, risk: Risk, chance: float,
        step: float | None, seed: int,
    ) -> None:  # fmt: skip
        if fresh is None:
            fresh = _repeated(draws, len(draws) * math.ceil(_LEAST_PATHS / len(draws)))
        reporting_seed, tuning_seed = chain_seeds(seed)
        self._reporting = CoupledEvaluator(problem, fresh, step, reporting_seed)
        self._tuning = CoupledEvaluator(problem, _repeated(draws, max(len(draws), len(fresh))), step, tuning_seed)
        super().__init__(problem, draws, fresh, risk, chance)
        self.is_random = self.is_sampled = True
        distinct = len(draws) if self.draws_differ else len(fresh)
        self.error = 3 * math.sqrt(1 / distinct + 1 / len(fresh))

    def evaluate(self, schedule: Schedule) -> Outcomes:
        return self._reporting.evaluate(schedule)

    def plan(
        self, free: tuple[str, ...], guesses: Sequence[Schedule], with_mean: bool = False
    ) -> tuple[Plan, dict[str, Schedule]]:
        plan, simpler = super().plan(free, guesses, with_mean)
        if with_mean and "constant" in simpler:  # a strategy's is not reported
            simpler["constant"], _ = self._tightened(plan.problem, simpler["constant"])
        return plan, simpler

    def _checked(self, problem: ControlProblem, best: SearchResult) -> Plan:
        if not (problem.free and self.aims.uncertain):
            return super()._checked(problem, best)
        schedule, share = self._tightened(problem, best.schedule)
        plan = super()._checked(problem, replace(best, schedule=schedule, excess=np.inf if share is None else 0.0))
        if not share:
            return plan
        warning = (
            f"With chance, the ODE's best plan broke the limits too often. So it was moved {100 * share:.2g}% of the "
            "way to the safest constant effort, and a cheaper plan that meets them may exist."
        )
        return replace(plan, warnings=(*plan.warnings, warning))

    def _disagreement(self, schedule: Schedule, outcomes: Outcomes) -> str:
        """It is the search's solver that is checked, since a path of the chain has nothing to agree with."""
        return super()._disagreement(schedule, self.evaluate_ode(schedule))

    def _tightened(self, problem: ControlProblem, schedule: Schedule) -> tuple[Schedule, float | None]:
        """Return the schedule, and the share of the way that it was moved; None if the limits are out of reach."""
        if not self.aims.uncertain:
            return schedule, 0.0
        held = self._chance_held(schedule)
        if held >= self.aims.chance:
            return schedule, 0.0
        levels = self._safest_levels(problem)

        def moved(share: float) -> Schedule:
            controls = {name: (1 - share) * old + share * levels[name] for name, old in schedule.controls.items()}
            return problem.played(Schedule(schedule.times, controls))

        most_held = 0.0 if not levels else self._chance_held(moved(1.0))
        if most_held < self.aims.chance:
            return (moved(1.0) if most_held > held else schedule), None
        aim = min(self._aims_with_margin().chance, most_held)
        too_little, enough = 0.0, 1.0  # square roots of the share, since a large population needs a very small one
        for _ in range(_BISECTIONS):
            middle = (too_little + enough) / 2
            if self._chance_held(moved(middle**2)) >= aim:
                enough = middle
            else:
                too_little = middle
        return moved(enough**2), enough**2

    def _chance_held(self, schedule: Schedule) -> float:
        return float(self.aims.held(self._tuning.on_grid(schedule)).mean())

    def _safest_levels(self, problem: ControlProblem) -> dict[str, float]:
        """Return the constant effort that keeps the ODE furthest within the uncertain limits, if any meets the rest."""
        draws = self.draws.take(np.arange(min(len(self.draws), _DRAWS_FOR_SAFEST)))
        certain_aims, (lower, _) = replace(self.aims, uncertain=()), problem.bounds
        safest, least_excess = {}, np.inf
        for shares in constant_shares(len(problem.free)):
            levels = dict(zip(problem.free, lower.ravel() + problem.ranges.ravel() * shares, strict=True))
            with suppress(SolverError):  # an extreme effort may blow up
                outcomes = evaluate_policy(problem, problem.constant(levels), self.times, draws)
                excess = np.max([outcomes.sides[limit.text].excess for limit in self.aims.uncertain], axis=0).mean()
                if excess < least_excess and not certain_aims.broken(outcomes, 0.0):
                    safest, least_excess = levels, excess
        return safest


def chain_seeds(seed: int) -> list[int]:
    """Return the seed of the paths that are reported, and that of those on which a plan is tightened."""
    return np.random.SeedSequence(seed).generate_state(2).tolist()


def _repeated(draws: Draws, count: int) -> Draws:
    return draws.take(np.arange(count) % len(draws))
