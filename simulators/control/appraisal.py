"""One plan for many draws: optimised on some, and set beside its alternatives on others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simulators.bands import spread, standard_error
from simulators.control.aims import EVEN_CHANCE, Aims
from simulators.control.comparison import Comparison, measures
from simulators.control.decisions import Decision
from simulators.control.evaluation import evaluate_policy
from simulators.control.outcomes import Increments, Outcomes
from simulators.control.path_warnings import path_warnings, warnings_under
from simulators.control.planning import Plan
from simulators.control.planning_on_chain import PlannerOnChain
from simulators.control.planning_over_draws import PlannerOverDraws
from simulators.control.problem import ControlProblem
from simulators.control.strategies import subsets
from simulators.errors import InputError
from simulators.inputs import Draws
from simulators.language.model_file import ModelSource, load_model
from simulators.risks import Risk, check_chance
from simulators.schedules import RULE, SEVERAL_OWN, Schedule, Schedules, as_schedule, keyed_schedules
from simulators.seeds import chosen_seed

ALTERNATIVES = {
    "plan": "the plan",
    "baseline": "the baseline",
    "constant": "the best constant effort",
    "mean": "the plan for the mean",
    "own": "your schedule",
}


def alternative_name(key: str) -> str:
    if key.startswith(RULE):
        return f"the rule {key.removeprefix(RULE)!r}"
    return ALTERNATIVES.get(key) or f"your schedule {key.removeprefix(SEVERAL_OWN)}"


@dataclass(frozen=True)
class Appraisal:
    """The ``plan`` that :func:`plan_over_draws` finds, set beside other schedules.

    ``schedules`` and their ``outcomes`` on the fresh draws are keyed as ``ALTERNATIVES`` is.

    Of several schedules of the user's, each has the key ``own:NAME``. A simple rule has ``rule:NAME``.

    ``error`` is how far, in standard deviations of one draw, a mean over the fresh draws may lie from the aim.
    ``is_stochastic`` says whether the outcomes are paths of the Markov chain.
    """

    plan: Plan
    aims: Aims
    schedules: Mapping[str, Schedule]
    outcomes: Mapping[str, Outcomes]
    optimised_on: int
    error: float
    decision: Decision | None = None
    is_stochastic: bool = False

    @classmethod
    def at_values(cls, plan: Plan, schedules: Mapping[str, Schedule]) -> Appraisal:
        """Set an ordinary plan beside other schedules."""
        problem, times = plan.problem, plan.outcomes.times
        evaluated = {"plan": plan.outcomes, "baseline": plan.baseline_outcomes}
        outcomes, warnings = {}, list(plan.warnings)
        for name, schedule in schedules.items():
            if name in evaluated:
                outcomes[name] = evaluated[name]
                continue
            padded = schedule.between_baselines(problem.model)
            outcomes[name] = evaluate_policy(problem, padded, times)
            faults = path_warnings(problem, padded, times)
            warnings += warnings_under(alternative_name(name), faults, plan.path_warnings)
        aims = Aims.of(problem, Draws(), Risk(), EVEN_CHANCE, plan.baseline_outcomes)
        return cls(replace(plan, warnings=tuple(warnings)), aims, schedules, outcomes, 1, 0.0)

    @property
    def converged(self) -> bool:
        return self.plan.converged and (self.decision is None or self.decision.converged)

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.plan.problem.model.warnings, *self.plan.warnings]
        if self.plan.converged:
            warnings += self._better_alternative_warnings()
        if self.decision is not None:
            warnings += self.decision.warnings
        return list(dict.fromkeys(warnings))

    def alternatives(self) -> dict[str, dict[str, Any]]:
        """``difference`` is how much worse than the plan each does by the measure of risk, paired draw by draw."""
        sign, risk = self.plan.problem.sign, self.aims.risk
        plan_terms = risk.terms(sign * self.outcomes["plan"].objective)
        rows = {}
        for name, outcomes in self.outcomes.items():
            terms = risk.terms(sign * outcomes.objective)
            increments = Increments.of(outcomes, self.outcomes["baseline"], sign)
            broken = self.aims.broken(outcomes, self.error if name in ("plan", *self.plan.rules) else 0.0)
            rows[name] = {
                "objective": outcomes.objective.mean(),
                "risk_value": sign * terms.mean(),
                "difference": np.mean(terms - plan_terms),
                "difference_se": standard_error(terms - plan_terms),
                "chance_limits_hold": self.aims.held(outcomes).mean() if self.aims.uncertain else None,
                "meets_limits": not broken,
                "breaks": broken,
                "burden_averted": spread(increments.burden_averted),
                "cost": spread(increments.cost),
            }
            if name in self.plan.rules:
                rows[name]["order"] = self.plan.rules[name].order
        return rows

    def to_dict(self) -> dict[str, Any]:
        alternatives = self.alternatives()
        if "constant" in self.schedules:
            controls = self.schedules["constant"].controls
            alternatives["constant"]["levels"] = {name: values[0] for name, values in controls.items()}
        summary = Comparison.of(self.plan).to_dict() | {
            "converged": self.converged,
            "risk": str(self.aims.risk),
            "chance": self.aims.chance if self.aims.uncertain else None,
            "optimised_on": self.optimised_on,
            "alternatives": alternatives,
        }
        if self.decision is not None:
            summary |= self.decision.to_dict()
        return summary

    def outcomes_table(self) -> pd.DataFrame:
        rows = [
            {"scenario": scenario, "measure": measure, "of": name, **spread(values)}
            for scenario, outcomes in self.outcomes.items()
            for (measure, name), values in measures(outcomes, self.plan.problem).items()
        ]
        return pd.DataFrame(rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = Comparison.of(self.plan).tables() | {"alternatives": self.outcomes_table()}
        if self.decision is not None:
            tables |= self.decision.tables()
        return tables

    def _better_alternative_warnings(self) -> list[str]:
        negligible = 1e-3 * self.outcomes["plan"].objective_size.mean()
        remedy = "Optimise on more draws."
        if self.is_stochastic:
            remedy = "The search follows the ODE, which chance makes a poor guide here, so prefer that course."
        warnings = []
        for name, row in self.alternatives().items():
            if row["meets_limits"] and row["difference"] < -2 * row["difference_se"] - negligible:
                warnings.append(
                    f"On the fresh draws, {alternative_name(name)} beats the plan by {-row['difference']:.3g} "
                    f"(standard error {row['difference_se']:.2g}). {remedy}"
                )
        return warnings


def plan_over_draws(
    model: ModelSource,
    draws: Draws,
    horizon: float | None = None,
    *,
    fresh: Draws | None = None,
    only: Sequence[str] | None = None,
    start: float = 0.0,
    hold: float | None = None,
    after: float | None = None,
    risk: str = "mean",
    chance: float | None = None,
    strategies: bool = False,
    own: Schedules | None = None,
    stochastic: bool = False,
    step: float | None = None,
    seed: int | None = None,
    changes_at: Sequence[float] = (),
) -> Appraisal:
    """Find the one schedule that is best over ``draws``. Other arguments are those of :func:`optimal_plan`.

    Parameters
    ----------
    draws
        Values of parameters, and of states at ``start``, in random order.
    fresh
        Other draws to report on. Without them, ``draws`` are taken to be the whole distribution.
    risk
        ``"mean"``; or ``"cvar:0.9"``, the mean of the worst 10% of the draws.
    chance
        With which the limits on states must all hold, at all times. By default one half.
    strategies
        Also solve each subset of the controls, and weigh them against each other.
    own
        A schedule to score against the plan, or a table or CSV file of ``time`` and controls. Or several: a list,
        or a dictionary by name.
    stochastic
        Report every schedule on the Markov chain, with one path a draw, and meet the limits there.
    step, seed
        For that chain: the length of its binomial steps, if it is not to move in continuous time; and its seed.
    changes_at
        With ``hold``, the times at which the controls may change, where those are not quite evenly spaced.
    """
    given_schedules = keyed_schedules(own)
    risk_measure = Risk.of(risk)
    least_chance = EVEN_CHANCE if chance is None else check_chance(chance)
    model = load_model(model).with_values({name: float(np.mean(column)) for name, column in draws.values.items()})
    problem = replace(ControlProblem.of(model, horizon, only, start, hold, after), changes_at=tuple(changes_at))
    if np.any(np.diff([problem.start, *changes_at, problem.end]) <= 0):
        raise InputError.at("changes_at", "these are not times within the horizon, in order.", "Give such times.")
    planner: PlannerOverDraws
    if stochastic:
        planner = PlannerOnChain(problem, draws, fresh, risk_measure, least_chance, step, chosen_seed(seed))
    elif step is not None:
        raise InputError.at("step", "the ODE takes no binomial steps.", "Add `stochastic=True`, or leave it out.")
    else:
        planner = PlannerOverDraws(problem, draws, fresh, risk_measure, least_chance)
    if chance is not None and not planner.aims.uncertain:
        remedy = 'Give one, as in `limits=["H <= 400"]` or constraints = ["H <= 400"] under [control].'
        raise InputError.at("chance", "there is no limit on a state for it to apply to.", remedy)
    rivals = {key: as_schedule(source, place).between_baselines(model, place) for key, place, source in given_schedules}

    plans: dict[tuple[str, ...], Plan] = {}
    if strategies:
        for free in subsets(problem.free)[:-1]:
            smaller = [plan.schedule for fewer, plan in plans.items() if set(fewer) < set(free)]
            plans[free], _ = planner.plan(free, smaller)
    plan, simpler = planner.plan(problem.free, [plan.schedule for plan in plans.values()], with_mean=True)

    schedules = {"plan": plan.schedule, "baseline": problem.constant(), **simpler, **plan.rule_schedules, **rivals}
    outcomes = {"plan": plan.outcomes, "baseline": planner.baseline}
    warnings = list(plan.warnings)
    for name, schedule in schedules.items():
        if name not in outcomes:
            outcomes[name] = planner.evaluate(schedule)
        if name != "plan":
            warnings += warnings_under(alternative_name(name), planner.path_warnings(schedule), plan.path_warnings)
    if planner.aims.uncertain and chance is None and planner.is_random:
        warnings.append(
            "No chance was given for the limits, so they need hold in only half of the draws. Try `chance=0.95`."
        )
    plan = replace(plan, warnings=tuple(warnings))
    decision = None
    if strategies:
        plans[problem.free] = plan
        expected = {free: planner.evaluate_ode(plans[free].schedule) for free in plans} if stochastic else None
        decision = Decision(plans, planner.aims, planner.fresh, expected)
    return Appraisal(plan, planner.aims, schedules, outcomes, len(draws), planner.error, decision, stochastic)
