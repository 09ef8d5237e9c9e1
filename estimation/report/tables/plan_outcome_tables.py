"""A plan's outcomes in their own units, and its strategies by cost per effect. All their figures are means."""

from __future__ import annotations

from collections.abc import Mapping

from estimation.number_text import chance
from estimation.report.tables.scenario_tables import heading, leading_assumptions
from estimation.report.tables.text_table import TextTable
from estimation.report.text.plan_wording import baseline_label, names_counted, price_unit, scenario_name, time_counted
from estimation.report.text.scenario_wording import ratio_text, spread_text
from estimation.report.text.wording import marked
from estimation.results.summaries.common import Spread
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary, Strategy
from simulators.control.strategies import strategy_name


def plan_table(control: ControlSummary, model: ModelDescription) -> TextTable:
    """A row for each outcome, with the plan and without."""
    if control.outcomes is None or control.described_outcomes is None:
        return TextTable([], [])
    baseline, plan, rows = control.outcomes["baseline"], control.outcomes["plan"], []
    for name, described in control.described_outcomes.items():
        figures = (baseline.outcomes[name], plan.outcomes[name], plan.difference[name])
        label = marked(model, heading(name, described), names_counted(described))
        if described.description:
            label = label[0].upper() + label[1:]
        rows.append([label, *map(spread_text, figures)])
    first = f"{'On average, over' if control.draws > 1 else 'Over'} {time_counted(control, model.time_unit)}"
    return TextTable([first, baseline_label(control).capitalize(), "With the plan", "Change"], rows)


def alternatives_table(control: ControlSummary) -> TextTable:
    """With the plan alone to show, it is empty."""
    results = control.outcomes or {}
    differences = {scenario_name(key, ""): each.difference for key, each in results.items() if key != "baseline"}
    return _differences_table(control, differences if len(differences) > 1 else {})


def strategies_table(control: ControlSummary) -> TextTable:
    rows = [row for row in control.strategies or () if row.controls]
    return _differences_table(control, {strategy_name(row.controls): row.difference for row in rows if row.difference})


def stochastic_table(control: ControlSummary) -> TextTable:
    results = {} if control.stochastic is None else control.stochastic.outcomes
    differences = {
        scenario_name(key, ""): result.difference
        for key, result in results.items()
        if result.difference and key != "baseline"
    }
    return _differences_table(control, differences, "Change on the Markov chain")


def economics_table(control: ControlSummary) -> TextTable:
    """The strategies come cheapest first."""
    economics = control.economics
    if economics is None or control.strategies is None:
        return TextTable([], [])
    rows = []
    for strategy in sorted(control.strategies, key=lambda row: (row.difference or {})[economics.cost].mean):
        assert strategy.difference is not None and strategy.net_benefit is not None
        against_baseline = strategy.dominance_against_baseline or "–"
        if strategy.cost_per_effect_against_baseline is not None:
            against_baseline = ratio_text(strategy.cost_per_effect_against_baseline)
            if strategy.difference[economics.cost].mean < 0:
                against_baseline += " saved for each lost"
        chance_best = "–"
        if strategy.chance_best_value is not None and control.draws > 1:
            chance_best = chance(strategy.chance_best_value, control.draws)
        name, benefit = strategy_name(strategy.controls), spread_text(strategy.net_benefit)
        rows.append([name, against_baseline, _standing(strategy), benefit, chance_best])
    headers = ["Strategy", f"ICER against the baseline ({price_unit(control)})", "ICER on the frontier"]
    return TextTable([*headers, "Net benefit", "Chance of being best value"], rows).without_empty_columns()


def assumptions_table(control: ControlSummary) -> TextTable:
    assumptions = control.assumptions or {}
    return leading_assumptions(assumptions, list(assumptions))


def _standing(strategy: Strategy) -> str:
    if strategy.standing is None:
        return "not converged" if strategy.feasible else "breaks a limit"
    if strategy.cost_per_effect is not None:
        return f"{ratio_text(strategy.cost_per_effect)} against {strategy.against}"
    if strategy.against is not None:
        return f"{strategy.standing} {'to' if strategy.standing == 'equal' else 'by'} {strategy.against}"
    return "cheapest" if strategy.standing == "frontier" else strategy.standing


def _differences_table(
    control: ControlSummary, differences: Mapping[str, Mapping[str, Spread]], title: str = "Change from the baseline"
) -> TextTable:
    described = control.described_outcomes or {}
    rows = [[label, *(spread_text(values[name]) for name in described)] for label, values in differences.items()]
    return TextTable([title, *(heading(name, outcome) for name, outcome in described.items())], rows)
