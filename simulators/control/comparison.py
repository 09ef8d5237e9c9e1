"""A plan beside its baseline, as tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simulators.bands import band_table, spread
from simulators.control.allocation import allocation_table, shared_supply
from simulators.control.evaluation import evaluate_policy
from simulators.control.outcomes import Outcomes
from simulators.control.planning import Plan
from simulators.control.problem import ControlProblem
from simulators.inputs import Draws
from simulators.language.strata.totals import added_up, shown_with_totals

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Comparison:
    """The plan and the baseline, evaluated on the same draws."""

    plan: Plan
    planned: Outcomes
    baseline: Outcomes

    @classmethod
    def of(cls, plan: Plan, draws: Draws | None = None) -> Comparison:
        if draws is None:
            return cls(plan, plan.outcomes, plan.baseline_outcomes)
        problem = plan.problem
        times = problem.plotting_times
        planned = evaluate_policy(problem, plan.schedule, times, draws)
        return cls(plan, planned, evaluate_policy(problem, problem.constant(), times, draws))

    @property
    def chance_better(self) -> float:
        """The share of draws in which the plan beats the baseline."""
        gains = self.plan.problem.sign * (self.baseline.objective - self.planned.objective)
        return float(np.mean(gains > _ROUNDING * self.baseline.objective_size))

    def to_dict(self) -> dict[str, Any]:
        problem = self.plan.problem
        controls = {name: problem.model.controls[name] for name in problem.free}
        summary = {
            "objective": float(self.planned.objective.mean()),
            "baseline": float(self.baseline.objective.mean()),
            "converged": self.plan.converged,
            "method": self.plan.method,
            "pontryagin_residual": self.plan.residual,
            "worst_violation": max((limit["violation"] for limit in self.plan.limits.values()), default=0.0),
            "limits": self.plan.limits,
            "terms": problem.objective.to_dict(),
            "sense": "maximize" if problem.objective.maximize else "minimize",
            "integrand": problem.objective.integrand.text,
            "description": problem.objective.description,
            "start": problem.start,
            "horizon": problem.end - problem.start,
            "after": problem.objective.after,
            "controls": {
                name: {key: value for key, value in vars(control).items() if key != "place"}
                for name, control in controls.items()
            },
            "draws": len(self.planned.objective),
            "chance_better": self.chance_better,
            "chance_limit_broken": self.planned.chances_broken(),
            "baseline_chance_limit_broken": self.baseline.chances_broken(),
        }
        if supply := shared_supply(problem):
            table = allocation_table(problem, supply, self.plan.schedule, self.planned).set_index("time")
            totals = dict(zip(table.columns, np.trapezoid(table, table.index, axis=0).tolist(), strict=True))
            summary["allocation"] = {"limit": supply.label, "of": supply.smaller.text, "totals": totals}
        return summary

    def tables(self) -> dict[str, pd.DataFrame]:
        scenarios = {"baseline": self.baseline, "plan": self.planned}
        problem = self.plan.problem
        times = problem.plotting_times
        if not np.isin(times, self.planned.times).all():  # binomial steps have times of their own
            times = self.planned.times
        paths = {
            name: band_table(times, _as_shown(problem, _states_at(outcomes, times)), "state")
            for name, outcomes in scenarios.items()
        }
        projection = pd.concat(paths, names=["scenario"]).reset_index(level=0).reset_index(drop=True)
        tables = {"plan": self.plan.controls_table(), "projection": projection, "outcomes": self._outcomes()}
        if supply := shared_supply(problem):
            tables["allocation"] = allocation_table(problem, supply, self.plan.schedule, self.planned)
        return tables

    def _outcomes(self) -> pd.DataFrame:
        return change_table(self.plan.problem, {"baseline": self.baseline, "plan": self.planned})


def _states_at(outcomes: Outcomes, times: np.ndarray) -> dict[str, np.ndarray]:
    return {name: paths[:, np.searchsorted(outcomes.times, times)] for name, paths in outcomes.states.items()}


def _as_shown(problem: ControlProblem, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Add up the stages, and put each array's total after the elements."""
    return added_up(values, shown_with_totals(problem.model.strata, values))


def change_table(problem: ControlProblem, courses: Mapping[str, Outcomes]) -> pd.DataFrame:
    """Return each measure under two named ``courses``, and its change from the first to the second.

    The change is taken draw by draw, so its interval is not the difference of the other two.
    """
    first, second = courses
    under_second = measures(courses[second], problem)
    rows = []
    for (measure, name), before in measures(courses[first], problem).items():
        after = under_second[measure, name]
        for scenario, values in ((first, before), (second, after), ("change", after - before)):
            rows.append({"measure": measure, "of": name, "scenario": scenario, **spread(values)})
    return pd.DataFrame(rows)


def measures(outcomes: Outcomes, problem: ControlProblem) -> dict[tuple[str, str], Any]:
    """The ``cost`` is the objective's terms that hold a control, and the ``burden`` its other terms. More is worse."""
    tracked_peaks = outcomes.peaks
    peaks = {
        name: tracked_peaks[name] if name in tracked_peaks else path.max(axis=1)
        for name, path in _as_shown(problem, outcomes.states).items()
    }
    return {
        ("objective", ""): outcomes.objective,
        **{("total", name): events for name, events in _as_shown(problem, outcomes.events).items()},
        **{("peak", name): peak for name, peak in peaks.items()},
        ("burden", ""): problem.sign * outcomes.objective - outcomes.effort,
        ("cost", ""): outcomes.effort,
    }
