"""The plots of a plan, drawn from its result tables alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.number_text import figure, whole_with_interval, with_interval
from estimation.report.figures.drawing import BLUE, COLOURS, INK, ORANGE, Canvas, log_axis, sentence
from estimation.report.figures.panels import Panel
from estimation.report.tables.grids import Summary
from estimation.report.text.plan_text import control_name

_MOST_CURVES = 6
_MOST_BARS = 10
_DASHES = ("-", "--", "-.", ":")


def plan_panels(
    control: Summary, model: Summary, start: str | None, tables: Mapping[str, pd.DataFrame], baseline: str
) -> dict[str, list[Panel]]:
    """The states that the objective and the data name come first."""
    canvas, plan, found = Canvas(model, start), tables["plan"], {}
    found["plan"] = [
        Panel(
            name,
            f"The plan for {control_name(name, control)}: it starts at {figure(plan[name].iloc[0], 2)}, reaches "
            f"{figure(plan[name].max(), 2)} and ends at {figure(plan[name].iloc[-1], 2)}.",
            plan,
            partial(_schedule, canvas, plan, name, control, baseline),
        )
        for name in control["controls"]
    ]
    found["projection"] = []
    for name in dict.fromkeys(name for name in (*model["highlighted"], *model["states"]) if name in model["states"]):
        rows = tables["projection"][tables["projection"]["state"] == name]
        ends = [rows[rows["scenario"] == scenario]["median"].iloc[-1] for scenario in ("baseline", "plan")]
        show = whole_with_interval if model.get("counts_individuals") else with_interval
        before, after = (show(end, None, None) for end in ends)
        alt = f"{canvas.state_title(name)}: it ends near {after} with the plan, and near {before} without."
        found["projection"].append(Panel(name, alt, rows, partial(_projection, canvas, rows, name, baseline, control)))
    charts = [
        ("strategies", "What each strategy averts and costs.", _cost_plane),
        ("acceptability", "The chance that each strategy is best, by the willingness to pay.", _acceptability),
        ("information", "What it would be worth to know each input for certain.", _information),
    ]
    for kind, alt, draw in charts:
        if kind in tables and (kind != "information" or control["evpi"]):
            found[kind] = [Panel(kind, alt, tables[kind], partial(draw, tables[kind]), (5.4, 3.8))]
    return found


def _schedule(canvas: Canvas, plan: pd.DataFrame, name: str, control: Summary, baseline: str, axis: Axes) -> None:
    own = control["controls"][name]
    canvas.dress(axis, sentence(control_name(name, control)), f"effort, from {own['lower']:g} to {own['upper']:g}")
    axis.axhline(own["baseline"], color=ORANGE, linestyle="--", label=baseline)
    axis.plot(canvas.x(plan.iloc[:, 0]), plan[name], color=BLUE, label="plan")
    margin = 0.05 * (own["upper"] - own["lower"])
    axis.set_ylim(own["lower"] - margin, own["upper"] + margin)


def _projection(canvas: Canvas, rows: pd.DataFrame, name: str, baseline: str, control: Summary, axis: Axes) -> None:
    canvas.dress(axis, canvas.state_title(name), "number")
    before, after = (rows[rows["scenario"] == own] for own in ("baseline", "plan"))
    canvas.band(axis, before, ORANGE, baseline, linestyle="--")
    canvas.band(axis, after, BLUE, "plan")
    for text, limit in control.get("limits", {}).items():
        if text.replace(" ", "").startswith(f"{name}<") and not any(
            state in text[len(name) :].split() for state in canvas.model["states"]
        ):
            axis.axhline(limit["larger"], color=INK, linestyle=":", label=f"limit: {text}")
    # A long upper tail would flatten both medians against the axis.
    if rows["lower"].min() > 0 and before["upper"].max() > 5 * (typical := before["median"].max()):
        log_axis(axis)
        axis.set_ylim(bottom=max(rows["lower"].min() * 0.8, 1e-3 * typical))


def _cost_plane(strategies: pd.DataFrame, axis: Axes) -> None:
    """Join those that are not dominated."""
    axis.set(title="Strategies", xlabel="burden averted, in the objective's unit", ylabel="extra cost, in the same")
    solved = strategies[strategies["converged"]].sort_values("burden_averted")
    beaten = solved["dominated"].astype(bool)
    axis.plot("burden_averted", "cost", "o-", data=solved[~beaten], color=BLUE, label="not dominated")
    axis.plot("burden_averted", "cost", "x", data=solved[beaten], color=ORANGE, label="dominated" * int(beaten.any()))
    if len(solved):
        spots = [
            (12 * (own - own.min()) / (np.ptp(own) or 1)).round() for own in (solved["burden_averted"], solved["cost"])
        ]
        for _, rows in solved.groupby(spots):
            spot, text = (rows["burden_averted"].mean(), rows["cost"].mean()), "\n".join(rows["controls"])
            axis.annotate(text, spot, xytext=(-5, 5), textcoords="offset points", ha="right", fontsize=9)
    axis.margins(0.2)
    axis.locator_params(nbins=4)
    for own in (axis.xaxis, axis.yaxis):
        own.set_major_formatter("{x:,.10g}")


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
    axis.xaxis.set_major_formatter("{x:,.10g}")
