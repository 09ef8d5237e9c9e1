"""A plan's schedule, outcomes, alternatives and strategies."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import chance, figure, with_error, with_interval
from estimation.reading.times import DAY, Clock
from estimation.report.tables.text_table import TextTable
from estimation.report.text.plan_wording import (
    COMPARED,
    Outcome,
    OutcomeTable,
    breach,
    control_arrays,
    control_name,
    highlighted_outcomes,
    limits_in_brief,
    mean_efforts,
    outcome_label,
    scenario_name,
    time_counted,
)
from estimation.report.text.wording import BASELINE
from estimation.results.summaries.common import Spread
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import Alternative, ControlSummary, Strategy
from simulators.language.model import DAYS_PER_UNIT
from simulators.language.strata.names import array_of
from simulators.schedules import RULE

CHAIN_METHODS = {
    "ssa": "Gillespie's method",
    "tau": "tau-leaping",
    "hybrid": "Gillespie's method, with leaps where events are many",
    "binomial": "binomial steps",
}

_MOST_PERIODS = 14
_MOST_ELEMENTS = 4
_PERIOD_DAYS = (1, 2, 7, 14, 30.4375, 91.3125, 365.25, 1826.25)
_DOMINANCE = {None: "", "strict": "dominated", "extended": "dominated by a mix"}


def schedule_table(
    control: ControlSummary, model: ModelDescription, plan: pd.DataFrame, start_date: str | None
) -> TextTable:
    """Give each control's mean over a few periods of the calendar. A control with many levels is left out."""
    days_a_unit = DAYS_PER_UNIT[model.time_unit]
    step = _period_length(control, days_a_unit)
    edges = control.start + np.append(np.arange(0, control.horizon - 1e-6 * step, step), control.horizon)
    if start_date is not None and step * days_a_unit >= 1:
        periods = _dated_periods(edges, start_date, days_a_unit, are_months=step * days_a_unit > 30)
    else:
        periods = [f"t = {start:.4g} to {end:.4g}" for start, end in itertools.pairwise(edges)]
    too_wide = {array for array, elements in control_arrays(control).items() if len(elements) > _MOST_ELEMENTS}
    names = [name for name in control.controls if array_of(name) not in too_wide]
    columns = [mean_efforts(plan, name, edges) for name in names]
    headers = ["Period", *(control_name(name, control) for name in names)]
    return TextTable(headers, [list(row) for row in zip(periods, *columns, strict=True) if names])


def _period_length(control: ControlSummary, days_a_unit: float) -> float:
    """The time for which the controls are held, or else the shortest period of the calendar that gives few rows."""
    hold = control.terms.hold
    if hold and control.horizon / hold <= 2 * _MOST_PERIODS:
        return hold
    for days in _PERIOD_DAYS:
        if 3 <= control.horizon * days_a_unit / days <= _MOST_PERIODS:
            return days / days_a_unit
    return control.horizon / 10


def _dated_periods(edges: NDArray, start_date: str, days_a_unit: float, are_months: bool) -> list[str]:
    """Periods of a month or more end with the calendar's months, if they nearly do anyway."""
    last_days = Clock(np.datetime64(start_date), days_a_unit).day_ending(np.round(edges * days_a_unit) / days_a_unit)
    month_ends = (last_days + 15 * DAY).astype("datetime64[M]").astype("datetime64[D]") - DAY
    are_near = np.abs(month_ends - last_days) <= 2 * DAY
    if are_months and are_near[:-1].all():
        last_days[1:] = np.where(are_near, month_ends, last_days)[1:]
    periods = []
    for day_before, last_day in itertools.pairwise(last_days):
        first_day = day_before + DAY
        periods.append(f"{first_day} to {last_day}" if first_day < last_day else str(last_day))
    return periods


def outcomes_table(
    control: ControlSummary, model: ModelDescription, outcomes: pd.DataFrame, baseline: str = BASELINE
) -> TextTable:
    table, measures = OutcomeTable(outcomes, model), set(outcomes["measure"])
    shown = highlighted_outcomes(model)
    shown += [Outcome(measure) for measure in ("burden", "cost", "objective") if measure in measures]
    rows = [
        [outcome_label(control, model, outcome), *(table.text(outcome, scenario) for scenario in COMPARED)]
        for outcome in shown
    ]
    if control.draws > 1:
        rows += _limit_rows(control, model)
    first = f"Outcome over {time_counted(control, model.time_unit)}" if control.after else "Outcome"
    if control.draws > 1 and control.outcomes:  # a table of means stands beside this one
        first = f"Median {first.lower()}"
    return TextTable([first, baseline.capitalize(), "With the plan", "Change"], rows)


def _limit_rows(control: ControlSummary, model: ModelDescription) -> list[list[str]]:
    """A limit on the controls alone is left out, unless it is broken."""
    rows = []
    for limit in limits_in_brief(control, control.chance_limit_broken):
        shares = [control.baseline_chance_limit_broken[limit], control.chance_limit_broken[limit]]
        is_uncertain = set(re.findall(r"\w+", limit)) & set(map(array_of, (*model.states, *model.transitions)))
        if any(shares) or is_uncertain:
            rows.append([_breach_label(model, limit), *(chance(share, control.draws) for share in shares), "–"])
    return rows


def _breach_label(model: ModelDescription, limit: str) -> str:
    if limit.startswith("the total of "):
        return f"Chance of breaking {limit}, a budget that need hold only on average"
    return f"Chance {breach(model, limit)}"


def alternatives_table(control: ControlSummary, baseline: str = BASELINE) -> TextTable:
    """The simple rules have a table of their own."""
    rows = []
    for key, alternative in (control.alternatives or {}).items():
        if key.startswith(RULE):
            continue
        if key == "baseline":
            gains = ["–", "–"]
        else:
            gains = [_spread_text(alternative.burden_averted), _spread_text(alternative.cost)]
        loss = "–" if key == "plan" else with_error(alternative.difference, alternative.difference_se)
        rows.append([scenario_name(key, baseline), *gains, meets_limits(control, alternative), loss])
    if len(rows) <= 2:  # the plan and the baseline alone, which the outcomes already compare
        rows = []
    last = "Expected to be worse by" if control.draws > 1 else "Worse than the plan by"
    return TextTable(["Course", "Burden averted", "Extra cost", "Meets the limits", last], rows).without_empty_columns()


def _spread_text(spread: Spread) -> str:
    return with_interval(spread.median, spread.lower, spread.upper)


def meets_limits(control: ControlSummary, alternative: Alternative) -> str:
    if not control.limits:
        return ""
    text = "yes" if alternative.meets_limits else "no"
    if control.draws > 1 and alternative.chance_limits_hold is not None:
        held = math.floor(1000 * alternative.chance_limits_hold + 1e-9) / 1000  # down, so that a near miss shows
        text += f"; the states stay within them in {held:.1%} of draws"
    return text


def stochastic_table(
    control: ControlSummary, model: ModelDescription, outcomes: pd.DataFrame, baseline: str = BASELINE
) -> TextTable:
    """``outcomes`` is the table ``stochastic``."""
    stochastic = control.stochastic
    assert stochastic is not None
    table, scenarios = OutcomeTable(outcomes, model), list(dict.fromkeys(outcomes["scenario"]))
    rows = [
        [outcome_label(control, model, outcome), *(table.text(outcome, scenario) for scenario in scenarios)]
        for outcome in [*highlighted_outcomes(model), Outcome("objective")]
    ]
    for limit in limits_in_brief(control, stochastic.outcomes["plan"].chance_limit_broken):
        shares = [stochastic.outcomes[scenario].chance_limit_broken[limit] for scenario in scenarios]
        rows.append([_breach_label(model, limit), *(chance(share, stochastic.runs) for share in shares)])
    return TextTable(["On the Markov chain", *(scenario_name(scenario, baseline) for scenario in scenarios)], rows)


def strategies_table(strategies: Sequence[Strategy], draws: int = 1) -> TextTable:
    are_over_draws = any(strategy.risk_value is not None for strategy in strategies)
    rows = []
    for strategy in strategies:
        cells = _cells_over_draws(strategy, draws) if are_over_draws else _cells_at_values(strategy)
        rows.append([" + ".join(strategy.controls) or "none", *cells, _remark(strategy)])
    first = "Chance of being best" if are_over_draws else "Objective"
    # A ratio of cost to effect is one of expected values, so here alone the figures are not medians.
    totals = ["Expected burden averted", "Expected extra cost"] if draws > 1 else ["Burden averted", "Extra cost"]
    return TextTable(["Strategy", first, *totals, "Cost per burden averted", "The same, step by step", ""], rows)


def _cells_at_values(strategy: Strategy) -> list[str]:
    values = (strategy.burden_averted, strategy.cost, strategy.acer, strategy.icer)
    return [figure(strategy.objective, 7), *(figure(value, 4) for value in values)]


def _cells_over_draws(strategy: Strategy, draws: int) -> list[str]:
    return [
        "–" if strategy.chance_best is None else chance(strategy.chance_best, draws),
        with_interval(strategy.burden_averted, strategy.burden_averted_lower, strategy.burden_averted_upper),
        with_interval(strategy.cost, strategy.cost_lower, strategy.cost_upper),
        figure(strategy.acer, 2),
        figure(strategy.icer, 2),
    ]


def _remark(strategy: Strategy) -> str:
    if strategy.converged:
        return _DOMINANCE[strategy.dominance]
    return "not converged" if strategy.feasible else "breaks a limit"


def information_table(control: ControlSummary) -> TextTable:
    """An input is shown if its value of information is clear of its simulation error."""
    assert control.evpi is not None and control.evpi_se is not None
    rows = [["everything", with_error(control.evpi, control.evpi_se)]]
    for name, information in (control.evppi or {}).items():
        if information.value > 2 * information.se:
            rows.append([name, with_error(information.value, information.se)])
    return TextTable(["Knowing for certain", "Would be worth"], rows)
