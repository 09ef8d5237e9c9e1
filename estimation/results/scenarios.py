"""Scenarios that were played, as parts of a summary and as tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from estimation.results.summaries.common import Spread
from estimation.results.summaries.plan import ScheduleOutcomes
from estimation.results.summaries.scenarios import (
    ChangeSummary,
    EconomicsSummary,
    InformationValue,
    OutcomeDescription,
    ScenarioResult,
)
from simulators.bands import spread
from simulators.language.decision_parts import BASELINE, Outcome, Scenario
from simulators.language.model import Model
from simulators.outcomes.cost_effectiveness import Option, cost_per_effect, standings
from simulators.scenarios.appraisal import EconomicAppraisal, cohort_size, people_affected, uncertain_inputs
from simulators.scenarios.playing import Played, Player
from simulators.scenarios.timeline import Horizon

_DRAWS_IN_THE_PLANE = 300
_ROUNDING = 1e-13


def described_outcomes(model: Model) -> dict[str, OutcomeDescription]:
    return {
        name: OutcomeDescription(
            kind="peak" if outcome.is_peak else "total",
            formula=outcome.formula.text,
            unit=outcome.unit,
            description=outcome.description,
            discount=_discount_text(outcome, model.time_unit),
        )
        for name, outcome in model.decision.outcomes.items()
    }


def _discount_text(outcome: Outcome, time_unit: str) -> str:
    if outcome.discount is None:
        return ""
    expr = outcome.discount.expr
    rate = f"{100 * float(expr):.4g}%" if expr.is_number else outcome.discount.text
    return f"{rate} a year" if outcome.is_yearly else f"{rate} a {time_unit}, continuously"


def scenario_result(
    scenario: Scenario, played: Played, baseline: Played, appraisal: EconomicAppraisal | None
) -> ScenarioResult:
    """Return all that needs no other scenario but the baseline."""
    differences = {name: paired_difference(values, baseline.outcomes[name]) for name, values in played.outcomes.items()}
    changes = []
    for change, durations in zip(scenario.changes, played.time_in_force, strict=True):
        summary = ChangeSummary(entry=change.to_dict())
        if change.rule is not None:
            summary = replace(summary, chance_triggered=np.mean(durations > 0), time_in_force=spread_of(durations))
        changes.append(summary)
    result = ScenarioResult(
        description=scenario.description,
        changes=tuple(changes),
        outcomes={name: spread_of(values) for name, values in played.outcomes.items()},
        difference={name: spread_of(values) for name, values in differences.items()},
        chance_lower={name: np.mean(values < 0) for name, values in differences.items()},
        chance_higher={name: np.mean(values > 0) for name, values in differences.items()},
        chance_limit_broken={limit: broken.mean() for limit, broken in played.limits_broken.items()},
        icer=None,
        dominance=None,
        net_benefit=None,
        chance_best=None,
    )
    if appraisal is None or not {appraisal.economics.cost, appraisal.economics.health} <= played.outcomes.keys():
        return result
    ratio = cost_per_effect(*(Option.of(each.outcomes, appraisal.economics) for each in (played, baseline)))
    benefit = spread_of(appraisal.net_benefit(played.outcomes))
    return replace(
        result, icer=ratio.icer, dominance=ratio.dominance, net_benefit=benefit.mean, net_benefit_spread=benefit
    )


def with_chances_lowest(
    results: Mapping[str, ScenarioResult], played: Mapping[str, Played]
) -> dict[str, ScenarioResult]:
    chances: dict[str, dict[str, float]] = {name: {} for name in results}
    for outcome in played[BASELINE].outcomes:
        lowest = np.min([each.outcomes[outcome] for each in played.values()], axis=0)
        for name, each in played.items():
            chances[name][outcome] = np.mean(paired_difference(each.outcomes[outcome], lowest) == 0)
    return {name: replace(result, chance_lowest=chances[name]) for name, result in results.items()}


def with_standings(
    results: Mapping[str, ScenarioResult], played: Mapping[str, Played], appraisal: EconomicAppraisal
) -> dict[str, ScenarioResult]:
    places = standings({name: Option.of(each.outcomes, appraisal.economics) for name, each in played.items()})
    chances = appraisal.chances_best(appraisal.economics.threshold)
    return {
        name: replace(
            result,
            chance_best=chances[name],
            standing=places[name].status,
            frontier_icer=places[name].icer,
            against=places[name].against,
        )
        for name, result in results.items()
    }


def economics_summary(appraisal: EconomicAppraisal, player: Player, horizon: Horizon) -> EconomicsSummary:
    economics, model, draws = appraisal.economics, player.model, player.draws
    cohort, affected = cohort_size(economics, model, draws, horizon), people_affected(economics, model, draws, horizon)

    def shared_out(worth: Mapping[str, float]) -> InformationValue:
        per_person = worth["value"] / cohort if cohort > 0 else np.nan
        population = None if affected is None else per_person * affected
        return InformationValue(value=worth["value"], se=worth["se"], per_person=per_person, population=population)

    parts = appraisal.partial_information(uncertain_inputs(model, draws, horizon))
    return EconomicsSummary(
        cost=economics.cost,
        health=economics.health,
        is_burden=economics.is_burden,
        threshold=economics.threshold,
        best=appraisal.best(),
        cohort=cohort,
        people=economics.people,
        years=economics.years,
        people_affected=affected,
        unpriced=tuple(player.unpriced(economics.cost)),
        evpi=shared_out(appraisal.perfect_information(economics.threshold)),
        evppi={name: shared_out(worth) for name, worth in parts.items()},
    )


def outcomes_table(results: Mapping[str, ScenarioResult | ScheduleOutcomes]) -> pd.DataFrame:
    rows = []
    for name, result in results.items():
        for outcome, values in result.outcomes.items():
            difference = {f"difference_{key}": value for key, value in result.difference[outcome].to_dict().items()}
            rows.append({"scenario": name, "outcome": outcome, **values.to_dict(), **difference})
    return pd.DataFrame(rows)


def courses_table(played: Mapping[str, Played]) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"scenario": name, "outcome": outcome, "time": each.times, **course})
        for name, each in played.items()
        for outcome, course in each.courses.items()
    ]
    return pd.concat(parts, ignore_index=True)


def draws_table(played: Mapping[str, Played]) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"scenario": name, "outcome": outcome, "draw": np.arange(1, len(values) + 1), "value": values})
        for name, each in played.items()
        for outcome, values in each.outcomes.items()
    ]
    return pd.concat(parts, ignore_index=True)


def plane_table(played: Mapping[str, Played], appraisal: EconomicAppraisal) -> pd.DataFrame:
    """Return some draws of each scenario's extra health and extra cost."""
    parts = []
    for name in played:
        if name != BASELINE:
            cost, health = (values[:_DRAWS_IN_THE_PLANE] for values in appraisal.increments(played[name].outcomes))
            parts.append(pd.DataFrame({"scenario": name, "health": health, "cost": cost}))
    return pd.concat(parts, ignore_index=True)


def paired_difference(values: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - baseline) <= _ROUNDING * np.abs(baseline), 0.0, values - baseline)


def spread_of(values: np.ndarray) -> Spread:
    return Spread.from_dict(spread(values))
