"""Every subset of the controls, solved and ranked by what it averts and costs."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simulators.control.outcomes import warnings_under
from simulators.control.planning import Plan, solve
from simulators.control.problem import ControlProblem
from simulators.errors import InputError, listed
from simulators.language.model_file import ModelSource, load_model

_MOST_CONTROLS = 7
SAME = 1e-5  # as a share of the objective's size: plans are known no better than this


@dataclass(frozen=True)
class Strategies:
    """``plans`` are keyed by their free controls, and ``rows`` come best objective first.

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
        warnings = [f"These strategies did not converge, and are not ranked: {listed(unsolved)}."] if unsolved else []
        fullest, baseline = self.plans[max(self.plans, key=len)].path_warnings, self.plans[()].path_warnings
        warnings += [*fullest, *warnings_under("the baseline", baseline, fullest)]
        for free, plan in self.plans.items():
            warnings += warnings_under(f"the strategy {strategy_name(free)}", plan.path_warnings, fullest + baseline)
        return warnings

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([{**row, "controls": strategy_name(row["controls"])} for row in self.rows])


def strategy_name(controls: Sequence[str]) -> str:
    return " + ".join(controls) or "none"


def subsets(free: Sequence[str]) -> list[tuple[str, ...]]:
    """Return every subset, the smaller first."""
    if len(free) > _MOST_CONTROLS:
        cause = f"{len(free)} controls make {2 ** len(free):,} strategies."
        raise InputError.at("--strategies", cause, f"Pick at most {_MOST_CONTROLS} with --only.")
    return [own for size in range(len(free) + 1) for own in itertools.combinations(free, size)]


def compare_strategies(
    model: ModelSource,
    horizon: float | None = None,
    *,
    only: Sequence[str] | None = None,
    values: Mapping[str, float] | None = None,
    method: str = "auto",
    hold: float | None = None,
) -> Strategies:
    """Optimise each subset of the controls, or of ``only``. The arguments are those of :func:`optimal_plan`."""
    problem = ControlProblem.of(load_model(model).with_values(values), horizon, only, hold=hold)
    plans: dict[tuple[str, ...], Plan] = {}
    for free in subsets(problem.free):
        # One more control can never do worse, so the smaller strategies' plans are there to be beaten.
        smaller = [plan.schedule for fewer, plan in plans.items() if fewer and len(set(free) ^ set(fewer)) == 1]
        plans[free] = solve(replace(problem, free=free), method, smaller)
    rows = [_row(free, plan, plans[()]) for free, plan in plans.items()]
    rank_by_cost([row for row in rows if row["converged"]], SAME * float(plans[()].outcomes.objective_size[0]))
    return Strategies(plans, sorted(rows, key=lambda row: (not row["feasible"], problem.sign * row["objective"])))


def _row(free: tuple[str, ...], plan: Plan, none: Plan) -> dict[str, Any]:
    cost = float(plan.outcomes.effort[0] - none.outcomes.effort[0])
    return {
        "controls": list(free),
        "objective": plan.objective,
        "burden_averted": plan.problem.sign * (none.objective - plan.objective) + cost,
        "cost": cost,
        **dict.fromkeys(("acer", "icer", "dominated", "dominance")),
        "feasible": not plan.outcomes.broken_limits(),
        "converged": plan.converged,
    }


def rank_by_cost(rows: Sequence[dict[str, Any]], same: float) -> None:
    """Fill in the ratios and the dominance. Rows within ``same`` in both cost and burden count as one."""

    def gap(row: Mapping[str, Any], other: Mapping[str, Any], key: str) -> float:
        return row[key] - other[key] if abs(row[key] - other[key]) > same else 0.0

    def ratio(row: Mapping[str, Any], other: Mapping[str, Any]) -> float:
        return (row["cost"] - other["cost"]) / (row["burden_averted"] - other["burden_averted"])

    kept: list[list[dict[str, Any]]] = []
    for row in sorted(rows, key=lambda row: row["burden_averted"]):
        gaps = [(gap(other, row, "burden_averted"), gap(row, other, "cost")) for other in rows]
        row["dominated"] = any(min(pair) >= 0 and max(pair) > 0 for pair in gaps)
        row["dominance"] = "strict" if row["dominated"] else None
        row["acer"] = row["cost"] / row["burden_averted"] if row["burden_averted"] > same else None
        if not row["dominated"] and kept and not gap(row, kept[-1][0], "burden_averted"):
            kept[-1].append(row)
        elif not row["dominated"]:
            # A mix of its two neighbours would avert more for the same cost.
            while len(kept) > 1 and ratio(kept[-1][0], kept[-2][0]) > ratio(row, kept[-1][0]):
                for beaten in kept.pop():
                    beaten |= {"dominated": True, "dominance": "extended"}
            kept.append([row])
    for cheaper, twins in itertools.pairwise(kept):
        for row in twins:
            row["icer"] = ratio(row, cheaper[0])
