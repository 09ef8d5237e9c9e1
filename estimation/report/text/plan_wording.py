"""How a plan's controls, outcomes and limits are named and rounded, in sentences, tables and figures alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import exact, figure, span, whole_with_interval, with_interval
from estimation.report.text.scenario_wording import per_unit_of_health
from estimation.report.text.wording import BASELINE, joined, marked
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from estimation.results.summaries.scenarios import OutcomeDescription
from simulators.language.strata.names import array_of, split_name, total_name
from simulators.schedules import RULE, SEVERAL_OWN

COMPARED = ("baseline", "plan", "change")

_POINTS_IN_A_MEAN = 400
_MOST_COMPARED = 3
_MOST_NAMED_FIRST = 3
_LEAST_SHARE_SERVED = 0.02  # of an even share: a level with less is not served
_SCENARIOS = {
    "plan": "The plan",
    "constant": "Best constant effort",
    "mean": "Plan for the mean",
    "own": "Your schedule",
}


class Outcome(NamedTuple):
    """The "peak" of a state or the "total" of a transition; or the "burden", "cost" or "objective", of nothing."""

    measure: str
    of: str = ""


class OutcomeTable:
    """The table ``outcomes`` or ``stochastic``, looked up by outcome and scenario."""

    def __init__(self, table: pd.DataFrame, model: ModelDescription) -> None:
        self._rows = table.set_index(["measure", "of", "scenario"]).sort_index()
        self._counts_individuals = model.counts_individuals

    def row(self, outcome: Outcome, scenario: str) -> pd.Series:
        return self._rows.loc[outcome.measure, outcome.of, scenario]

    def text(self, outcome: Outcome, scenario: str) -> str:
        """A peak or a total is of people or events. The burden and the cost are in the objective's unit."""
        row = self.row(outcome, scenario)
        show = whole_with_interval if outcome.of and self._counts_individuals else with_interval
        return show(row["median"], row["lower"], row["upper"])

    def mean(self, outcome: Outcome, scenario: str) -> str:
        """Give it to three digits, since rivals on the same draws differ by far less than their intervals."""
        return figure(self.row(outcome, scenario)["mean"])


def baseline_label(control: ControlSummary) -> str:
    """Say what a plan outside a report is set against. A fit already holds the measures in force."""
    return BASELINE if control.is_from_fit else "controls at baseline"


def time_counted(control: ControlSummary, time_unit: str) -> str:
    """Return the length of the horizon and of any time after it, in words."""
    return span(control.horizon + (control.after or 0), time_unit)


def names_counted(outcome: OutcomeDescription) -> list[str]:
    return re.findall(r"\w+", outcome.formula)


def price_unit(control: ControlSummary) -> str:
    """Return words such as "EUR per QALY", for a plan with [economics]."""
    economics, described = control.economics, control.described_outcomes
    assert economics is not None and described is not None
    health = described[economics.health].unit or economics.health
    return per_unit_of_health(described[economics.cost].unit, health, economics.is_burden)


def scenario_name(key: str, baseline: str) -> str:
    if key.startswith(SEVERAL_OWN):
        return f"Your schedule {key.removeprefix(SEVERAL_OWN)}"
    if key.startswith(RULE):
        return key.removeprefix(RULE).capitalize()
    return _SCENARIOS.get(key, baseline.capitalize())


def control_name(name: str, control: ControlSummary) -> str:
    """``name`` may be that of a whole array."""
    bounds = control.controls.get(name) or next(c for key, c in control.controls.items() if array_of(key) == name)
    description = bounds.description.partition("\n")[0]
    return f"{description} ({name})" if description else name


def control_arrays(control: ControlSummary) -> dict[str, dict[str, str]]:
    """Return each array of which the plan moves several elements: their names, by their levels."""
    arrays: dict[str, dict[str, str]] = {}
    for name in control.controls:
        array, levels = split_name(name)
        arrays.setdefault(array, {})[",".join(levels)] = name
    return {array: elements for array, elements in arrays.items() if len(elements) > 1}


def level_label(control: ControlSummary, name: str) -> str:
    """Name an element that shares a supply by its levels alone, unless another array shares it too."""
    assert control.allocation is not None
    if len(set(map(array_of, control.allocation.totals))) > 1:
        return name
    return ", ".join(split_name(name)[1])


def times_served(allocation: pd.DataFrame, totals: Mapping[str, float]) -> dict[str, NDArray]:
    """Return when each element has had 5%, a half and 95% of its supply. One that gets next to none is left out."""
    times, least = allocation["time"].to_numpy(float), _LEAST_SHARE_SERVED * sum(totals.values()) / len(totals)
    served = {}
    for name, total in totals.items():
        if total > max(least, 0):
            amounts = allocation[name].to_numpy(float)
            so_far = np.append(0, np.cumsum(np.diff(times) * (amounts[1:] + amounts[:-1]) / 2))
            served[name] = np.interp(so_far[-1] * np.array([0.05, 0.5, 0.95]), so_far, times)
    return served


def served_first(control: ControlSummary, allocation: pd.DataFrame) -> str:
    """Say which levels have half of their supply soonest, and how many go without."""
    assert control.allocation is not None
    served = times_served(allocation, control.allocation.totals)
    if not served:
        return "The plan gives out none of it."
    order = sorted(served, key=lambda name: served[name][1])
    if served[order[-1]][1] - served[order[0]][1] < 0.05 * control.horizon and len(order) > 1:
        text = f"The plan serves {joined([level_label(control, name) for name in served])} side by side"
    else:
        first, *later = (level_label(control, name) for name in order[:_MOST_NAMED_FIRST])
        text = f"The plan serves {first} first{''.join(f', then {label}' for label in later)}"
    unserved = [level_label(control, name) for name in control.allocation.totals if name not in served]
    return f"{text}; next to nothing goes to {joined(unserved)}." if unserved else f"{text}."


def rules_of(control: ControlSummary) -> list[str]:
    """Return the keys of the simple rules among the alternatives, the best first."""
    rules = {key: entry for key, entry in (control.alternatives or {}).items() if key.startswith(RULE)}
    return sorted(rules, key=lambda key: rules[key].difference)


def limits_in_brief(control: ControlSummary, nearness: Mapping[str, float]) -> list[str]:
    """Return the limits that have a ``nearness``. Of one that holds in each level, keep only the nearest copy."""
    written = [*(control.terms.constraints or ()), *(f"the total of {text}" for text in control.terms.budget or ())]
    stems = [text.rpartition(" for each ")[0] + " for " for text in written if " for each " in text]
    copies: dict[str, list[str]] = {}
    for limit in nearness:
        copies.setdefault(next((stem for stem in stems if limit.startswith(stem)), limit), []).append(limit)
    return [max(limits, key=nearness.__getitem__) for limits in copies.values()]


def as_totals(model: ModelDescription, names: Iterable[str]) -> list[str]:
    """Put each array's total in the place of its elements, where several of them are among these names."""
    names = list(names)
    arrays = {array for array, elements in model.by_array(names).items() if len(elements) > 1}
    return list(dict.fromkeys(total_name(array_of(name)) if array_of(name) in arrays else name for name in names))


def highlighted_outcomes(model: ModelDescription) -> list[Outcome]:
    """Return what the objective and the data name, and any deaths. What rests on assumptions comes last."""
    names = list(dict.fromkeys([*as_totals(model, model.highlighted or model.states), *deaths_in(model)]))
    names.sort(key=model.is_assumed)
    states = set(map(array_of, model.states))
    return [Outcome("peak" if array_of(name) in states else "total", name) for name in names]


def totals_to_compare(model: ModelDescription) -> list[Outcome]:
    """Return the deaths, the other events that the objective names, and else the infections."""
    named = [outcome.of for outcome in highlighted_outcomes(model) if outcome.measure == "total"]
    infections = as_totals(model, (name for name in model.transitions if array_of(name).startswith("infect")))
    names = list(dict.fromkeys([*deaths_in(model), *named]))
    if len(names) < 2:
        names = list(dict.fromkeys([*names, *infections]))
    return [Outcome("total", name) for name in names[:_MOST_COMPARED]]


def deaths_in(model: ModelDescription) -> list[str]:
    """Return the transitions that are described as deaths; or else those so named, if they are few."""
    deaths = [
        name
        for name, description in model.transitions.items()
        if re.search(r"\bdeaths?\b", description or name.replace("_", " "))
    ]
    deaths = as_totals(model, deaths)
    described = [name for name in deaths if model.description_of(name)]
    if described:
        return described
    return deaths if len(deaths) <= 2 else []


def outcome_label(control: ControlSummary, model: ModelDescription, outcome: Outcome) -> str:
    if not outcome.of:
        return _objective_label(control, outcome.measure)
    name = array_of(outcome.of) if outcome.of == total_name(array_of(outcome.of)) else outcome.of
    descriptions = model.states if outcome.measure == "peak" else model.transitions
    if name not in descriptions:
        descriptions = {array_of(element): text for element, text in descriptions.items()}
    if outcome.measure == "peak":
        label = f"Peak {_number_of(descriptions[name])}" if descriptions[name] else f"Peak of {name}"
    else:
        label = f"Total {descriptions[name]}" if descriptions[name] else f"Total of {name.replace('_', ' ')}"
    if descriptions[name] and list(descriptions.values()).count(descriptions[name]) > 1:
        label += f" ({name})"
    return marked(model, label, [name])


def _objective_label(control: ControlSummary, measure: str) -> str:
    if measure == "cost":
        return "Cost of effort"
    if measure == "burden":
        return "Burden, as minus the benefit" if control.maximizes else "Burden"
    return "Objective, higher is better" if control.maximizes else "Objective, lower is better"


def _number_of(description: str) -> str:
    is_a_noun = re.search(r"(people|[^su]s)$", description) and not re.match(r"(in|with|at|on) ", description)
    return f"number of {description}" if is_a_noun else f"number {description}"


def breach(model: ModelDescription, limit: str) -> str:
    """Complete "The chance ...", in words where the limit is a simple ceiling on a state."""
    ceiling = re.fullmatch(r"(\w+) *<=? *(\d+(?:\.\d*)?)", limit)
    if ceiling and model.states.get(ceiling[1]):
        text = f"that the {_number_of(model.states[ceiling[1]])} goes above {exact(float(ceiling[2]))}"
    else:
        text = f"of breaking the limit {limit}"
    return marked(model, text, re.findall(r"\w+", limit))


def mean_efforts(plan: pd.DataFrame, name: str, edges: NDArray) -> list[str]:
    """Give a control's mean between each two ``edges``, rounded to the second digit of its largest value."""
    times, values = plan.iloc[:, 0].to_numpy(float), plan[name].to_numpy(float)
    shares = (np.arange(_POINTS_IN_A_MEAN) + 0.5) / _POINTS_IN_A_MEAN
    midpoints = edges[:-1, np.newaxis] + np.outer(np.diff(edges), shares)
    means = np.interp(midpoints, times, values).mean(axis=1)
    largest, decimals = float(plan[name].abs().max()), 0
    if largest > 1e-7:
        whole_digits = int(np.ceil(np.log10(largest) - 1e-9))
        decimals = min(8, max(0, 2 - whole_digits))
    return [f"{mean:,.{decimals}f}" for mean in means]
