"""The plots of a plan, drawn from its result tables alone."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.number_text import figure, whole_with_interval, with_interval
from estimation.report.figures.allocation_panels import allocation_panels
from estimation.report.figures.drawing import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    THOUSANDS,
    Canvas,
    effort_axis,
    log_axis,
    sentence,
)
from estimation.report.figures.multiples import small_multiples
from estimation.report.figures.panels import Panel
from estimation.report.figures.rule_panels import rule_panels
from estimation.report.text.plan_wording import as_totals, control_arrays, control_name
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from simulators.language.strata.names import array_of, split_name, total_name

_MOST_CURVES = 6
_MOST_BARS = 10
_DASHES = ("-", "--", "-.", ":")


def plan_panels(
    canvas: Canvas, control: ControlSummary, tables: Mapping[str, pd.DataFrame], baseline: str
) -> dict[str, list[Panel]]:
    """The states that the objective and the data name come first. ``baseline`` is the label of no plan."""
    model = canvas.model
    states = [name for name in dict.fromkeys([*model.highlighted, *model.states]) if name in model.states]
    singles = [name for name in control.controls if array_of(name) not in control_arrays(control)]
    schedules = [_schedule_panel(canvas, control, tables["plan"], name, baseline) for name in singles]
    projection = partial(_projection_panel, canvas, control, tables["projection"], baseline=baseline)
    panels = {
        "plan": [*allocation_panels(canvas, control, tables), *schedules],
        "projection": list(map(projection, as_totals(model, states))),
        "projection_by_level": [
            _levels_panel(canvas, control, tables["projection"], array, baseline) for array in _worth_levels(model)
        ],
    }
    if "rule_controls" in tables:
        panels["rule"] = rule_panels(canvas, control, tables["rule_controls"])
    charts = [
        ("strategies", "What each strategy averts and costs.", _cost_plane),
        ("acceptability", "The chance that each strategy is best, by the willingness to pay.", _acceptability),
    ]
    if control.evpi:
        charts.append(("information", "What it would be worth to know each input for certain.", _information))
    for kind, alt, draw in charts:
        if kind in tables:
            panels[kind] = [Panel(kind, alt, tables[kind], partial(draw, tables[kind]), (5.4, 3.8))]
    return panels


def _schedule_panel(canvas: Canvas, control: ControlSummary, plan: pd.DataFrame, name: str, baseline: str) -> Panel:
    alt = (
        f"The plan for {control_name(name, control)}: it starts at {figure(plan[name].iloc[0], 2)}, reaches "
        f"{figure(plan[name].max(), 2)} and ends at {figure(plan[name].iloc[-1], 2)}."
    )
    return Panel(name, alt, plan, partial(_schedule, canvas, plan, name, control, baseline))


def _projection_panel(
    canvas: Canvas, control: ControlSummary, projection: pd.DataFrame, name: str, baseline: str
) -> Panel:
    rows = projection[projection["state"] == name]
    show = whole_with_interval if canvas.model.counts_individuals else with_interval
    without_plan = show(rows[rows["scenario"] == "baseline"]["median"].iloc[-1], None, None)
    with_plan = show(rows[rows["scenario"] == "plan"]["median"].iloc[-1], None, None)
    alt = f"{canvas.state_title(name)}: it ends near {with_plan} with the plan, and near {without_plan} without."
    return Panel(name, alt, rows, partial(_projection, canvas, rows, name, control, baseline))


def _worth_levels(model: ModelDescription) -> list[str]:
    """Return one array of states to show level by level: the infectious, unless the objective names another."""
    arrays = [array for array, elements in model.by_array(model.states).items() if len(elements) > 1]
    named = set(map(array_of, model.highlighted)) - {"S"}
    return sorted(arrays, key=lambda array: (array not in named, array != "I"))[:1]


def _levels_panel(
    canvas: Canvas, control: ControlSummary, projection: pd.DataFrame, array: str, baseline: str
) -> Panel:
    elements = canvas.model.by_array(canvas.model.states)[array]
    cells = {
        level: partial(_projection, canvas, projection[projection["state"] == name], name, control, baseline)
        for level, name in elements.items()
    }
    title = canvas.state_title(total_name(array)).replace(", in all", ", by level")
    rows = projection[projection["state"].isin(elements.values())]
    return small_multiples(array, title, f"{title}, with the plan and without.", rows, cells)


def _schedule(
    canvas: Canvas, plan: pd.DataFrame, name: str, control: ControlSummary, baseline: str, axis: Axes
) -> None:
    bounds = control.controls[name]
    canvas.label_axes(axis, sentence(control_name(name, control)), f"effort, from {bounds.lower:g} to {bounds.upper:g}")
    axis.axhline(bounds.baseline, color=ORANGE, linestyle="--", label=baseline)
    times, efforts = plan.iloc[:, 0].to_numpy(float), plan[name].to_numpy(float)
    if control.after:
        times = np.append(times, times[-1] + np.array([0, control.after]))
        efforts = np.append(efforts, [bounds.baseline] * 2)
    axis.plot(canvas.x(times), efforts, color=BLUE, label="plan")
    _shade_time_after(canvas, control, axis)
    effort_axis(axis, bounds.lower, bounds.upper)


def _projection(
    canvas: Canvas, rows: pd.DataFrame, name: str, control: ControlSummary, baseline: str, axis: Axes
) -> None:
    canvas.label_axes(axis, canvas.state_title(name), "number")
    without_plan, with_plan = rows[rows["scenario"] == "baseline"], rows[rows["scenario"] == "plan"]
    canvas.band(axis, without_plan, ORANGE, baseline, linestyle="--")
    canvas.band(axis, with_plan, BLUE, "plan")
    _shade_time_after(canvas, control, axis)
    array, levels = split_name(name)
    for text, limit in control.limits.items():
        written = text.removesuffix(f" for {','.join(levels)}")
        smaller, _, larger = written.partition("<")
        is_ceiling = smaller.replace(" ", "") == (name.replace(" ", "") if written == text else array)
        moves_with_states = not {*re.findall(r"\w+", larger)}.isdisjoint(map(array_of, canvas.model.states))
        if is_ceiling and larger and not moves_with_states:
            axis.axhline(limit.larger, color=INK, linestyle=":", label=f"limit: {written}")
    # A long upper tail would flatten both medians against the axis.
    typical = without_plan["median"].max()
    if rows["lower"].min() > 0 and without_plan["upper"].max() > 5 * typical:
        log_axis(axis)
        axis.set_ylim(bottom=max(rows["lower"].min() * 0.8, 1e-3 * typical))


def _shade_time_after(canvas: Canvas, control: ControlSummary, axis: Axes) -> None:
    if control.after:
        edges = canvas.x(control.start + control.horizon + np.array([0, control.after]))
        axis.axvspan(*edges, color=INK, alpha=0.07, linewidth=0, zorder=0, label="after the plan")


def _cost_plane(strategies: pd.DataFrame, axis: Axes) -> None:
    """The cost-effectiveness plane, with a line along its frontier."""
    axis.set(title="Strategies", xlabel="burden averted, in the objective's unit", ylabel="extra cost, in the same")
    solved = strategies[strategies["converged"]].sort_values("burden_averted")
    dominated = solved["dominated"].astype(bool)
    axis.plot("burden_averted", "cost", "o-", data=solved[~dominated], color=BLUE, label="not dominated")
    label = "dominated" if dominated.any() else ""
    axis.plot("burden_averted", "cost", "x", data=solved[dominated], color=ORANGE, label=label)
    if len(solved):
        for _, neighbours in solved.groupby([_cell_of(solved["burden_averted"]), _cell_of(solved["cost"])]):
            spot, text = (
                (neighbours["burden_averted"].mean(), neighbours["cost"].mean()),
                "\n".join(neighbours["controls"]),
            )
            axis.annotate(text, spot, xytext=(-5, 5), textcoords="offset points", ha="right", fontsize=9)
    axis.margins(0.2)
    axis.locator_params(nbins=4)
    axis.xaxis.set_major_formatter(THOUSANDS)
    axis.yaxis.set_major_formatter(THOUSANDS)


def _cell_of(values: pd.Series) -> pd.Series:
    """Points in one cell of a coarse grid share a label, so that labels do not overlap."""
    return (12 * (values - values.min()) / (np.ptp(values) or 1)).round()


def _acceptability(table: pd.DataFrame, axis: Axes) -> None:
    table = table[table["willingness"] > 0]
    names = table.groupby("strategy")["chance_best"].max().nlargest(_MOST_CURVES).index
    for i, name in enumerate(names):
        rows = table[table["strategy"] == name]
        axis.plot(
            rows["willingness"], rows["chance_best"], _DASHES[i % len(_DASHES)], color=COLOURS[i], label=f" {name}"
        )
    axis.axvline(1, color=INK, linewidth=0.8)
    axis.set(title="Chance of being the best strategy", xscale="log", ylim=(-0.03, 1.03))
    axis.set(xlabel="willingness to pay, as a multiple of the objective's", ylabel="chance")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def _information(table: pd.DataFrame, axis: Axes) -> None:
    rows = table[table["value"] > 0].head(_MOST_BARS).iloc[::-1]
    axis.barh(rows["parameter"], rows["value"], xerr=2 * rows["se"], color=BLUE, ecolor=INK)
    axis.set(
        title="Worth of knowing for certain", xlabel="in the objective's unit, ± 2 standard errors", xlim=(0, None)
    )
    axis.locator_params(axis="x", nbins=4)
    axis.xaxis.set_major_formatter(THOUSANDS)
