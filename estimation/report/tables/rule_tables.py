"""An adaptive rule as a table to follow, and beside the fixed plans."""

from __future__ import annotations

import re

import pandas as pd

from estimation.number_text import chance, exact, figure, with_error
from estimation.report.tables.scenario_tables import heading
from estimation.report.tables.text_table import TextTable
from estimation.report.text.plan_wording import Outcome, OutcomeTable, highlighted_outcomes, outcome_label
from estimation.report.text.rule_findings import held_name
from estimation.report.text.scenario_wording import spread_text
from estimation.report.text.wording import BASELINE
from estimation.results.summaries.adaptive import AdaptiveSummary, FixedCourse, RuleLine
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary

_BEFORE_A_CHANGE = re.compile(r"(?<=,) (?=(?:divided by|less) the )")


def rule_table(adaptive: AdaptiveSummary) -> TextTable:
    """Each line of the rule has a row of the signal's values, and under it a row for each control."""
    rows = []
    for line in adaptive.rule:
        block = []
        if line.signal is not None:
            *first_lines, last_line = _BEFORE_A_CHANGE.split(f"If {line.signal.series}, {line.signal.rows}, is")
            block += [*([text] for text in first_lines), [last_line, *map(_number, line.at)]]
        for name, values in line.controls.items():
            if adaptive.is_fixed:  # it is the fixed plan, and so has not been rounded
                block.append([f"set {name} to", *map(figure, values)])
            elif line.action == "set":
                block.append([f"set {name} to", *map(_number, values)])
            else:
                block.append([f"add to {name}", *(("+" if value > 0 else "") + _number(value) for value in values)])
        rows += [[_when(line) if line.action == "set" and not number else "", *row] for number, row in enumerate(block)]
    width = max(map(len, rows))
    return TextTable(["From", "The rule", *[""] * (width - 2)], [row + [""] * (width - len(row)) for row in rows], 2)


def _when(line: RuleLine) -> str:
    return line.date or f"t = {line.time:.6g}"


def _number(value: float) -> str:
    return exact(float(f"{value:.8g}")).replace("-", "−")


def courses_table(control: ControlSummary, model: ModelDescription, baseline: str = BASELINE) -> TextTable:
    adaptive = control.adaptive
    assert adaptive is not None
    names = {"held": held_name(adaptive, model), "plan": "the plan", "baseline": baseline}
    if control.terms.hold == adaptive.review:
        del names["plan"]
    rows = [["the rule", with_error(adaptive.objective, adaptive.se), _limits_cell(control, adaptive), "–", "–"]]
    for key, name in names.items():
        course = adaptive.against[key]
        gains = [with_error(course.gain, course.gain_se), chance(course.chance_rule_better, control.draws)]
        rows.append([name, figure(course.objective, 4), _limits_cell(control, course), *gains])
    gain = "The rule gains" if control.risk == "mean" else "The rule gains, in the bad tail"
    headers = ["Course", "Expected objective", "Meets the limits", gain, "Chance that the rule does better"]
    return TextTable(headers, rows).without_empty_columns()


def _limits_cell(control: ControlSummary, course: AdaptiveSummary | FixedCourse) -> str:
    if not control.limits:
        return ""
    text = "yes" if course.meets_limits else "no"
    return text if course.chance_limits_hold is None else f"{text}; in {course.chance_limits_hold:.1%} of draws"


def rule_outcomes_table(control: ControlSummary, model: ModelDescription, outcomes: pd.DataFrame) -> TextTable:
    """Give the means of the model's [outcomes]; or if it has none, medians from the table ``rule_outcomes``."""
    adaptive, headers = control.adaptive, ["With the fixed plan", "With the rule", "Change"]
    assert adaptive is not None
    if adaptive.held_outcomes and adaptive.outcomes and adaptive.difference and control.described_outcomes:
        columns = (adaptive.held_outcomes, adaptive.outcomes, adaptive.difference)
        rows = [
            [heading(name, described), *(spread_text(column[name]) for column in columns)]
            for name, described in control.described_outcomes.items()
        ]
        return TextTable(["On average", *headers], rows)
    table = OutcomeTable(outcomes, model)
    rows = [
        [outcome_label(control, model, outcome), *(table.text(outcome, name) for name in ("held", "rule", "change"))]
        for outcome in [*highlighted_outcomes(model), Outcome("burden"), Outcome("cost")]
    ]
    return TextTable(["Outcome", *headers], rows)
