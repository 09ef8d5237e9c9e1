"""How a plan's controls, outcomes and limits are named and rounded, in sentences, tables and figures alike."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import exact, whole_with_interval, with_interval
from estimation.report.text.wording import BASELINE, marked
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from simulators.schedules import SEVERAL_OWN

COMPARED = ("baseline", "plan", "change")

_POINTS_IN_A_MEAN = 400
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


def baseline_label(control: ControlSummary) -> str:
    """Say what a plan outside a report is set against. A fit already holds the measures in force."""
    return "controls at baseline" if control.source is None else BASELINE


def scenario_name(key: str, baseline: str) -> str:
    if key.startswith(SEVERAL_OWN):
        return f"Your schedule {key.removeprefix(SEVERAL_OWN)}"
    return _SCENARIOS.get(key, baseline.capitalize())


def control_name(name: str, control: ControlSummary) -> str:
    description = control.controls[name].description.partition("\n")[0]
    return f"{description} ({name})" if description else name


def highlighted_outcomes(model: ModelDescription) -> list[Outcome]:
    """Return what the objective and the data name, and any deaths. What rests on assumptions comes last."""
    names = list(dict.fromkeys([*(model.highlighted or model.states), *deaths_in(model)]))
    names.sort(key=model.is_assumed)
    return [Outcome("peak" if name in model.states else "total", name) for name in names]


def deaths_in(model: ModelDescription) -> list[str]:
    """Return the transitions that are described as deaths; or else those so named, if they are few."""
    deaths = [
        name
        for name, description in model.transitions.items()
        if re.search(r"\bdeaths?\b", description or name.replace("_", " "))
    ]
    described = [name for name in deaths if model.transitions[name]]
    if described:
        return described
    return deaths if len(deaths) <= 2 else []


def outcome_label(control: ControlSummary, model: ModelDescription, outcome: Outcome) -> str:
    if not outcome.of:
        return _objective_label(control, outcome.measure)
    name = outcome.of
    if outcome.measure == "peak":
        descriptions = model.states
        label = f"Peak {_number_of(descriptions[name])}" if descriptions[name] else f"Peak of {name}"
    else:
        descriptions = model.transitions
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
