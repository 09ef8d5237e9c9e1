"""How results show themselves in a notebook."""

from __future__ import annotations

from estimation.report.tables import scenario_tables
from estimation.report.tables.fit_tables import parameters_table, rates_table
from estimation.report.tables.plan_tables import outcomes_table
from estimation.report.templates import render
from estimation.report.text.plan_wording import baseline_label
from estimation.results.model_description import brought_up_to_date
from estimation.results.results import TypedResults
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.rates import RatesSummary
from estimation.results.summaries.scenarios import ScenariosSummary
from estimation.results.tables import FILTERED_DRAWS


def notebook_html(results: TypedResults[Summary]) -> str:
    summary, tables = results.summary, results.tables
    fit = main_table = None
    if isinstance(summary, FitSummary):
        fit = brought_up_to_date(summary, results.model)
        main_table = parameters_table(fit, tables["parameters"], ["model", "derived"])
    elif isinstance(summary, PlanSummary):
        main_table = outcomes_table(summary.control, summary.model, tables["outcomes"], baseline_label(summary.control))
    elif isinstance(summary, ScenariosSummary):
        main_table = scenario_tables.outcomes_table(summary)
    elif isinstance(summary, RatesSummary):
        main_table = rates_table(summary.rates)
    for_readers = {name: table for name, table in tables.items() if name != FILTERED_DRAWS}
    return render("notebook.html", fit=fit, main_table=main_table, warnings=summary.warnings, tables=for_readers)
