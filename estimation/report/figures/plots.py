"""Every plot that some results allow, by kind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from estimation.report.figures.changes_panels import changes_panels
from estimation.report.figures.clinical_panels import clinical_panels
from estimation.report.figures.drawing import Canvas, house_style
from estimation.report.figures.fit_panels import fit_panels, shaded, state_panels
from estimation.report.figures.flow_diagram import diagram_size, draw_flows
from estimation.report.figures.level_panels import (
    burden_panels,
    by_entry,
    curve_panels,
    matrix_panels,
    parameter_panels,
    series_by_level,
)
from estimation.report.figures.panels import Panel
from estimation.report.figures.plan_panels import plan_panels
from estimation.report.figures.scenario_panels import scenario_panels
from estimation.report.tables.model_tables import transitions_table
from estimation.report.text.plan_wording import baseline_label
from estimation.report.text.wording import BASELINE
from estimation.results.results import TypedResults
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.rates import RatesSummary
from estimation.results.summaries.scenarios import ScenariosSummary
from simulators.errors import InputError, suggest
from simulators.language.model import Model
from simulators.language.strata.names import split_name


def panels_of(results: TypedResults[Summary]) -> dict[str, list[Panel]]:
    summary, tables = results.summary, results.tables
    panels = {}
    if isinstance(summary, FitSummary):
        canvas = Canvas(summary.model, summary.study.data.start)
        panels = fit_panels(canvas, summary.checks, tables, summary.is_filtered)
        panels["fit"] = shaded(canvas, panels["fit"], summary.diagnosis)
        panels["states"] = state_panels(canvas, tables)
        panels["changes"] = changes_panels(canvas, summary.checks, tables)
        if summary.model.strata:
            panels |= _by_level(canvas, summary, tables, panels)
        if summary.control is not None:
            panels |= plan_panels(canvas, summary.control, tables, BASELINE)
        if summary.played is not None:
            panels |= scenario_panels(summary.played, tables)
    elif isinstance(summary, ScenariosSummary):
        panels = scenario_panels(summary, tables)
    elif isinstance(summary, PlanSummary):
        canvas = Canvas(summary.model, summary.start_date)
        panels = plan_panels(canvas, summary.control, tables, baseline_label(summary.control))
    if isinstance(summary, FitSummary | RatesSummary):
        panels |= clinical_panels(summary, tables)
    if results.model is not None:
        panels["diagram"] = _diagram_panels(results.model)
        panels["matrices"] = matrix_panels(results.model)
    return {kind: of_kind for kind, of_kind in panels.items() if of_kind}


def _by_level(
    canvas: Canvas, summary: FitSummary, tables: Mapping[str, pd.DataFrame], panels: Mapping[str, list[Panel]]
) -> dict[str, list[Panel]]:
    model, grouped = summary.model, series_by_level(canvas, summary, panels)
    titles = {array: canvas.state_title(array, ", by group") for array in model.by_entry(model.states)}
    grouped["states"] = by_entry(model, panels["states"], titles)
    grouped["by_level"] = parameter_panels(summary, tables["parameters"])
    grouped["by_level"] += curve_panels(canvas, tables["parameters"])
    plotted = {panel.of for panel in grouped["by_level"]}
    grouped["prior_posterior"] = [
        replace(panel, is_detail=split_name(panel.of)[0] in plotted) for panel in panels["prior_posterior"]
    ]
    if "by_level" in tables:
        grouped["who"] = burden_panels(summary, tables["by_level"])
    return grouped


def _diagram_panels(model: Model) -> list[Panel]:
    size = diagram_size(model)
    if size is None:
        return []
    alt = (
        f"A diagram of the model: {len(model.written.states)} states and {len(model.written.transitions)} transitions."
    )
    table = pd.DataFrame(transitions_table(model).rows, columns=["transition", "moves", "rate"])
    return [Panel(model.name, alt, table, partial(draw_flows, model=model), size)]


def draw(results: TypedResults[Summary], kind: str, of: str | None, axis: Axes | None) -> Axes:
    """Draw the plot of this kind that shows ``of``, or else the first."""
    panels = {panel.of: panel for panel in panels_of(results).get(kind, [])}
    if not panels:
        cause = f"they hold nothing for a plot of the kind {kind!r}."
        raise InputError.at("results", cause, "Run the stage that makes it.")
    if of is not None and of not in panels:
        raise InputError.at("results", f"there is no such plot of {of!r}.", suggest(of, panels))
    panel = panels[next(iter(panels)) if of is None else of]
    if axis is None:
        from matplotlib import pyplot  # only here is a window or a notebook wanted

        with house_style():
            axis = pyplot.figure(figsize=panel.size, layout="constrained").add_subplot()
    return panel.on(axis)
