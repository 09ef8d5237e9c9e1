"""A plan by level: who gets what, and how the plan compares with simple rules."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from estimation.number_text import figure, with_error
from estimation.reading.times import Clock
from estimation.report.tables.plan_tables import meets_limits
from estimation.report.tables.text_table import TextTable
from estimation.report.text.plan_wording import (
    Outcome,
    OutcomeTable,
    control_arrays,
    mean_efforts,
    outcome_label,
    rules_of,
    scenario_name,
    times_served,
    totals_to_compare,
)
from estimation.report.text.wording import BASELINE
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from simulators.language.model import DAYS_PER_UNIT
from simulators.language.strata.names import array_of

_ROUNDING = 1e-6


def level_tables(
    control: ControlSummary, model: ModelDescription, tables: Mapping[str, pd.DataFrame], start_date: str | None
) -> Iterator[TextTable]:
    """Yield a table for each control by level. One that shares a supply has what each level takes of it, and when."""
    outcomes, span = OutcomeTable(tables["outcomes"], model), control.start + np.array([0, control.horizon])
    totals = control.allocation.totals if control.allocation else {}
    for array, elements in control_arrays(control).items():
        columns = {f"Level of {array}": [level.replace(",", ", ") for level in elements]}
        if totals.keys() >= {*elements.values()}:
            in_all = sum(totals.values()) or 1.0
            taken = [totals[name] if totals[name] > 1e-6 * in_all else 0.0 for name in elements.values()]
            served = times_served(tables["allocation"], totals)
            columns["Mostly given"] = [_span_text(served.get(name), model, start_date) for name in elements.values()]
            columns["In all"] = list(map(figure, taken))
            columns["Share"] = [f"{amount / in_all:.0%}" for amount in taken]
        else:
            columns["Mean effort"] = [mean_efforts(tables["plan"], name, span)[0] for name in elements.values()]
        for outcome in totals_to_compare(model)[:1]:
            by_level = [Outcome("total", f"{array_of(outcome.of)}[{level}]") for level in elements]
            if all(each.of in model.transitions for each in by_level):
                label = outcome_label(control, model, outcome)
                columns[f"{label}, with no plan"] = [outcomes.text(each, "baseline") for each in by_level]
                columns["With the plan"] = [outcomes.text(each, "plan") for each in by_level]
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        yield TextTable(list(columns), rows, words=1 + ("Mostly given" in columns))


def _span_text(times: np.ndarray | None, model: ModelDescription, start_date: str | None) -> str:
    if times is None:
        return "–"
    if start_date is None:
        return f"t = {figure(times[0], 2)} to {figure(times[-1], 3 if times[-1] >= 100 else 2)}"
    days = Clock(np.datetime64(start_date), DAYS_PER_UNIT[model.time_unit]).day_ending(times)
    return f"{days[0]} to {days[-1]}"


def rules_table(
    control: ControlSummary, model: ModelDescription, alternatives: pd.DataFrame, baseline: str = BASELINE
) -> TextTable:
    """``alternatives`` is the table of that name. The plan is chosen by a mean, and medians may rank otherwise."""
    assert control.alternatives is not None
    table, shown, rows = OutcomeTable(alternatives, model), totals_to_compare(model), []
    for key in ("plan", *rules_of(control), "baseline"):
        alternative = control.alternatives[key]
        loss = "–" if key == "plan" else with_error(alternative.difference, alternative.difference_se)
        if key != "plan" and abs(alternative.difference) < _ROUNDING * abs(control.objective):
            loss = "0"
        cells = [table.mean(outcome, key) for outcome in shown]
        rows.append([scenario_name(key, baseline), *cells, loss, meets_limits(control, alternative)])
    labels = [outcome_label(control, model, outcome) for outcome in shown]
    if control.draws > 1:
        labels = [f"{label}, on average" for label in labels]
    loss_label = "Objective expected to be worse by" if control.draws > 1 else "Objective worse by"
    return TextTable(["Rule", *labels, loss_label, "Meets the limits"], rows)
