"""Fits, regions, plans and reproductions as the terminal shows them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from epicalib.cli.clinical_text import clinical_lines
from epicalib.cli.output import aligned
from epicalib.cli.scenarios_text import scenario_lines
from estimation.number_text import with_interval
from estimation.report.tables import (
    allocation_tables,
    changes_tables,
    fit_tables,
    level_tables,
    plan_outcome_tables,
    plan_tables,
    rule_tables,
)
from estimation.report.tables.text_table import TextTable
from estimation.report.text import rule_findings
from estimation.report.text.changes_text import change_sentences, start_sentence
from estimation.report.text.findings import findings, verdict
from estimation.report.text.level_text import alike_in_all_levels
from estimation.report.text.plan_findings import against_rules
from estimation.report.text.plan_wording import baseline_label, limits_in_brief, rules_of
from estimation.report.text.process_text import process_sentences
from estimation.results.results import TypedResults
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import ControlSummary, PlanSummary
from estimation.results.summaries.regions import RegionsSummary, RegionSummary
from estimation.results.summaries.reproduction import ReproductionSummary

_MOST_ESTIMATES_SHOWN = 3
_MOST_KNOTS_SHOWN = 20
_MOST_LEVELS_SHOWN = 40


def run_lines(results: TypedResults[Summary], output: Path) -> Iterator[str]:
    if isinstance(results.summary, RegionsSummary):
        return _regions_lines(results.summary, output)
    return _fit_lines(results.as_fit().summary, results.tables, output)


def _fit_lines(summary: FitSummary, tables: Mapping[str, pd.DataFrame], output: Path) -> Iterator[str]:
    for table in _fit_tables(summary, tables):
        if table.rows:
            yield from ["", *aligned(**vars(table))]
    for name, sd in alike_in_all_levels(summary.model, summary.mle.penalty_sds).items():
        yield f"\nThe MLE is penalised: the steps of log {name} are held to an sd of {sd:.3g}."
    for name, size in summary.mle.held_spreads.items():
        yield f"\nThe MLE is penalised: {name} is held at {size:.3g}."
    yield from clinical_lines(summary, summary.model.time_unit)
    if on_chance := process_sentences(summary):
        yield from ["", "Chance:", *(f"- {sentence}" for sentence in on_chance)]
    sentences = findings(summary, tables)
    if sentences:
        yield from ["", "Findings:", *(f"- {sentence}" for sentence in sentences)]
    if summary.played is not None:
        yield from ["", *scenario_lines(summary.played)]
    if summary.changes is not None:
        sentences = [*change_sentences(summary), start_sentence(summary.changes)]
        yield from ["", "What changed:", *(f"- {sentence}" for sentence in sentences)]
        shifts = level_tables.in_brief_if_long(changes_tables.forecast_shift_table(summary, summary.changes))
        if shifts.rows:
            yield from ["", *aligned(**vars(shifts))]
    yield f"\n{verdict(summary)}\nThe report is {output / 'report.html'}."


def _fit_tables(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[TextTable]:
    yield fit_tables.rates_table(summary.rates)
    if "rates_by_group" in tables:
        yield fit_tables.groups_table(tables["rates_by_group"])
    kinds = ("model", "walk", "observation", "derived")
    yield fit_tables.parameters_table(summary, _without_long_curves(tables["parameters"]), kinds, with_priors=False)
    yield fit_tables.effects_table(summary.effects)
    for table in level_tables.estimates_tables(summary.model, tables["parameters"], ["model"]):
        if len(table.rows) <= _MOST_LEVELS_SHOWN:
            yield table
    yield fit_tables.combinations_table(summary)
    if summary.control is not None:
        yield plan_tables.outcomes_table(summary.control, summary.model, tables["outcomes"])
    if summary.posterior is not None:
        yield fit_tables.diagnostics_table(summary.posterior, summary.correction)


def _without_long_curves(parameters: pd.DataFrame) -> pd.DataFrame:
    """Of a rate with many knots, keep the first and the last. The report and the tables have them all."""
    times = parameters["time"].astype(float)
    knots = times.groupby(pd.Series([name.rpartition("[")[0] for name in parameters["parameter"]], times.index))
    is_inner = (times > knots.transform("min")) & (times < knots.transform("max"))
    return parameters[~(is_inner & (knots.transform("count") > _MOST_KNOTS_SHOWN))]


def _regions_lines(summary: RegionsSummary, output: Path) -> Iterator[str]:
    regions = summary.regions
    quantities = dict.fromkeys(name for region in regions.values() for name in region.estimates)
    shown = list(quantities)[:_MOST_ESTIMATES_SHOWN]
    is_derived = any("R_end" in (region.derived or ()) for region in regions.values())
    headers = ["R at the end" if name == "R_end" and is_derived else name for name in shown]
    rows = [[name, *_region_cells(region, shown)] for name, region in regions.items()]
    on_chance = TextTable(["Filter", "Width ratio"], [_process_cells(region) for region in regions.values()])
    on_chance = on_chance.without_empty_columns()
    rows = [[*row, *cells] for row, cells in zip(rows, on_chance.rows, strict=True)]
    yield from ["", *aligned(["Region", "Status", *headers, *on_chance.headers], rows, words=2), ""]
    changed = changes_tables.regions_table(summary.changes or {})
    if changed.rows:
        yield from ["What changed:", *aligned(**vars(changed)), ""]
    if summary.pooled is not None:
        for name, marginal in summary.pooled.parameters.items():
            label = f"{marginal.description} ({name})" if marginal.description else name
            yield f"{label}: {with_interval(marginal.median, marginal.lower, marginal.upper)}"
    yield f"The index is {output / 'index.html'}."


def _region_cells(region: RegionSummary, quantities: list[str]) -> list[str]:
    fits_badly = region.converged and not region.fits
    cells = [f"{region.status}, but fits badly" if fits_badly else region.status]
    for name in quantities:
        numbers = region.estimates.get(name)
        cells.append("–" if numbers is None else with_interval(numbers.estimate, numbers.lower, numbers.upper))
    return cells


def _process_cells(region: RegionSummary) -> list[str]:
    process = region.process
    if process is None:
        return ["–", "–"]
    return [process.filter or "–", "–" if process.width_ratio is None else f"{process.width_ratio:.1f}"]


def plan_lines(summary: PlanSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for table in _plan_tables(summary, tables):
        if table.rows:
            yield from [*aligned(**vars(table)), ""]
    if rules_of(summary.control):
        yield against_rules(summary.control, summary.model, tables["alternatives"])
    if summary.control.adaptive is not None:
        if not summary.control.adaptive.is_fixed:
            yield rule_findings.HOW_TO_READ
        yield rule_findings.worth_of_reviewing(summary.control, summary.model)
    if summary.control.strategies is not None:
        yield (
            "The cost per burden averted (acer), and the same against the next cheaper strategy (icer), count savings "
            "as burden averted. Neither is a cost per QALY"
            f"{'.' if summary.control.economics else ': for that, add [outcomes] and [economics].'}"
        )
    yield from _plan_checks(summary.control)


def _plan_tables(summary: PlanSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[TextTable]:
    control, model, baseline = summary.control, summary.model, baseline_label(summary.control)
    if control.controls:
        yield plan_tables.schedule_table(control, model, tables["plan"], summary.start_date)
    yield from allocation_tables.level_tables(control, model, tables, summary.start_date)
    yield plan_tables.outcomes_table(control, model, tables["outcomes"], baseline)
    yield plan_outcome_tables.plan_table(control, model)
    if rules_of(control):
        yield allocation_tables.rules_table(control, model, tables["alternatives"], baseline)
    if control.alternatives is not None:
        yield plan_tables.alternatives_table(control, baseline)
        yield plan_outcome_tables.alternatives_table(control)
    if control.stochastic is not None:
        yield plan_tables.stochastic_table(control, model, tables["stochastic"], baseline)
        yield plan_outcome_tables.stochastic_table(control)
    if control.strategies is not None:
        yield plan_tables.strategies_table(control.strategies, control.draws)
        yield plan_outcome_tables.strategies_table(control)
        yield plan_outcome_tables.economics_table(control)
    if control.evpi is not None:
        yield plan_tables.information_table(control)
    if control.adaptive is not None:
        if not control.adaptive.is_fixed:
            yield rule_tables.rule_outcomes_table(control, model, tables["rule_outcomes"])
        yield rule_tables.courses_table(control, model, baseline)
        yield rule_tables.rule_table(control.adaptive)


def _plan_checks(control: ControlSummary) -> Iterator[str]:
    state = "Converged" if control.converged else "NOT converged"
    if control.draws > 1:
        halves = f"Optimised on {control.optimised_on:,} draws, and judged on {control.draws:,} others"
        yield f"{state}. {halves}; seed {control.seed}."
    else:
        if control.converged:
            state += f", by the method {control.method!r}"
        objectives = f"{control.objective:,.8g}; the baseline's is {control.baseline:,.8g}"
        yield f"{state}. A second solver gives the objective {objectives}."
    if control.pontryagin_residual is not None:
        yield f"The residual of Pontryagin's conditions is {control.pontryagin_residual:.1g}."
    if control.draws == 1:
        nearness = {text: (at.smaller - at.larger) / (abs(at.larger) or 1) for text, at in control.limits.items()}
        for text in limits_in_brief(control, nearness):
            limit = control.limits[text]
            line = f"Limit {text}: at its closest, {limit.smaller:,.6g} against {limit.larger:,.6g}."
            if control.baseline_chance_limit_broken[text]:
                line += " The baseline breaks it."
            yield line


def reproduction_lines(summary: ReproductionSummary) -> Iterator[str]:
    for claim in summary.claims:
        yield f"{claim.verdict:<18}{claim.claim}"
        numbers = {"printed": claim.printed_text, "computed": claim.computed_text}
        given = [f"{label} {text}" for label, text in numbers.items() if text]
        if given:
            yield f"{'':<18}{'; '.join(given)}"
