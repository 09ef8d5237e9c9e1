"""The pages' templates. Each escapes what it is given, and fails on a name or an attribute that is not there."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import jinja2

from estimation import number_text
from estimation.report.tables import (
    allocation_tables,
    changes_tables,
    clinical_tables,
    data_tables,
    fit_tables,
    level_tables,
    model_tables,
    plan_outcome_tables,
    plan_tables,
    rule_tables,
    scenario_tables,
)
from estimation.report.text import (
    changes_text,
    clinical_text,
    findings,
    late_reports_text,
    level_text,
    plan_findings,
    plan_in_brief,
    plan_wording,
    process_text,
    rule_findings,
    scenario_findings,
    wording,
)
from estimation.report.text.marked_code import prose_and_code
from simulators.language.strata.totals import in_brief

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals |= {
    "numbers": number_text,
    "wording": wording,
    "in_brief": in_brief,
    "prose_and_code": prose_and_code,
    "changes_text": changes_text,
    "allocation_tables": allocation_tables,
    "changes_tables": changes_tables,
    "clinical_tables": clinical_tables,
    "clinical_text": clinical_text,
    "findings": findings,
    "late_reports_text": late_reports_text,
    "plan_findings": plan_findings,
    "plan_in_brief": plan_in_brief,
    "plan_outcome_tables": plan_outcome_tables,
    "plan_wording": plan_wording,
    "process_text": process_text,
    "data_tables": data_tables,
    "fit_tables": fit_tables,
    "level_tables": level_tables,
    "level_text": level_text,
    "model_tables": model_tables,
    "plan_tables": plan_tables,
    "rule_findings": rule_findings,
    "rule_tables": rule_tables,
    "scenario_findings": scenario_findings,
    "scenario_tables": scenario_tables,
}


def render(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(**context)
