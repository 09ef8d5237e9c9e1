"""The first page on a choice: what to choose, what that gains and costs, how sure it is, and what it rests on."""

from __future__ import annotations

from collections.abc import Mapping

from estimation.number_text import exact
from estimation.report.text.scenario_wording import (
    amount,
    baseline_text,
    chance_text,
    money,
    named,
    ratio_text,
    ratio_unit,
    rule_text,
    spread_text,
    unit_of,
)
from estimation.report.text.wording import joined
from estimation.results.summaries.common import Spread
from estimation.results.summaries.scenarios import (
    EconomicsSummary,
    OutcomeDescription,
    ScenarioResult,
    ScenariosSummary,
)
from simulators.language.decision_parts import BASELINE

MEANING_OF_RANGES = "Each range holds the true figure with a chance of 95%, if the model and its assumptions hold."

_SURE = 0.9
_MOST_NAMED = 3
_LOPSIDED = 1.25  # a mean, over the median


def headline(summary: ScenariosSummary) -> str:
    """Without [economics] nothing weighs one outcome against another, so it only says which is lowest in the first."""
    comparison, economics = summary.comparison, summary.comparison.economics
    if economics is None:
        name, outcome = next(iter(comparison.outcomes.items()))
        means = {scenario: result.outcomes[name].mean for scenario, result in summary.scenarios.items()}
        lowest, highest = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
        if means[lowest] == means[highest]:
            return f"No scenario makes any difference to {outcome.label(name)}."
        is_close = amount(means[highest], 2) == amount(means[lowest], 2)
        digits = 5 if is_close else 3
        most, least = amount(means[highest], digits), amount(means[lowest], digits)
        opening = "On average, the" if comparison.draws > 1 else "The"
        return (
            f"{opening} choice moves {outcome.label(name)} from {most} under {_called(highest)} to {least} under "
            f"{_called(lowest)}."
        )
    price = f"At {exact(economics.threshold)} {ratio_unit(comparison)}"
    if economics.best == BASELINE:
        return f"{price}, no option is better value than the baseline ({baseline_text(comparison)})."
    description = summary.scenarios[economics.best].description.rstrip(".")
    return f"{price}, the best value is “{economics.best}”{f': {description}' if description else ''}."


def is_close_call(summary: ScenariosSummary) -> bool:
    economics = summary.comparison.economics
    return economics is not None and (summary.scenarios[economics.best].chance_best or 0) < _SURE


def gains_and_costs(summary: ScenariosSummary) -> list[str]:
    comparison, economics = summary.comparison, summary.comparison.economics
    if economics is None:
        options = [name for name in summary.scenarios if name != BASELINE]
        return [_first_difference(name, summary) for name in options]
    sentences = [] if economics.best == BASELINE else [_against_baseline(economics.best, economics, summary)]
    position = summary.frontier.index(economics.best) if economics.best in summary.frontier else None
    if position is not None:
        best = summary.scenarios[economics.best]
        if best.frontier_icer is not None and best.against not in (None, BASELINE):
            ratio = f"{ratio_text(best.frontier_icer)} {ratio_unit(comparison)}"
            sentences.append(f"Against the next cheaper option, “{best.against}”, it costs {ratio}.")
        for name in summary.frontier[position + 1 :][:1]:
            ratio = f"{ratio_text(summary.scenarios[name].frontier_icer or 0)} {ratio_unit(comparison)}"
            sentences.append(f"More health can be had with {_called(name)}, but at {ratio}.")
    beaten = [_called(name) for name, each in summary.scenarios.items() if "dominated" in str(each.standing)]
    if beaten:
        sentences.append(f"At no price of health is it best to choose {joined(beaten).replace(' and “', ' or “')}.")
    return sentences


def certainty(summary: ScenariosSummary) -> list[str]:
    comparison, economics = summary.comparison, summary.comparison.economics
    sentences = []
    if comparison.draws == 1:
        sentences.append("These figures are for one set of values, so they do not show how sure the result is.")
    elif economics is not None:
        sentences += _chances_of_being_best(economics, summary)
    else:
        sentences += _range_of_futures(summary)
    for limit in summary.scenarios[BASELINE].chance_limit_broken:
        chances = {name: result.chance_limit_broken[limit] for name, result in summary.scenarios.items()}
        if any(chances.values()) and comparison.draws == 1:
            breaking = [_called(name) for name, chance in chances.items() if chance]
            sentences.append(f"The limit {limit} is broken under {joined(breaking)}.")
        elif any(chances.values()):
            each = [f"{chance_text(chance, comparison)} for {_called(name)}" for name, chance in chances.items()]
            sentences.append(f"The chance of breaking the limit {limit} is {joined(each)}.")
    return sentences


def foundations(summary: ScenariosSummary) -> list[str]:
    comparison = summary.comparison
    sentences = [
        "What each option achieves is assumed, as it is described under “The options”. No data test that.",
        "Nothing after this period is counted. An option that only postpones harm looks better than it is, and one "
        "that pays off later looks worse.",
    ]
    sentences.append(source_of_rates(is_fitted=comparison.source is not None))
    if comparison.unseen:
        labels = [comparison.outcomes[name].label(name) for name in comparison.unseen]
        values = dict.fromkeys(named(name, comparison) for names in comparison.unseen.values() for name in names)
        sentences.append(
            f"The data do not count {joined(labels)}. Those figures rest on assumed values: {joined(list(values))}."
        )
    if any(change.time_in_force for result in summary.scenarios.values() for change in result.changes):
        sentences.append("A rule sees the model's true state at each check, and acts at once.")
    sentences += discounting(comparison.outcomes)
    if (economics := comparison.economics) is not None:
        sentences.append(
            f"The prices and weights are those in the formulas of {economics.cost} and {economics.health}."
        )
        if economics.unpriced:
            free = joined([_called(name) for name in economics.unpriced])
            sentences.append(f"Nothing is charged for carrying out {free}: only the costs that follow are counted.")
    return sentences


def source_of_rates(is_fitted: bool) -> str:
    if not is_fitted:
        return "The model's rates are given values, and were not fitted to data."
    return "The fitted rates come from data, by way of the model and of what the fit assumed."


def discounting(outcomes: Mapping[str, OutcomeDescription]) -> list[str]:
    by_discount: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        by_discount.setdefault(outcome.discount, []).append(name)
    discounts = [f"{joined(names)} at {rate}" for rate, names in by_discount.items() if rate]
    return [f"The future is discounted: {'; '.join(discounts)}."] if discounts else []


def lopsidedness(baseline: Spread) -> list[str]:
    if not baseline.mean > _LOPSIDED * baseline.median >= 0:
        return []
    return [
        f"A few bad futures raise the averages. In half of all futures, the baseline's figure is at most "
        f"{amount(baseline.median)}, against an average of {amount(baseline.mean)}."
    ]


def _called(name: str) -> str:
    return "the baseline" if name == BASELINE else f"“{name}”"


def _first_difference(name: str, summary: ScenariosSummary) -> str:
    comparison, result = summary.comparison, summary.scenarios[name]
    outcome, described = next(iter(comparison.outcomes.items()))
    difference, option = result.difference[outcome], f"“{name}”"
    if result.description:
        option = f"{result.description.rstrip('.')} ({option}): this"
    if difference.lower == difference.upper == difference.mean == 0:
        sentence = f"{option} leaves {described.label(outcome)} as in the baseline."
    else:
        verb, sign = ("lowers", -1) if difference.mean < 0 else ("raises", 1)
        sentence = f"{option} {verb} {described.label(outcome)} by {spread_text(difference, sign, described.unit)}."
    return " ".join([sentence, *_rules(result, summary)])


def _rules(result: ScenarioResult, summary: ScenariosSummary) -> list[str]:
    return [rule_text(change, summary.comparison) for change in result.changes if change.time_in_force is not None]


def _against_baseline(name: str, economics: EconomicsSummary, summary: ScenariosSummary) -> str:
    comparison, result = summary.comparison, summary.scenarios[name]
    health, cost = result.difference[economics.health], result.difference[economics.cost]
    verbs = ("adds", "averts") if economics.is_burden else ("gains", "loses")
    health_sign, cost_sign = (1 if difference.mean >= 0 else -1 for difference in (health, cost))
    health_text = spread_text(health, health_sign, unit_of(economics.health, comparison))
    cost_text = spread_text(cost, cost_sign, comparison.outcomes[economics.cost].unit)
    sentence = (
        f"Against the baseline ({baseline_text(comparison)}), it {verbs[health_sign < 0]} {health_text} and "
        f"{'saves' if cost_sign < 0 else 'costs'} {cost_text}."
    )
    if result.icer is not None:
        sentence += (
            f" That is {ratio_text(result.icer)} {ratio_unit(comparison)}{' given up' if cost_sign < 0 else ''}."
        )
    return " ".join([sentence, *_rules(result, summary)])


def _range_of_futures(summary: ScenariosSummary) -> list[str]:
    comparison = summary.comparison
    name, outcome = next(iter(comparison.outcomes.items()))
    chances = {scenario: (result.chance_lowest or {})[name] for scenario, result in summary.scenarios.items()}
    likely = [scenario for scenario in sorted(chances, key=lambda each: -chances[each]) if chances[scenario] >= 0.01]
    each = [f"{chance_text(chances[scenario], comparison)} for {_called(scenario)}" for scenario in likely]
    sentences = [f"The chance of giving the lowest figure for {outcome.label(name)} is {joined(each)}."]
    sentences += lopsidedness(summary.scenarios[BASELINE].outcomes[name])
    return [*sentences, MEANING_OF_RANGES]


def _chances_of_being_best(economics: EconomicsSummary, summary: ScenariosSummary) -> list[str]:
    comparison = summary.comparison
    chances = {name: result.chance_best or 0.0 for name, result in summary.scenarios.items()}
    sentence = f"The chance that {_called(economics.best)} is the best value is "
    sentence += f"{chance_text(chances.pop(economics.best), comparison)}."
    rival = max(chances, key=chances.__getitem__)
    if chances[rival] >= 0.01:
        sentence += f" For {_called(rival)} it is {chance_text(chances[rival], comparison)}."
    worth = economics.evpi
    if not worth.value:
        return [sentence, "No further research on these values would change the choice."]
    research = f"Removing all doubt about the values would be worth {money(worth.value, comparison)}"
    if economics.cohort == 1:
        research += " for each person."
    else:
        per_person = money(worth.per_person, comparison)
        research += f", or {per_person} for each of the {amount(economics.cohort)} people in the model."
    if worth.population is not None:
        research += f" For all whom the decision affects, it would be worth {money(worth.population, comparison)}."
    leading = [named(name, comparison) for name, part in economics.evppi.items() if part.value > 2 * part.se]
    if not leading:
        return [sentence, research]
    return [sentence, research, f"The choice turns most on: {joined(leading[:_MOST_NAMED])}."]
