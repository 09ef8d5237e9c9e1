"""The first page on a plan: what to do, what that gains and costs, how sure it is, and what it rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from estimation.number_text import chance, exact, span
from estimation.report.text import plan_findings
from estimation.report.text.plan_wording import (
    Outcome,
    OutcomeTable,
    baseline_label,
    limits_in_brief,
    names_counted,
    price_unit,
    rules_of,
    served_first,
    time_counted,
)
from estimation.report.text.rule_findings import worth_of_reviewing
from estimation.report.text.scenario_findings import MEANING_OF_RANGES, discounting, lopsidedness, source_of_rates
from estimation.report.text.scenario_wording import amount, ratio_text, spread_text
from estimation.report.text.wording import described, joined, marked
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ONLY_POSTPONES, ControlSummary, PlanEconomics
from estimation.results.summaries.scenarios import OutcomeDescription


def headline(control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame]) -> str:
    if not control.converged:
        return "Do not rely on this plan: it did not pass its checks. The warnings say why."
    sentences = plan_findings.efforts(control, model, tables["plan"])
    if control.allocation is not None:
        sentences.insert(0, served_first(control, tables["allocation"]))
    return " ".join(sentences) or "This plan moves no control."


def meaning_of_efforts(control: ControlSummary) -> str:
    """The headline names each control in a word or two. Give the whole of any longer description."""
    descriptions = dict.fromkeys(bounds.description.partition("\n")[0] for bounds in control.controls.values())
    longer = [description for description in descriptions if ", " in description]
    return f"The effort is {'; '.join(longer)}." if longer else ""


def caveat(warnings: Sequence[str]) -> str:
    if any(warning.startswith(ONLY_POSTPONES) for warning in warnings):
        return f"{ONLY_POSTPONES} The figures here leave out what comes later, so they flatter it: see the warnings."
    if not warnings:
        return ""
    return f"The analyst should read the {'warning' if len(warnings) == 1 else 'warnings'} below before this is used."


def gains_and_costs(control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    table, sentences = OutcomeTable(tables["outcomes"], model), plan_findings.what_if(control, model)
    if control.economics is not None:
        sentences += _value_for_money(control, control.economics)
    elif control.outcomes and control.described_outcomes:
        name, label = _leading_outcome(control.described_outcomes, model)
        difference = control.outcomes["plan"].difference[name]
        if difference.mean:
            verb, sign = ("lowers", -1) if difference.mean < 0 else ("raises", 1)
            unit = control.described_outcomes[name].unit
            sentences.append(f"It {verb} {label} by {spread_text(difference, sign, unit)}.")
    else:
        sentences += plan_findings.outcome_sentences(control, model, table)
    if rules_of(control):
        sentences.append(plan_findings.against_rules(control, model, tables["alternatives"]))
    if control.economics is not None or "cost" not in set(tables["outcomes"]["measure"]):
        return sentences
    cost, burden = (float(table.row(Outcome(measure), "change")["mean"]) for measure in ("cost", "burden"))
    if cost > 0:
        scale = f" ({control.description})" if control.description else ""
        sentences.append(
            f"On the scale by which the plan was chosen{scale}, its effort costs {amount(cost)}, and it "
            f"{'averts' if burden <= 0 else 'adds'} a burden of {amount(abs(burden))}."
        )
    if control.adaptive is not None:
        sentences.append(worth_of_reviewing(control, model))
    return sentences


def certainty(control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    chances = control.baseline_chance_limit_broken
    broken = [limit for limit in limits_in_brief(control, chances) if chances[limit]]
    if control.draws == 1:
        kept = [limit for limit in broken if not control.chance_limit_broken[limit]]
        return [
            "These figures are for one set of values, so they do not show how sure the result is.",
            *(f"The plan keeps {limit}, which is broken without it." for limit in kept),
        ]
    sentences = [plan_findings.limit_sentence(control, model, limit) for limit in broken]
    if control.economics is None and not broken and plan_findings.differs_from_baseline(control):
        sentences.append(plan_findings.verdict_on_cost(control, is_assumed=False))
    if control.outcomes and control.described_outcomes:
        plan, (name, label) = control.outcomes["plan"], _leading_outcome(control.described_outcomes, model)
        if plan.chance_worth_its_cost is not None:
            worth = chance(plan.chance_worth_its_cost, control.draws)
            sentences.append(f"The chance that its health is worth its cost, at that price, is {worth}.")
        else:
            lower = chance(plan.chance_lower[name], control.draws)
            sentences.append(f"The chance that it lowers {label} is {lower}.")
            sentences += lopsidedness(control.outcomes["baseline"].outcomes[name])
    sentences += plan_findings.wide_ranges(control, model, OutcomeTable(tables["outcomes"], model))
    return [*sentences, MEANING_OF_RANGES]


def foundations(control: ControlSummary, model: ModelDescription) -> list[str]:
    unit = model.time_unit
    sentences = ["What the measures achieve and cost is assumed. With other values, the plan would differ."]
    if control.after:
        sentences.append(
            f"The figures cover {time_counted(control, unit)}: the plan, and {span(control.after, unit)} more in which "
            "its measures are lifted. Nothing later is counted."
        )
    else:
        sentences.append(
            f"Nothing after the plan's {time_counted(control, unit)} is counted. Harm that it only postpones looks "
            "like a gain, and benefits that come later are left out."
        )
    sentences.append(source_of_rates(control.is_from_fit))
    sentences += _unseen_outcomes(control, model)
    sentences += discounting(control.described_outcomes or {})
    if control.economics is not None and control.economics.unpriced:
        unpriced = joined(list(control.economics.unpriced))
        sentences.append(f"Nothing is charged for carrying out {unpriced}: only the costs that follow are counted.")
    return sentences


def _unseen_outcomes(control: ControlSummary, model: ModelDescription) -> list[str]:
    """Name the outcomes that the data do not count, and the assumed values that they rest on."""
    labels, parameters = [], []
    for name, outcome in (control.described_outcomes or {}).items():
        counted = names_counted(outcome)
        behind = [each for part in counted for each in (*model.assumptions_behind(part), *model.scale_factors(part))]
        if behind:
            labels.append(outcome.label(name))
            parameters += behind
    if not labels:
        return []
    values = described(model, list(dict.fromkeys(parameters)))
    return [f"The data do not count {joined(labels)}. Those figures rest on {values}."]


def _leading_outcome(outcomes: Mapping[str, OutcomeDescription], model: ModelDescription) -> tuple[str, str]:
    """Return the name and the label of the first that the data inform, or else of the first."""
    name = min(outcomes, key=lambda name: any(map(model.is_assumed, names_counted(outcomes[name]))))
    return name, marked(model, outcomes[name].label(name), names_counted(outcomes[name]))


def _value_for_money(control: ControlSummary, economics: PlanEconomics) -> list[str]:
    assert control.outcomes is not None and control.described_outcomes is not None
    plan, outcomes, unit = control.outcomes["plan"], control.described_outcomes, price_unit(control)
    health, cost = plan.difference[economics.health], plan.difference[economics.cost]
    verbs = ("adds", "averts") if economics.is_burden else ("gains", "loses")
    health_sign, cost_sign = (1 if difference.mean >= 0 else -1 for difference in (health, cost))
    health_text = spread_text(health, health_sign, outcomes[economics.health].unit or economics.health)
    cost_text = spread_text(cost, cost_sign, outcomes[economics.cost].unit)
    sentence = (
        f"Against the baseline ({baseline_label(control)}), it {verbs[health_sign < 0]} {health_text} and "
        f"{'saves' if cost_sign < 0 else 'costs'} {cost_text}."
    )
    if plan.cost_per_effect_against_baseline is not None:
        ratio = ratio_text(plan.cost_per_effect_against_baseline)
        sentence += f" That is {ratio} {unit}{' given up' if cost_sign < 0 else ''}."
    assert plan.net_benefit is not None
    verdict = f"At {exact(economics.threshold)} {unit}, it is {'better' if plan.net_benefit.mean > 0 else 'no better'}"
    verdict += " value than the baseline."
    if economics.best is not None:
        best = "doing nothing more" if economics.best == "none" else f"“{economics.best}”"
        verdict += f" Of all the strategies, the best value is {best}."
    return [sentence, verdict]
