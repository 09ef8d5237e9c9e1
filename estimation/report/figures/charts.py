"""Figures whose horizontal axis is not the time of a study: indices, sweeps, surfaces and costs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from estimation.report.figures.drawing import BLUE, INK, ORANGE, Canvas

_MOST_BARS = 20
_MOST_PANELS = 8


def index_bars(sensitivity: Mapping[str, Mapping[str, float | None]]) -> Figure:
    """Draw each target's normalised sensitivity indices, the largest on top."""
    shown = {target: {k: v for k, v in own.items() if v is not None} for target, own in sensitivity.items()}
    shown = dict([(target, own) for target, own in shown.items() if own][:_MOST_PANELS])
    columns, bars = min(2, len(shown)), min(_MOST_BARS, max(map(len, shown.values())))
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(7.5, 0.5 + rows * (0.8 + 0.2 * bars)), layout="constrained")
    for i, (target, own) in enumerate(shown.items(), start=1):
        names = sorted(own, key=lambda name: abs(own[name]))[-_MOST_BARS:]
        panel = figure.add_subplot(rows, columns, i)
        drawn = panel.barh(names, [own[name] for name in names], color=[BLUE if own[n] > 0 else ORANGE for n in names])
        panel.bar_label(drawn, [f"{own[name]:.3g}" for name in names], padding=3, fontsize=8)
        reach = 1.45 * max(map(abs, own.values())) or 1.0
        panel.set(title=target if target == "R0" else f"{target} at the stable equilibrium", xlim=(-reach, reach))
    figure.supxlabel("percentage change for 1% more of the parameter", fontsize=10)
    return figure


def global_bars(table: pd.DataFrame, outcome: str) -> Figure:
    table = table.sort_values("sobol_total").tail(_MOST_BARS)
    figure, places = Figure(figsize=(7.5, 1.9 + 0.35 * len(table)), layout="constrained"), np.arange(len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    series = [(left, "sobol_first", 0.18, BLUE, "alone"), (left, "sobol_total", -0.18, ORANGE, "with its interactions")]
    for panel, key, shift, colour, label in (*series, (right, "prcc", 0, "#777777", None)):
        panel.barh(places + shift, table[key], 0.36, color=colour, label=label)
        panel.hlines(places + shift, table[f"{key}_lower"], table[f"{key}_upper"], color=INK)
    left.set(title=f"Share of the variance of {outcome} (Sobol)", yticks=places, yticklabels=table["parameter"])
    right.set(title="Partial rank correlation", xlim=(-1.05, 1.05))
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def sweep_curve(name: str, values: NDArray, results: NDArray, outcome: str) -> Figure:
    figure, order = Figure(figsize=(7.5, 3.2), layout="constrained"), np.argsort(values)
    panel = figure.add_subplot(title=outcome, xlabel=name)
    panel.plot(values[order], results[order], "o-", color=BLUE, markersize=3)
    return figure


def sweep_paths(model: Mapping[str, Any], name: str, paths: pd.DataFrame, states: Sequence[str]) -> Figure:
    canvas, states = Canvas(model), states[:_MOST_PANELS]
    figure, axes = canvas.panels([canvas.state_title(state) for state in states], min(2, len(states)))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.85, paths["setting"].nunique()))
    for panel, state in zip(axes, states, strict=True):
        for colour, (setting, rows) in zip(colours, paths[paths["state"] == state].groupby("setting"), strict=True):
            panel.plot(rows["time"], rows["value"], color=colour, label=f"{name} = {setting:.4g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def surfaces(sheets: Sequence[tuple[Mapping[str, NDArray], NDArray, str]], contours: bool) -> Figure:
    """Each sheet has its two axes by name, its heights and its title. With ``contours``, each is drawn both ways."""
    count = len(sheets) * (1 + contours)
    figure = Figure(figsize=(8.5, 3.7 * math.ceil(count / 2)), layout="constrained")
    places = iter(figure.add_gridspec(math.ceil(count / 2), min(2, count)))
    for axes, heights, title in sheets:
        (across, x), (along, y) = axes.items()
        heights, x, y = heights[np.ix_(np.argsort(x), np.argsort(y))].T, np.sort(x), np.sort(y)
        solid: Any = figure.add_subplot(next(places), projection="3d", title=title, xlabel=across, ylabel=along)
        solid.plot_surface(*np.meshgrid(x, y), heights, cmap="viridis")
        solid.set_box_aspect(None, zoom=0.85)
        solid.locator_params(nbins=4)
        if contours:
            flat = figure.add_subplot(next(places), title=title, xlabel=across, ylabel=along)
            figure.colorbar(flat.contourf(x, y, heights, levels=12))
            flat.grid(False)
            if title == "R0" and np.nanmin(heights) < 1 < np.nanmax(heights):
                flat.clabel(flat.contour(x, y, heights, [1], colors="white"), fmt="R0 = 1")
    return figure
