"""Every subset of the controls, solved and ranked by what it averts and costs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simulators.control.outcomes import Increments, Outcomes
from simulators.control.path_warnings import warnings_under
from simulators.control.planning import Plan, solve
from simulators.control.problem import ControlProblem
from simulators.errors import InputError, listed
from simulators.language.model_file import ModelSource, load_model
from simulators.schedules import by_array

_MOST_CONTROLS = 7
_PRECISION = 1e-5  # as a share of the objective's size: plans are known no better than this


@dataclass(frozen=True)
class Strategies:
    """The best plan for each subset of the controls. Get one from :func:`compare_strategies`.

    ``plans`` are keyed by their free controls, and ``rows`` come best objective first.

    A row's ``cost`` is the objective's terms that hold a control, beyond what they come to at the baseline.
    ``burden_averted`` is the gain in all its other terms. ``acer`` is their ratio, and ``icer`` the same ratio
    against the next cheaper strategy that is not dominated.
    """

    plans: Mapping[tuple[str, ...], Plan]
    rows: Sequence[Mapping[str, Any]]

    @property
    def converged(self) -> bool:
        """Whether each strategy was solved, or else cannot meet the limits."""
        return all(row["converged"] or not row["feasible"] for row in self.rows)

    @property
    def warnings(self) -> list[str]:
        unsolved = [strategy_name(row["controls"]) for row in self.rows if row["feasible"] and not row["converged"]]
        warnings = list(self.plans[()].problem.model.warnings)
        if unsolved:
            warnings.append(f"These strategies did not converge, and are not ranked: {listed(unsolved)}.")
        fullest, baseline = self.plans[max(self.plans, key=len)].path_warnings, self.plans[()].path_warnings
        warnings += [*fullest, *warnings_under("the baseline", baseline, fullest)]
        for free, plan in self.plans.items():
            warnings += warnings_under(f"the strategy {strategy_name(free)}", plan.path_warnings, fullest + baseline)
        return warnings

    def table(self) -> pd.DataFrame:
        """Return a row for each strategy, the best objective first."""
        return pd.DataFrame([{**row, "controls": strategy_name(row["controls"])} for row in self.rows])


def strategy_name(controls: Sequence[str]) -> str:
    return " + ".join(by_array(controls)) or "none"


def subsets(free: Sequence[str]) -> list[tuple[str, ...]]:
    """Return every subset, the smaller first. An array's elements are one measure, so they are all in or all out."""
    measures = list(by_array(free).values())
    if len(measures) > _MOST_CONTROLS:
        cause = f"{len(measures)} controls make {2 ** len(measures):,} strategies."
        raise InputError.at("strategies", cause, f"Pick at most {_MOST_CONTROLS} with `only`.")
    mixes = [mix for size in range(len(measures) + 1) for mix in itertools.combinations(measures, size)]
    return [tuple(name for name in free if any(name in measure for measure in mix)) for mix in mixes]


def compare_strategies(
    model: ModelSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    values: Mapping[str, float] | None = None,
    method: str = "auto",
    hold: float | None = None,
    after: float | None = None,
) -> Strategies:
    """Optimise each subset of the controls, or of ``only``. The arguments are those of :func:`optimal_plan`."""
    problem = ControlProblem.of(load_model(model).with_values(values), horizon, only, hold=hold, after=after)
    plans: dict[tuple[str, ...], Plan] = {}
    for free in subsets(problem.free):
        # One more control can never do worse, so the smaller strategies' plans are there to be beaten.
        smaller = [plan.schedule for fewer, plan in plans.items() if fewer and _lacks_one_measure(fewer, free)]
        plans[free] = solve(replace(problem, free=free), method, smaller)
    baseline = plans[()].outcomes
    rows = [strategy_row(plan, baseline, feasible=not plan.outcomes.broken_limits()) for plan in plans.values()]
    rank_by_cost([row for row in rows if row["converged"]], indifference(baseline))
    return Strategies(plans, sorted(rows, key=lambda row: (not row["feasible"], problem.sign * row["objective"])))


def _lacks_one_measure(fewer: Sequence[str], free: Sequence[str]) -> bool:
    return len(by_array(set(free) ^ set(fewer))) == 1


def indifference(baseline: Outcomes) -> float:
    """Return the difference in cost or burden below which two strategies count as one."""
    return _PRECISION * float(baseline.objective_size.mean())


def strategy_row(plan: Plan, baseline: Outcomes, feasible: bool) -> dict[str, Any]:
    """Return a strategy's means over its draws. :func:`rank_by_cost` fills in the rest."""
    increments = Increments.of(plan.outcomes, baseline, plan.problem.sign)
    return {
        "controls": list(by_array(plan.problem.free)),
        "objective": plan.objective,
        "burden_averted": float(increments.burden_averted.mean()),
        "cost": float(increments.cost.mean()),
        **dict.fromkeys(("acer", "icer", "dominated", "dominance")),
        "feasible": feasible,
        "converged": plan.converged,
    }


def rank_by_cost(rows: Sequence[dict[str, Any]], tolerance: float) -> None:
    """Fill in the ratios and the dominance. Rows within ``tolerance`` in both cost and burden count as one."""

    def difference(row: Mapping[str, Any], comparator: Mapping[str, Any], key: str) -> float:
        gap = row[key] - comparator[key]
        return gap if abs(gap) > tolerance else 0.0

    def dominates(rival: Mapping[str, Any], row: Mapping[str, Any]) -> bool:
        advantages = (difference(rival, row, "burden_averted"), difference(row, rival, "cost"))
        return min(advantages) >= 0 and max(advantages) > 0

    frontier: list[list[dict[str, Any]]] = []  # each point of it holds the rows that count as one
    for row in sorted(rows, key=lambda row: row["burden_averted"]):
        row["dominated"] = any(dominates(rival, row) for rival in rows)
        row["dominance"] = "strict" if row["dominated"] else None
        row["acer"] = row["cost"] / row["burden_averted"] if row["burden_averted"] > tolerance else None
        if row["dominated"]:
            continue
        if frontier and difference(row, frontier[-1][0], "burden_averted") == 0:
            frontier[-1].append(row)
            continue
        # A mix of its two neighbours would avert more for the same cost.
        while len(frontier) > 1 and _icer(frontier[-1][0], frontier[-2][0]) > _icer(row, frontier[-1][0]):
            for beaten in frontier.pop():
                beaten |= {"dominated": True, "dominance": "extended"}
        frontier.append([row])
    for cheaper, dearer in itertools.pairwise(frontier):
        for row in dearer:
            row["icer"] = _icer(row, cheaper[0])


def _icer(row: Mapping[str, Any], comparator: Mapping[str, Any]) -> float:
    return (row["cost"] - comparator["cost"]) / (row["burden_averted"] - comparator["burden_averted"])
