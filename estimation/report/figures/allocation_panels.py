"""The plots of a control by level: who gets a shared supply when, and each level's effort."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estimation.number_text import figure
from estimation.report.figures.drawing import INK, Canvas, sentence
from estimation.report.figures.heat_maps import levels_over_time
from estimation.report.figures.panels import Panel
from estimation.report.text.plan_wording import control_arrays, control_name, level_label, served_first
from estimation.results.summaries.plan import ControlSummary

_SIZE = (5.4, 4.0)
_COLUMNS = 300
_LEAST_LABELLED = 0.07  # of the stack's height
_LEAST_SEEN = 0.005
_MOST_IN_THE_LEGEND = 10
_LABEL_WIDTH = 0.0075  # half a letter's, as a share of the horizon


def allocation_panels(canvas: Canvas, control: ControlSummary, tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    panels = []
    if control.allocation is not None:
        table = tables["allocation"]
        alt = f"Who gets the supply when. {served_first(control, table)}"
        panels.append(Panel("allocation", alt, table, partial(_stack, canvas, control, table), _SIZE))
    for array, elements in control_arrays(control).items():
        plan = tables["plan"]
        most = max(elements, key=lambda level: plan[elements[level]].max())
        alt = (
            f"The plan for {control_name(array, control)}, by level and time. It is highest for {most}, at "
            f"{figure(plan[elements[most]].max(), 2)}."
        )
        panels.append(Panel(array, alt, plan, partial(_efforts, canvas, control, plan, array), _SIZE))
    return panels


def _on_even_times(control: ControlSummary, table: pd.DataFrame, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    times = control.start + control.horizon * (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    return times, np.array([np.interp(times, table.iloc[:, 0], table[name]) for name in names])


def _stack(canvas: Canvas, control: ControlSummary, table: pd.DataFrame, axis: Axes) -> None:
    """A legend of many colours cannot be read, so it has only the bands that are too narrow to hold their names."""
    assert control.allocation is not None
    names = list(control.allocation.totals)
    canvas.label_axes(axis, "Who gets the supply", f"{control.allocation.of}, a {canvas.model.time_unit}")
    colours = mpl.colormaps["viridis_r"](np.linspace(0.03, 0.97, len(names)))
    x = canvas.x(table["time"])
    bands = axis.stackplot(x, table[names].to_numpy().T, colors=colours, edgecolor="white", linewidth=0.4)
    axis.margins(x=0)
    times, amounts = _on_even_times(control, table, names)
    tops = amounts.cumsum(axis=0)
    narrow = []
    for name, top, bottom, colour, band in zip(names, tops, tops - amounts, colours, bands, strict=True):
        label = level_label(control, name)
        width = min(2 * round(_LABEL_WIDTH * len(label) * _COLUMNS) + 1, _COLUMNS)
        ceilings = np.lib.stride_tricks.sliding_window_view(top, width).min(axis=1)
        floors = np.lib.stride_tricks.sliding_window_view(bottom, width).max(axis=1)
        room = ceilings - floors
        if room.max() > _LEAST_LABELLED * tops.max():
            roomiest = np.flatnonzero(room >= 0.98 * room.max())
            place = roomiest[len(roomiest) // 2]
            spot = float(canvas.x(times[place + width // 2])), (ceilings[place] + floors[place]) / 2
            ink = INK if colour[:3] @ [0.3, 0.59, 0.11] > 0.5 else "white"
            axis.text(*spot, label, color=ink, fontsize=8, ha="center", va="center")
        elif (top - bottom).max() > _LEAST_SEEN * tops.max():
            narrow.append(((top - bottom).sum(), label, band))
    for _, label, band in sorted(narrow, key=lambda entry: -entry[0])[:_MOST_IN_THE_LEGEND]:
        band.set_label(f" {label}")  # the space keeps a name that begins with _


def _efforts(canvas: Canvas, control: ControlSummary, plan: pd.DataFrame, array: str, axis: Axes) -> None:
    elements = control_arrays(control)[array]
    times, efforts = _on_even_times(control, plan, list(elements.values()))
    least = min(control.controls[name].lower for name in elements.values())
    canvas.label_axes(axis, f"{sentence(control_name(array, control))}: darkest at {figure(efforts.max())}", "")
    levels_over_time(axis, list(elements), canvas.x(times), efforts, vmin=least)
