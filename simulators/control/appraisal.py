"""One plan for many draws: optimised on some, and set beside its alternatives on others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simulators.bands import plotting_times, spread
from simulators.control.aims import EVEN_CHANCE, Aims
from simulators.control.comparison import Comparison, measures
from simulators.control.decisions import Decision
from simulators.control.ensemble_search import EnsembleSearch, Found
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes, path_warnings, play, warnings_under
from simulators.control.planning import Plan, solve
from simulators.control.problem import ControlProblem
from simulators.control.second_opinion import Lsoda
from simulators.control.strategies import subsets
from simulators.errors import InputError, SolverError, listed
from simulators.inputs import Draws
from simulators.language.model_file import ModelSource, load_model
from simulators.risks import Risk, check_chance
from simulators.schedules import SEVERAL_OWN, Schedule, Schedules, as_schedule, keyed_schedules

ALTERNATIVES = {
    "plan": "the plan",
    "baseline": "the baseline",
    "constant": "the best constant effort",
    "mean": "the plan for the mean",
    "own": "your schedule",
}


def alternative_name(key: str) -> str:
    return ALTERNATIVES.get(key) or f"your schedule {key.removeprefix(SEVERAL_OWN)}"


@dataclass(frozen=True)
class Appraisal:
    """``schedules`` and their ``outcomes`` on the fresh draws are keyed as ``ALTERNATIVES`` is.

    Of several schedules of the user's, each has the key ``own:NAME``.

    ``error`` is how far, in standard deviations of one draw, a mean over the fresh draws may lie from the aim.
    """

    plan: Plan
    aims: Aims
    schedules: Mapping[str, Schedule]
    outcomes: Mapping[str, Outcomes]
    optimised_on: int
    error: float
    decision: Decision | None = None

    @classmethod
    def at_values(cls, plan: Plan, schedules: Mapping[str, Schedule]) -> Appraisal:
        """Set an ordinary plan beside other schedules."""
        problem, known = plan.problem, {"plan": plan.outcomes, "baseline": plan.baseline_outcomes}
        outcomes = {
            name: known.get(name) or play(problem, own.between_baselines(problem.model), plan.outcomes.times)
            for name, own in schedules.items()
        }
        warnings = list(plan.warnings)
        for name in (name for name in schedules if name not in known):
            faults = path_warnings(problem, schedules[name].between_baselines(problem.model), plan.outcomes.times)
            warnings += warnings_under(alternative_name(name), faults, plan.path_warnings)
        aims = Aims.of(problem, Draws(), Risk(), EVEN_CHANCE, plan.baseline_outcomes)
        return cls(replace(plan, warnings=tuple(warnings)), aims, schedules, outcomes, 1, 0.0)

    @property
    def converged(self) -> bool:
        return self.plan.converged and (self.decision is None or self.decision.converged)

    @property
    def warnings(self) -> list[str]:
        beaten = [
            f"On the fresh draws, {alternative_name(name)} beats the plan by {-row['difference']:.3g} (standard error "
            f"{row['difference_se']:.2g}). Optimise on more draws."
            for name, row in self.alternatives().items()
            if self.plan.converged
            and row["meets_limits"]
            and row["difference"] < -2 * row["difference_se"] - 1e-3 * self.outcomes["plan"].objective_size.mean()
        ]
        return list(dict.fromkeys([*self.plan.warnings, *beaten, *(self.decision.warnings if self.decision else ())]))

    def alternatives(self) -> dict[str, dict[str, Any]]:
        """``difference`` is how much worse than the plan each does by the measure of risk, paired draw by draw."""
        sign, risk, found = self.plan.problem.sign, self.aims.risk, {}
        planned, base = risk.terms(sign * self.outcomes["plan"].objective), self.outcomes["baseline"]
        for name, own in self.outcomes.items():
            terms, cost, held = risk.terms(sign * own.objective), own.effort - base.effort, self.aims.held(own)
            found[name] = {
                "objective": own.objective.mean(),
                "risk_value": sign * terms.mean(),
                "difference": np.mean(terms - planned),
                "difference_se": np.std(terms - planned) / math.sqrt(max(len(terms) - 1, 1)),
                "chance_limits_hold": held.mean() if self.aims.uncertain else None,
                "meets_limits": not (broken := self.aims.broken(own, self.error if name == "plan" else 0.0)),
                "breaks": broken,
                "burden_averted": spread(sign * (base.objective - own.objective) + cost),
                "cost": spread(cost),
            }
        return found

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = Comparison.of(self.plan).to_dict() | {
            "converged": self.converged,
            "risk": str(self.aims.risk),
        }
        found |= {"chance": self.aims.chance if self.aims.uncertain else None, "optimised_on": self.optimised_on}
        found["alternatives"] = alternatives = self.alternatives()
        if "constant" in self.schedules:
            alternatives["constant"]["levels"] = {k: v[0] for k, v in self.schedules["constant"].controls.items()}
        return found | (self.decision.to_dict() if self.decision else {})

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [
            {"scenario": scenario, "measure": measure, "of": name, **spread(values)}
            for scenario, own in self.outcomes.items()
            for (measure, name), values in measures(own, self.plan.problem.sign).items()
        ]
        tables = Comparison.of(self.plan).tables() | {"alternatives": pd.DataFrame(rows)}
        return tables | (self.decision.tables() if self.decision else {})


def plan_over_draws(
    model: ModelSource,
    draws: Draws,
    horizon: float | None = None,
    *,
    fresh: Draws | None = None,
    only: Sequence[str] | None = None,
    start: float = 0.0,
    hold: float | None = None,
    risk: str = "mean",
    chance: float | None = None,
    strategies: bool = False,
    own: Schedules | None = None,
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
    """
    measure, asked = Risk.of(risk), EVEN_CHANCE if chance is None else check_chance(chance)
    model = load_model(model).with_values({name: float(np.mean(column)) for name, column in draws.values.items()})
    planner = _Planner(ControlProblem.of(model, horizon, only, start, hold), draws, fresh, measure, asked)
    problem, aims = planner.problem, planner.aims
    if chance is not None and not aims.uncertain:
        remedy = 'Give one, as in --limit "H <= 400" or constraints = ["H <= 400"] under [control].'
        raise InputError.at("--chance", "there is no limit on a state for it to apply to.", remedy)
    rivals = {
        key: as_schedule(source, place).between_baselines(model, place) for key, place, source in keyed_schedules(own)
    }
    plans: dict[tuple[str, ...], Plan] = {}
    for free in subsets(problem.free)[:-1] if strategies else ():
        plans[free] = planner.plan(free, [plan.schedule for fewer, plan in plans.items() if set(fewer) < set(free)])[0]
    plan, simpler = planner.plan(problem.free, [plan.schedule for plan in plans.values()], with_mean=True)
    played = {"plan": plan.outcomes, "baseline": planner.baseline}
    kept = {"plan": plan.schedule, "baseline": problem.constant(), **simpler, **rivals}
    outcomes = {name: played.get(name) or planner.play(schedule) for name, schedule in kept.items()}
    warnings = list(plan.warnings)
    for name in (name for name in kept if name != "plan"):
        warnings += warnings_under(alternative_name(name), planner.path_warnings(kept[name]), plan.path_warnings)
    plan = replace(plan, warnings=tuple(warnings))
    if aims.uncertain and chance is None and planner.varied:
        note = "No chance was given for the limits, so they need hold in only half of the draws. Try --chance 0.95."
        plan = replace(plan, warnings=(*plan.warnings, note))
    decision = Decision(plans | {problem.free: plan}, aims, planner.fresh) if strategies else None
    return Appraisal(plan, aims, kept, outcomes, len(draws), planner.error, decision)


class _Planner:
    def __init__(self, problem: ControlProblem, draws: Draws, fresh: Draws | None, risk: Risk, chance: float) -> None:
        self.problem, self.draws, self.fresh = problem, draws, draws if fresh is None else fresh
        if self.fresh.columns.keys() != draws.columns.keys():
            raise InputError.at("fresh", "these draws are of other inputs than 'draws'.", "Give both the same names.")
        self.varied = any(
            np.ptp(np.concatenate([own, self.fresh.columns[name]]), axis=0).any() for name, own in draws.columns.items()
        )
        self.error = 0.0 if fresh is None or not self.varied else 3 * math.sqrt(1 / len(draws) + 1 / len(fresh))
        self.times = plotting_times(problem.start, problem.end)
        if problem.limits:
            self.times = np.union1d(self.times, Mesh.first(problem).split().times)
        self.baseline = self.play(problem.constant())
        if not np.isfinite(self.baseline.objective).all():
            raise InputError.at(
                problem.model.file, "the objective is not a number at the baseline.", "Check its terms."
            )
        self.aims = Aims.of(problem, draws, risk, chance, self.baseline)

    def play(self, schedule: Schedule) -> Outcomes:
        return play(self.problem, schedule, self.times, self.fresh)

    def path_warnings(self, schedule: Schedule) -> list[str]:
        return path_warnings(self.problem, schedule, self.times, self.fresh)

    def plan(
        self, free: tuple[str, ...], guesses: Sequence[Schedule], with_mean: bool = False
    ) -> tuple[Plan, dict[str, Schedule]]:
        """Return the plan that moves these controls, and the simpler schedules that it was made to beat."""
        problem, simpler = replace(self.problem, free=free), {}
        found = Found(problem.constant(), 0.0, 0.0)
        if free:
            search = self._search(problem, self.draws, self.aims.chance, margin=bool(self.error))
            simpler["constant"] = search.best_constant().schedule
        if not (self.varied or self.draws.curves):
            plan = solve(problem, guesses=[guess for guess in guesses if guess.controls], check_baseline=False)
            return replace(plan, chance=self.aims.chance), simpler
        if free:
            if with_mean and self.varied:
                simpler["mean"] = self._search(problem, self.draws.mean(), self.aims.chance).best([]).schedule
            found = search.best([*simpler.values(), *guesses])
            if found.rank[0] and self.error and found.excess < 0.5:
                found = self._search(problem, self.draws, self.aims.chance).best([found.schedule])
        return self._checked(problem, found), simpler

    def _search(self, problem: ControlProblem, draws: Draws, chance: float, margin: bool = False) -> EnsembleSearch:
        """A plan fits its own draws a little too well, so the ``margin`` asks one standard error more of them."""
        chance += margin * min(math.sqrt(chance * (1 - chance) / len(draws)), 0.9 * (1 - chance))
        return EnsembleSearch(problem, draws, replace(self.aims, chance=chance), sampled=bool(self.error))

    def _checked(self, problem: ControlProblem, found: Found) -> Plan:
        outcomes = self.play(found.schedule) if problem.free else self.baseline
        trouble, broken = (
            found.trouble or self._disagreement(found.schedule, outcomes),
            self.aims.broken(outcomes, self.error),
        )
        unreachable = found.excess > LIMIT_TOLERANCE or (broken and not problem.free)
        plan = Plan(
            problem, found.schedule, outcomes, self.baseline, not (trouble or broken or unreachable), "draws", None
        )
        plan = replace(plan, chance=self.aims.chance)
        warnings = [f"The plan is not known to be optimal: {trouble}."] if trouble else []
        if unreachable or broken:
            warnings.append(self._shortfall(plan, self.aims.broken(outcomes, 0.0) or list(outcomes.sides), unreachable))
        planned = self.path_warnings(found.schedule)
        return replace(plan, warnings=(*warnings, *planned), path_warnings=tuple(planned))

    def _shortfall(self, plan: Plan, texts: list[str], unreachable: object) -> str:
        held = self.aims.held(plan.outcomes).mean()
        uncertain = any(limit.text in texts for limit in self.aims.uncertain)
        asked = f" with a chance of {100 * self.aims.chance:.4g}%" * uncertain
        if not unreachable:
            return f"On the fresh draws the plan misses {listed(texts)}{asked}. Optimise on more draws."
        sides = listed(
            f"{plan.limits[text]['smaller']:,.6g} against {plan.limits[text]['larger']:,.6g}" for text in texts
        )
        return (
            f"No plan was found that meets {listed(texts)}{asked}. The nearest has {sides}"
            + f" at that chance, and meets it in {held:.1%} of the draws" * uncertain
            + f". Relax the limit{' or the chance' * uncertain}, or widen the controls' bounds."
        )

    def _disagreement(self, schedule: Schedule, outcomes: Outcomes) -> str:
        rows = np.unique([0, int(np.argmax(self.problem.sign * outcomes.objective))])
        try:
            again = play(self.problem, schedule, self.times, self.fresh.take(rows), Lsoda)
        except SolverError as error:
            return error.problems[0].cause[:-1]
        gaps = np.abs(again.objective - outcomes.objective[rows])
        agreed = np.all(gaps <= 1e-5 * again.objective_size + 1e-12)
        return "" if agreed else f"a second solver finds an objective that differs by {gaps.max():.2g}"
