"""A plan's results with the model's [outcomes], and with [economics] each strategy's cost per effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.results.scenarios import described_outcomes, outcomes_table, paired_difference, spread_of
from estimation.results.summaries.plan import ControlSummary, PlanEconomics, ScheduleOutcomes, Strategy
from simulators.control import ControlProblem, Plan
from simulators.control.named_outcomes import named_outcomes, unpriced_controls, with_outcomes_of_plans, without_noise
from simulators.control.strategies import strategy_name
from simulators.errors import listed
from simulators.inputs import Draws
from simulators.language.decision_parts import BASELINE, Economics
from simulators.outcomes.cost_effectiveness import EQUAL, ON_FRONTIER, Option, cost_per_effect, health_of, standings
from simulators.outcomes.over_draws import Chance
from simulators.schedules import Schedule

type OutcomeDraws = Mapping[str, NDArray]

_STRATEGY = "strategy:"
_ECONOMIC_KEYS = (
    "cost_per_effect",
    "standing",
    "against",
    "cost_per_effect_against_baseline",
    "dominance_against_baseline",
    "chance_best_value",
)


@dataclass(frozen=True)
class OutcomeMeasurer:
    """Plays schedules on the same ``draws``: on the ODE, or with ``chance`` on the Markov chain."""

    problem: ControlProblem
    draws: Draws
    chance: Chance | None = None

    def measure(self, schedules: Mapping[str, Schedule]) -> dict[str, OutcomeDraws]:
        return {name: named_outcomes(self.problem, each, self.draws, self.chance) for name, each in schedules.items()}

    def summarise(self, measured: Mapping[str, OutcomeDraws]) -> dict[str, ScheduleOutcomes]:
        """Set each beside the one that has the key ``baseline``."""
        economics = self.problem.model.decision.economics
        return {name: _beside(values, measured[BASELINE], economics) for name, values in measured.items()}


def has_outcomes(problem: ControlProblem) -> bool:
    return bool(with_outcomes_of_plans(problem.model).decision.outcomes)


def with_named_outcomes(
    control: ControlSummary,
    tables: Mapping[str, pd.DataFrame],
    measurer: OutcomeMeasurer,
    schedules: Mapping[str, Schedule],
    strategies: Mapping[tuple[str, ...], Plan],
) -> tuple[ControlSummary, dict[str, pd.DataFrame], list[str]]:
    """Return the summary and the tables with the outcomes of all these schedules, and any warnings about them."""
    model, tables = measurer.problem.model, dict(tables)
    if not has_outcomes(measurer.problem):
        return control, tables, []
    measured = measurer.measure(schedules)
    known = {(): measured[BASELINE], measurer.problem.free: measured["plan"]}
    for free, plan in strategies.items():
        key = _STRATEGY + strategy_name(free)
        measured |= {key: known[free]} if free in known else measurer.measure({key: plan.schedule})
    results = measurer.summarise(measured)
    tables["plan_outcomes"] = outcomes_table(results)
    control = replace(
        control,
        outcomes={name: results[name] for name in schedules},
        described_outcomes=described_outcomes(with_outcomes_of_plans(model)),
    )
    if control.strategies is not None:
        keys = [_STRATEGY + strategy_name(row.controls) for row in control.strategies]
        rows = [replace(row, **vars(results[key])) for row, key in zip(control.strategies, keys, strict=True)]
        control = replace(control, strategies=tuple(rows))
    economics = model.decision.economics
    if economics is None:
        return control, tables, []

    unpriced = unpriced_controls(model, [*schedules.values(), *(plan.schedule for plan in strategies.values())])
    weighing = PlanEconomics(
        cost=economics.cost,
        health=economics.health,
        is_burden=economics.is_burden,
        threshold=economics.threshold,
        unpriced=tuple(unpriced),
    )
    control = replace(control, economics=weighing)
    if control.strategies is not None:
        control = _with_standings(control, measured, economics)
        tables["strategies"] = tables["strategies"].assign(**_economic_columns(control))
    if not unpriced:
        return control, tables, []
    warning = (
        f"The outcome {economics.cost!r} has no price for {listed(unpriced)}, so the cost per effect counts only the "
        "costs that follow, and flatters the plan. Add what the effort costs to its formula."
    )
    return control, tables, [warning]


def _beside(values: OutcomeDraws, baseline: OutcomeDraws, economics: Economics | None) -> ScheduleOutcomes:
    differences = {name: paired_difference(column, baseline[name]) for name, column in values.items()}
    result = ScheduleOutcomes(
        outcomes={name: spread_of(column) for name, column in values.items()},
        difference={name: spread_of(column) for name, column in differences.items()},
        chance_lower={name: np.mean(column < 0) for name, column in differences.items()},
    )
    if economics is None:
        return result
    before = Option.of(baseline, economics)
    ratio = cost_per_effect(without_noise({BASELINE: before, "": Option.of(values, economics)}, before)[""], before)
    benefits = _net_benefits(values, baseline, economics)
    return replace(
        result,
        cost_per_effect_against_baseline=ratio.icer,
        dominance_against_baseline=ratio.dominance,
        net_benefit=spread_of(benefits),
        chance_worth_its_cost=np.mean(benefits > 0),
    )


def _with_standings(
    control: ControlSummary, measured: Mapping[str, OutcomeDraws], economics: Economics
) -> ControlSummary:
    """Only a strategy that converged, and so meets the limits, can be chosen. A tie goes to the fewer controls."""
    assert control.strategies is not None and control.economics is not None
    eligible = sorted((row.controls for row in control.strategies if row.converged), key=len)
    values = {name: measured[_STRATEGY + name] for name in map(strategy_name, eligible)}
    options = {name: Option.of(each, economics) for name, each in values.items()}
    places = standings(without_noise(options, Option.of(measured[BASELINE], economics)))
    frontier = [name for name, place in places.items() if place.status == ON_FRONTIER]
    chances, best = dict.fromkeys(values, 0.0), None
    if frontier:
        distinct = [name for name in values if places[name].status != EQUAL]
        benefits = np.array([_net_benefits(values[name], measured[BASELINE], economics) for name in distinct])
        chances |= {name: float(np.mean(benefits.argmax(axis=0) == i)) for i, name in enumerate(distinct)}
        best = distinct[benefits.mean(axis=1).argmax()]

    def placed(row: Strategy) -> Strategy:
        name = strategy_name(row.controls)
        row = replace(row, null_keys=row.null_keys | set(_ECONOMIC_KEYS))
        if name not in places:
            return row
        place = places[name]
        return replace(
            row,
            cost_per_effect=place.icer,
            standing=place.status,
            against=place.against,
            chance_best_value=chances[name],
        )

    weighing = replace(control.economics, frontier=tuple(frontier), best=best)
    return replace(control, strategies=tuple(map(placed, control.strategies)), economics=weighing)


def _economic_columns(control: ControlSummary) -> dict[str, list]:
    rows = control.strategies or ()
    columns = {key: [getattr(row, key) for row in rows] for key in _ECONOMIC_KEYS}
    return columns | {"net_benefit": [row.net_benefit and row.net_benefit.mean for row in rows]}


def _net_benefits(values: OutcomeDraws, baseline: OutcomeDraws, economics: Economics) -> NDArray:
    health = paired_difference(health_of(values, economics), health_of(baseline, economics))
    return economics.threshold * health - paired_difference(values[economics.cost], baseline[economics.cost])
