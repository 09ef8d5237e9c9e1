"""A plan in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimation.number_text import chance, exact, figure, span
from estimation.report.text.plan_wording import (
    COMPARED,
    Outcome,
    OutcomeTable,
    breach,
    control_arrays,
    deaths_in,
    highlighted_outcomes,
    limits_in_brief,
    mean_efforts,
    outcome_label,
    rules_of,
    served_first,
    totals_to_compare,
)
from estimation.report.text.wording import ASSUMED, BASELINE, described, joined
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from simulators.language.strata.names import array_of
from simulators.schedules import RULE, by_array

_MOST_OUTCOMES = 3
# Ratios of an interval's ends.
_WIDE_DRIFT = 5
_WIDE_OUTCOME = 30


def plan_findings(control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What the data inform comes first. What rests on assumed values follows, and says so."""
    table = OutcomeTable(tables["outcomes"], model)
    sentences = [*what_if(control, model), *_already_over(control), *efforts(control, model, tables["plan"])]
    if control.allocation is not None:
        sentences.append(served_first(control, tables["allocation"]))
    sentences += outcome_sentences(control, model, table)
    if rules_of(control):
        sentences.append(against_rules(control, model, tables["alternatives"]))
    if control.draws > 1:
        chances = control.baseline_chance_limit_broken
        broken = [limit for limit in limits_in_brief(control, chances) if chances[limit]]
        sentences += [limit_sentence(control, model, limit) for limit in broken]
        # A baseline that breaks a limit may well be cheaper, and is no rival.
        if differs_from_baseline(control) and not broken:
            is_assumed = any(model.is_assumed(outcome.of) for outcome in _outcomes_to_tell(model, table))
            sentences.append(verdict_on_cost(control, is_assumed))
    return sentences + wide_ranges(control, model, table)


def differs_from_baseline(control: ControlSummary) -> bool:
    return abs(control.objective - control.baseline) > 1e-6 * abs(control.baseline)


def outcome_sentences(control: ControlSummary, model: ModelDescription, table: OutcomeTable) -> list[str]:
    shown = _outcomes_to_tell(model, table)
    assumed = [outcome for outcome in shown if model.is_assumed(outcome.of)]
    sentences = [_outcome_sentence(control, model, table, outcome) for outcome in shown if outcome not in assumed]
    if assumed:
        sentences.append(_assumptions(control, model, [outcome.of for outcome in assumed]))
        sentences += [_outcome_sentence(control, model, table, outcome) for outcome in assumed]
    return sentences


def against_rules(control: ControlSummary, model: ModelDescription, alternatives: pd.DataFrame) -> str:
    """Say how much of the plan's gain over the baseline each simple rule gets, and with what outcome."""
    assert control.alternatives is not None
    table, outcomes = OutcomeTable(alternatives, model), totals_to_compare(model)[:1]
    gain = control.alternatives["baseline"].difference
    names = {}
    for key in rules_of(control):
        names[key] = key.removeprefix(RULE) + ("" if control.alternatives[key].meets_limits else " (breaking a limit)")
    sentences = []
    if gain > 0 and control.alternatives["baseline"].meets_limits:
        shares = {name: 1 - control.alternatives[key].difference / gain for key, name in names.items()}
        phrases = [f"{name} {100 * share:.1f}%".replace(" -", " −") for name, share in shares.items()]
        sentences.append(f"With the same supply, simple rules get a part of the plan's gain: {joined(phrases)}.")
    else:
        phrases = [f"{name} {figure(control.alternatives[key].difference)}" for key, name in names.items()]
        sentences.append(f"With the same supply, simple rules have an objective that is worse by: {joined(phrases)}.")
    for outcome in outcomes:
        means = [table.mean(outcome, key) for key in names]
        label = outcome_label(control, model, outcome) + (", on average" if control.draws > 1 else "")
        with_plan = table.mean(outcome, "plan")
        sentences.append(f"{label}: {joined(means)} in that order, and {with_plan} with the plan.")
    return " ".join(sentences)


def _is_changed(table: OutcomeTable, outcome: Outcome) -> bool:
    return bool(table.row(outcome, "change")[["lower", "upper"]].any())


def _outcomes_to_tell(model: ModelDescription, table: OutcomeTable) -> list[Outcome]:
    highlighted = highlighted_outcomes(model)
    changed = [outcome for outcome in highlighted if _is_changed(table, outcome)]
    shown = (changed or highlighted)[:_MOST_OUTCOMES]
    deaths = deaths_in(model)
    if len(deaths) <= _MOST_OUTCOMES:  # one kind of death alone would be read as all of them
        shown += [outcome for outcome in changed if outcome.of in deaths and outcome not in shown]
    return shown


def what_if(control: ControlSummary, model: ModelDescription) -> list[str]:
    if not control.changes:
        return []
    values = [f"{exact(value)} for {described(model, [name])}" for name, value in control.changes.items()]
    return [f"What follows is a what-if: from the plan's start it takes {joined(values)}, with the plan and without."]


def _already_over(control: ControlSummary) -> list[str]:
    if not control.chance_over:
        return []
    return [
        f"The chance that nobody is infected when the plan starts is {chance(control.chance_over, control.draws)}. "
        "Its figures include those cases."
    ]


def efforts(control: ControlSummary, model: ModelDescription, plan: pd.DataFrame) -> list[str]:
    phrases, arrays, span_of_plan = [], control_arrays(control), control.start + np.array([0, control.horizon])
    for array, names in by_array(control.controls).items():
        bounds = control.controls[names[0]]
        label = bounds.description.partition("\n")[0].partition(", ")[0] or (array if array in arrays else names[0])
        least_change = (1e-7 if differs_from_baseline(control) else 1e-3) * (bounds.upper - bounds.lower)
        means = [mean_efforts(plan, name, span_of_plan)[0] for name in names]
        if all(np.abs(plan[name] - control.controls[name].baseline).max() < least_change for name in names):
            phrases.append(f"no change in {label}")
        elif control.allocation is not None and names[0] in control.allocation.totals:
            phrases.append(f"{label}, shared among {len(names)} groups within the limit {control.allocation.limit}")
        elif array in arrays:
            means.sort(key=lambda mean: float(mean.replace(",", "")))
            phrases.append(f"{label} at {means[0]} to {means[-1]} on average, by level")
        else:
            phrases.append(f"{label} at {means[0]} on average, of a possible {exact(bounds.upper)}")
    if not phrases:
        return []
    sentence = f"For the next {span(control.horizon, model.time_unit)}, the plan asks for {'; '.join(phrases)}."
    if control.after:
        sentence += f" Its figures include the {span(control.after, model.time_unit)} after that, with no such effort."
    return [sentence]


def _outcome_sentence(control: ControlSummary, model: ModelDescription, table: OutcomeTable, outcome: Outcome) -> str:
    before, after, change = (table.text(outcome, scenario) for scenario in COMPARED)
    without = f"if {BASELINE}" if control.is_from_fit else "without the plan"
    text = f"{outcome_label(control, model, outcome)}: {before} {without}, and {after} with the plan"
    if before.split()[0] == after.split()[0] and _is_changed(table, outcome):
        text += f", a change of {change}"
    if factors := model.scale_factors(outcome.of):
        text += f". The data do not count these directly, so their scale rests on {described(model, factors)}"
    return f"{text}."


def _assumptions(control: ControlSummary, model: ModelDescription, names: list[str]) -> str:
    parameters = list(dict.fromkeys(parameter for name in names for parameter in model.assumptions_behind(name)))
    text = (
        f"The figures marked “{ASSUMED}” are assumptions, not findings: the data of this study do not show "
        f"them. They rest on assumed values of {described(model, parameters)}."
    )
    weighed = " ".join([control.integrand, *(control.terms.constraints or ())])
    if set(re.findall(r"\w+", weighed)) & set(map(array_of, names)):
        text += " The plan was chosen by them, so it rests on those values too."
    return text


def limit_sentence(control: ControlSummary, model: ModelDescription, limit: str) -> str:
    without_plan = chance(control.baseline_chance_limit_broken[limit], control.draws)
    with_plan = chance(control.chance_limit_broken[limit], control.draws)
    return f"The chance {breach(model, limit)} is {without_plan} if {BASELINE}, and {with_plan} with the plan."


def verdict_on_cost(control: ControlSummary, is_assumed: bool) -> str:
    share = control.chance_better
    opening = "On those assumptions, and cost included" if is_assumed else "Cost included"
    if control.alternatives and not control.alternatives["plan"].cost.mean:
        opening = "On those assumptions" if is_assumed else "By its own objective"
    text = f"{opening}, the plan beats current measures with a chance of {chance(share, control.draws)}."
    gains_on_average = (control.objective > control.baseline) == control.maximizes
    if gains_on_average and share < 0.6:
        text += " It pays on average, as it gains more where it wins than it costs elsewhere."
    return text


def wide_ranges(control: ControlSummary, model: ModelDescription, table: OutcomeTable) -> list[str]:
    baselines = [table.row(outcome, "baseline") for outcome in _outcomes_to_tell(model, table)]
    outcomes_are_wide = any(0 < _WIDE_OUTCOME * row["lower"] < row["upper"] for row in baselines)
    wide = [
        f"{described(model, [name])} may be anywhere from {figure(ends.lower, 2)} to {figure(ends.upper, 2)}"
        for name, ends in (control.drift or {}).items()
        if outcomes_are_wide or ends.upper > _WIDE_DRIFT * ends.lower
    ]
    if not wide:
        return []
    return [
        "These ranges are very wide. Rates go on drifting as they did, and nobody reacts to a surge: by the "
        f"plan's end {'; '.join(wide)}. Read them as what to guard against, not as a forecast, and plan again soon."
    ]


def plan_terms(control: ControlSummary, time_unit: str) -> list[str]:
    """Say what the plan was asked for, beside its objective."""
    terms, sentences = control.terms, []
    tail = (control.risk or "mean").partition(":")[2]
    if tail:
        sentences.append(f"It guards the bad tail: it is best for the worst {100 - 100 * float(tail):.3g}% of cases.")
    for constraint in terms.constraints or ():
        sentences.append(f"It must keep {constraint} at all times.")
    if control.chance and control.draws > 1:
        sentences.append(f"Limits on states must hold together with a chance of {100 * control.chance:.4g}%.")
    for budget in terms.budget or ():
        sentences.append(f"Its budget, which holds on average: the total of {budget}.")
    if control.after:
        sentences.append(
            f"The {span(control.after, time_unit)} after it count too, with the controls back at their baselines."
        )
    if terms.terminal is not None:
        sentences.append(f"The value of {terms.terminal} at {'the very' if control.after else 'its'} end is added.")
    if terms.discount is not None:
        sentences.append(f"Later costs are discounted at {terms.discount} a {time_unit}.")
    if terms.hold is not None:
        sentences.append(f"It changes only every {span(terms.hold, time_unit)}.")
    return sentences
