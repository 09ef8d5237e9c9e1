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
    deaths_in,
    highlighted_outcomes,
    mean_efforts,
    outcome_label,
)
from estimation.report.text.wording import ASSUMED, BASELINE, described, joined
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary

_MOST_OUTCOMES = 3
# Ratios of an interval's ends.
_WIDE_DRIFT = 5
_WIDE_OUTCOME = 30


def plan_findings(control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What the data inform comes first. What rests on assumed values follows, and says so."""
    table = OutcomeTable(tables["outcomes"], model)
    differs = abs(control.objective - control.baseline) > 1e-6 * abs(control.baseline)
    shown = _outcomes_to_tell(model, table)
    assumed = [outcome for outcome in shown if model.is_assumed(outcome.of)]
    sentences = [*_what_if(control, model), *_already_over(control), *_efforts(control, model, tables["plan"], differs)]
    sentences += [_outcome_sentence(control, model, table, outcome) for outcome in shown if outcome not in assumed]
    if assumed:
        sentences.append(_assumptions(control, model, [outcome.of for outcome in assumed]))
        sentences += [_outcome_sentence(control, model, table, outcome) for outcome in assumed]
    if control.draws > 1:
        broken = [limit for limit, share in control.baseline_chance_limit_broken.items() if share]
        sentences += [_limit_sentence(control, model, limit) for limit in broken]
        if differs and not broken:  # a baseline that breaks a limit may well be cheaper, and is no rival
            sentences.append(_verdict_on_cost(control, bool(assumed)))
    return sentences + _wide_ranges(control, model, [table.row(outcome, "baseline") for outcome in shown])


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


def _what_if(control: ControlSummary, model: ModelDescription) -> list[str]:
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


def _efforts(control: ControlSummary, model: ModelDescription, plan: pd.DataFrame, differs: bool) -> list[str]:
    """``differs`` says whether the plan's objective is other than the baseline's."""
    efforts = []
    for name, bounds in control.controls.items():
        label = bounds.description.partition("\n")[0].partition(", ")[0] or name
        least_change = (1e-7 if differs else 1e-3) * (bounds.upper - bounds.lower)
        if np.abs(plan[name] - bounds.baseline).max() < least_change:
            efforts.append(f"no change in {label}")
        else:
            (mean,) = mean_efforts(plan, name, control.start + np.array([0, control.horizon]))
            efforts.append(f"{label} at {mean} on average, of a possible {exact(bounds.upper)}")
    if not efforts:
        return []
    return [f"For the next {span(control.horizon, model.time_unit)}, the plan asks for {'; '.join(efforts)}."]


def _outcome_sentence(control: ControlSummary, model: ModelDescription, table: OutcomeTable, outcome: Outcome) -> str:
    before, after, change = (table.text(outcome, scenario) for scenario in COMPARED)
    text = f"{outcome_label(control, model, outcome)}: {before} if {BASELINE}, and {after} with the plan"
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
    if set(re.findall(r"\w+", weighed)) & set(names):
        text += " The plan was chosen by them, so it rests on those values too."
    return text


def _limit_sentence(control: ControlSummary, model: ModelDescription, limit: str) -> str:
    without_plan = chance(control.baseline_chance_limit_broken[limit], control.draws)
    with_plan = chance(control.chance_limit_broken[limit], control.draws)
    return f"The chance {breach(model, limit)} is {without_plan} if {BASELINE}, and {with_plan} with the plan."


def _verdict_on_cost(control: ControlSummary, is_assumed: bool) -> str:
    share = control.chance_better
    opening = "On those assumptions, and cost included" if is_assumed else "Cost included"
    text = f"{opening}, the plan beats current measures with a chance of {chance(share, control.draws)}."
    gains_on_average = (control.objective > control.baseline) == control.maximizes
    if gains_on_average and share < 0.6:
        text += " It pays on average, as it gains more where it wins than it costs elsewhere."
    return text


def _wide_ranges(control: ControlSummary, model: ModelDescription, baselines: list[pd.Series]) -> list[str]:
    """``baselines`` are the rows of the outcomes that were told, without the plan."""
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
    if terms.terminal is not None:
        sentences.append(f"The value of {terms.terminal} at its end is added.")
    if terms.discount is not None:
        sentences.append(f"Later costs are discounted at {terms.discount} a {time_unit}.")
    if terms.hold is not None:
        sentences.append(f"It changes only every {span(terms.hold, time_unit)}.")
    return sentences
