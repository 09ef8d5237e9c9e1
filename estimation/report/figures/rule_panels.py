"""The plot of an adaptive rule: the range of effort that it may call for."""

from __future__ import annotations

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from estimation.number_text import figure
from estimation.report.figures.drawing import BLUE, ORANGE, Canvas, effort_axis, sentence
from estimation.report.figures.panels import Panel
from estimation.report.text.plan_wording import control_name
from estimation.results.summaries.plan import ControlSummary

_MOST_CONTROLS = 6


def rule_panels(canvas: Canvas, control: ControlSummary, efforts: pd.DataFrame) -> list[Panel]:
    """``efforts`` is the table ``rule_controls``."""
    panels = []
    for name in list(control.controls)[:_MOST_CONTROLS]:
        rows = efforts[efforts["control"] == name]
        alt = (
            f"Under the rule, {control_name(name, control)} may range from {figure(rows['lower'].min(), 2)} to "
            f"{figure(rows['upper'].max(), 2)}."
        )
        panels.append(Panel(name, alt, rows, partial(_efforts, canvas, rows, name, control)))
    return panels


def _efforts(canvas: Canvas, rows: pd.DataFrame, name: str, control: ControlSummary, axis: Axes) -> None:
    bounds = control.controls[name]
    canvas.label_axes(axis, sentence(control_name(name, control)), f"effort, from {bounds.lower:g} to {bounds.upper:g}")
    canvas.band(axis, rows, BLUE, "the rule: median and 95% of futures")
    axis.plot(canvas.x(rows["time"]), rows["fixed"], color=ORANGE, linestyle="--", label="the fixed plan")
    effort_axis(axis, bounds.lower, bounds.upper)
