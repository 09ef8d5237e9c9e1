"""An adaptive rule beside the fixed plans, on draws that neither was made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.bands import spread, standard_error
from simulators.control.adaptive.constraints import BUDGET_CHANCE, ConstraintsOverDraws
from simulators.control.adaptive.periods import review_times
from simulators.control.adaptive.rule import Lookup, Rule
from simulators.control.adaptive.search import RuleSearch
from simulators.control.adaptive.surveillance import Futures
from simulators.control.adaptive.trials import Trial, Trials
from simulators.control.aims import Aims
from simulators.control.appraisal import Appraisal
from simulators.control.outcomes import Increments, Outcomes
from simulators.control.path_warnings import path_warnings, warnings_under
from simulators.control.problem import ControlProblem
from simulators.errors import InputError, listed
from simulators.language.sections import is_number
from simulators.outcomes.over_draws import Chance
from simulators.schedules import Schedule

_MOST_REVIEWS = 60


def reviewed(problem: ControlProblem, review: float) -> ControlProblem:
    """Return the problem in which the controls change only at each review."""
    horizon, hold = problem.end - problem.start, problem.objective.hold
    if not (is_number(review) and review > 0):
        raise InputError.at("review", f"{review!r} is not a positive number.", "Give a length in model time.")
    if review >= horizon * (1 - 1e-9):
        cause = f"no review falls within the horizon, {horizon:g}."
        raise InputError.at("review", cause, "Review more often, or give a longer horizon.")
    if horizon / review > _MOST_REVIEWS + 1e-9:
        cause = f"this makes more than {_MOST_REVIEWS} periods, too many for a rule that can be printed and followed."
        raise InputError.at("review", cause, f"Review every {1.005 * horizon / _MOST_REVIEWS:.3g} or less often.")
    if hold is not None and review < hold:
        cause = f"the controls are to be held for {hold:g} at a time, so they cannot change every {review:g}."
        raise InputError.at("review", cause, f"Review every {hold:g} or less often, or give a shorter `hold`.")
    if not problem.free:
        raise InputError.at("review", "no control is free to change.", "Name one in `only`.")
    return replace(problem, objective=replace(problem.objective, hold=review))


@dataclass(frozen=True)
class ReviewedPlan:
    """``outcomes`` are on the fresh draws: of the "rule", of the ``fixed`` plan as "held", and of others.

    The first two have the model's ``named_outcomes`` too.
    ``error`` is how far, in standard deviations of one draw, a mean over those draws may lie from the aim.
    """

    problem: ControlProblem
    aims: Aims
    rule: Rule
    fixed: Rule
    trial: Trial
    outcomes: Mapping[str, Outcomes]
    named_outcomes: Mapping[str, Mapping[str, NDArray]]
    error: float
    path_warnings: tuple[str, ...]

    @classmethod
    def found(
        cls, held: Appraisal, others: Mapping[str, Schedule], training: Futures, validation: Futures, fresh: Futures,
        chance: Chance | None, seed: int,
    ) -> ReviewedPlan:  # fmt: skip
        """Improve on the ``held`` plan. With ``chance`` every path is the chain's; its seed is for ``fresh``."""
        problem, aims, rng = held.plan.problem, held.aims, np.random.default_rng([seed, 7])
        chances = [None if chance is None else replace(chance, seed=int(each)) for each in rng.integers(2**62, size=2)]
        fixed = _as_rule(problem, held.plan.schedule)
        trials = [Trials(problem, futures, its) for futures, its in zip((training, validation), chances, strict=True)]
        rule = RuleSearch(trials[0], trials[1], aims, fixed, rng).best()
        reporting = Trials(problem, fresh, chance)
        trial = reporting.follow(rule, rng)
        schedules = {"rule": trial.schedule(problem), "held": reporting.follow(fixed, rng).schedule(problem)}
        named = {name: reporting.dynamics.named_outcomes(schedule) for name, schedule in schedules.items()}
        outcomes = {name: reporting.dynamics.evaluate(schedule) for name, schedule in {**schedules, **others}.items()}
        faults = []
        if chance is None:  # with chance, the ODE under those controls is no path that the rule met
            faults = path_warnings(problem, schedules["rule"], problem.plotting_times, fresh.draws)
        warnings = warnings_under("the rule", faults, held.plan.path_warnings)
        return cls(problem, aims, rule, fixed, trial, outcomes, named, held.error, tuple(warnings))

    @property
    def meets_limits(self) -> bool:
        return not self.breaks("rule")

    def breaks(self, name: str) -> list[str]:
        return self.aims.broken(self.outcomes[name], self.error)

    def to_dict(self) -> dict[str, Any]:
        outcomes, terms = self.outcomes["rule"], self._terms("rule")
        increments = Increments.of(outcomes, self.outcomes["baseline"], self.problem.sign)
        summary = self._figures("rule") | {
            "review": self.problem.objective.hold,
            "se": standard_error(outcomes.objective),
            "is_fixed": self.rule.is_fixed,
            "chance_limit_broken": outcomes.chances_broken(),
            "burden_averted": spread(increments.burden_averted),
            "cost": spread(increments.cost),
        }
        against = {}
        for name in [name for name in self.outcomes if name != "rule"]:
            gains = self.problem.sign * (self.outcomes[name].objective - outcomes.objective)
            against[name] = self._figures(name) | {
                "gain": np.mean(self._terms(name) - terms),
                "gain_se": standard_error(self._terms(name) - terms),
                "chance_rule_better": np.mean(gains > 1e-7 * outcomes.objective_size),
            }
        return summary | {"worth": against["held"]["gain"], "worth_se": against["held"]["gain_se"], "against": against}

    @property
    def warnings(self) -> list[str]:
        warnings, outcomes = list(self.path_warnings), self.outcomes["rule"]
        gains = self._terms("held") - self._terms("rule")
        if broken := self.breaks("rule"):
            warnings.append(
                f"On the fresh draws the rule misses {listed(broken)}. Relax the limit, review more often, or use more "
                "draws."
            )
        elif gains.mean() < -2 * standard_error(gains) and not self.breaks("held"):
            warnings.append(
                f"On the fresh draws the fixed plan beats the rule by {-gains.mean():.3g} (standard error "
                f"{standard_error(gains):.2g}). Keep to the fixed plan, or use more draws."
            )
        chances = ConstraintsOverDraws(self.problem, self.aims).chances[bool(self.aims.uncertain) :]
        for budget, chance in zip(self.aims.budgets, chances, strict=True):
            passed = outcomes.chances_broken()[budget.text]
            if chance == BUDGET_CHANCE and passed and not self.rule.is_fixed:
                warnings.append(
                    f"What the rule spends depends on what it sees. It passes {budget.text} in {passed:.1%} of the "
                    f"draws, by at most {outcomes.excess[budget.text].max():.1%}."
                )
        return warnings

    def _terms(self, name: str) -> NDArray:
        return self.aims.risk.terms(self.problem.sign * self.outcomes[name].objective)

    def _figures(self, name: str) -> dict[str, Any]:
        outcomes = self.outcomes[name]
        return {
            "objective": outcomes.objective.mean(),
            "risk_value": self.problem.sign * self._terms(name).mean(),
            "chance_limits_hold": self.aims.held(outcomes).mean() if self.aims.uncertain else None,
            "meets_limits": not self.breaks(name),
        }


def _as_rule(problem: ControlProblem, schedule: Schedule) -> Rule:
    edges, curves = np.append(review_times(problem), problem.end), schedule.curves()
    levels = np.column_stack([curves[name].at((edges[:-1] + edges[1:]) / 2) for name in problem.free])
    lower, upper = (bound.ravel() for bound in problem.bounds)
    return Rule(tuple((Lookup.constant(row),) for row in np.clip(levels, lower, upper)), lower, upper)
