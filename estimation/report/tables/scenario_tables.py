"""Scenarios side by side. Each has a row, and the optimal plan has one too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from estimation.number_text import figure, with_interval
from estimation.report.tables.text_table import TextTable
from estimation.report.text.scenario_wording import (
    amount,
    chance_text,
    changes_text,
    icer_text,
    named,
    ratio_text,
    ratio_unit,
    spread_text,
)
from estimation.results.summaries.common import Spread
from estimation.results.summaries.scenarios import (
    Assumption,
    OutcomeDescription,
    ScenarioResult,
    ScenariosSummary,
    plan_label,
)
from simulators.language.decision_parts import BASELINE

_MOST_INPUTS = 8
_MOST_LIMITS = 4


def with_plan(summary: ScenariosSummary) -> dict[str, ScenarioResult]:
    plan = summary.comparison.plan
    return {**summary.scenarios, **({} if plan is None else {plan_label(summary.scenarios): plan})}


def heading(name: str, outcome: OutcomeDescription) -> str:
    label = outcome.label(name)
    return f"{label} ({outcome.unit})" if outcome.unit not in ("", label) else label


def _cells(values: Mapping[str, Spread], summary: ScenariosSummary) -> list[str]:
    return [spread_text(values[name]) if name in values else "–" for name in summary.comparison.outcomes]


def outcomes_table(summary: ScenariosSummary) -> TextTable:
    """Of many limits, it shows those that are most often broken."""
    comparison, results = summary.comparison, with_plan(summary)
    chances = [result.chance_limit_broken for result in results.values()]
    limits = sorted(chances[0], key=lambda limit: -max(each[limit] for each in chances))[:_MOST_LIMITS]
    headers = [heading(name, outcome) for name, outcome in comparison.outcomes.items()]
    headers += [f"{'breaks' if comparison.draws == 1 else 'chance of breaking'} {limit}" for limit in limits]
    rows = []
    for name, result in results.items():
        breaking = [chance_text(result.chance_limit_broken[limit], comparison) for limit in limits]
        rows.append([name, *_cells(result.outcomes, summary), *breaking])
    return TextTable(["Scenario", *headers], rows)


def differences_table(summary: ScenariosSummary, scenarios_alone: bool = False) -> TextTable:
    results = summary.scenarios if scenarios_alone else with_plan(summary)
    headers = [heading(name, outcome) for name, outcome in summary.comparison.outcomes.items()]
    rows = [[name, *_cells(result.difference, summary)] for name, result in results.items() if name != BASELINE]
    return TextTable(["Change from the baseline", *headers], rows)


def economics_table(summary: ScenariosSummary) -> TextTable:
    """The scenarios come cheapest first."""
    comparison, economics = summary.comparison, summary.comparison.economics
    if economics is None:
        return TextTable([], [])
    rows, priced = [], {name: each for name, each in with_plan(summary).items() if each.net_benefit is not None}
    for name, result in sorted(priced.items(), key=lambda pair: pair[1].outcomes[economics.cost].mean):
        standing = result.standing or "for reference"
        if result.frontier_icer is not None:
            standing = f"{ratio_text(result.frontier_icer)} against {result.against}"
        elif result.against is not None:
            standing += f" {'to' if standing == 'equal' else 'by'} {result.against}"
        elif standing == "frontier":
            standing = "cheapest"
        is_drawn = result.chance_best is not None and comparison.draws > 1
        chance = chance_text(result.chance_best or 0.0, comparison) if is_drawn else "–"
        benefit = "–" if result.net_benefit_spread is None else spread_text(result.net_benefit_spread)
        rows.append([name, icer_text(result, comparison), standing, benefit, chance])
    headers = ["Scenario", f"ICER against the baseline ({ratio_unit(comparison)})", "ICER on the frontier"]
    return TextTable([*headers, "Net benefit", "Chance of being best"], rows).without_empty_columns()


def information_table(summary: ScenariosSummary) -> TextTable:
    comparison, economics = summary.comparison, summary.comparison.economics
    if economics is None or not economics.evpi.value:
        return TextTable([], [])
    parts = [(named(name, comparison), worth) for name, worth in economics.evppi.items() if worth.value > 2 * worth.se]
    rows = []
    for label, worth in [("everything", economics.evpi), *parts[:_MOST_INPUTS]]:
        population = "–" if worth.population is None else amount(worth.population)
        rows.append([label, amount(worth.value), amount(2 * worth.se), figure(worth.per_person), population])
    headers = ["Worth of knowing", "For the model's people", "±", "Per person", "For the population"]
    return TextTable(headers, rows).without_empty_columns()


def options_table(summary: ScenariosSummary) -> TextTable:
    rows = [
        [name, result.description, changes_text(result, summary.comparison)]
        for name, result in summary.scenarios.items()
    ]
    if summary.comparison.plan is not None:
        rows.append([plan_label(summary.scenarios), "", "the fit's best schedule for its own objective"])
    return TextTable(["Scenario", "Description", "What changes"], rows, words=3).without_empty_columns()


def definitions_table(summary: ScenariosSummary) -> TextTable:
    rows = [
        [name, outcome.description, f"the {outcome.kind} of {outcome.formula}", outcome.discount]
        for name, outcome in summary.comparison.outcomes.items()
    ]
    return TextTable(["Outcome", "Description", "Formula", "Discount"], rows, words=4).without_empty_columns()


def assumptions_table(summary: ScenariosSummary) -> TextTable:
    rows = [[name, each.description, each.value] for name, each in summary.comparison.assumptions.items()]
    return TextTable(["Assumed", "Description", "Value"], rows, words=2).without_empty_columns()


def leading_assumptions_table(summary: ScenariosSummary) -> TextTable:
    """Those on which the choice turns most come first."""
    comparison = summary.comparison
    worths = {} if comparison.economics is None else comparison.economics.evppi
    names = sorted(comparison.assumptions, key=lambda name: -worths[name].value if name in worths else 0.0)
    return leading_assumptions(comparison.assumptions, names)


def leading_assumptions(assumptions: Mapping[str, Assumption], names: Sequence[str]) -> TextTable:
    """Show the first few of these ``names``."""
    rows = [[assumptions[name].description or name, assumptions[name].value] for name in names]
    if len(rows) > _MOST_INPUTS:
        rows = [*rows[: _MOST_INPUTS - 1], [f"and {len(rows) - _MOST_INPUTS + 1} more, listed below", ""]]
    return TextTable(["Assumed, and not fitted", "Value"], rows)


def projection_table(outcomes: Mapping[str, Spread], described: Mapping[str, OutcomeDescription]) -> TextTable:
    """It has medians, as the forecast beside it does."""
    rows = [
        [heading(name, described[name]), with_interval(values.median, values.lower, values.upper)]
        for name, values in outcomes.items()
    ]
    return TextTable(["Outcome", "Median (95% interval)"], rows)
