"""The figures of an analysis: sensitivity indices, sweeps and surfaces."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from estimation.report.figures.drawing import BLUE, GREY, INK, ORANGE, Canvas, house_style, png
from estimation.report.figures.flow_diagram import flow_diagram
from estimation.results.model_description import describe_model
from estimation.results.summaries.model import ModelDescription
from simulators.analysis.analysis import Analysis
from simulators.analysis.ranges import GlobalSensitivity, Sweep
from simulators.language.strata.names import split_name

_MOST_BARS = 20
_MOST_PANELS = 8


def analysis_images(analysis: Analysis, swept: Sweep | None, varied: GlobalSensitivity | None) -> dict[str, bytes]:
    """Return each figure that there is something to show in, as a PNG."""
    with house_style():
        figures = {}
        diagram = flow_diagram(analysis.model)
        if diagram is not None:
            figures["flow"] = diagram
        if any(index is not None for indices in analysis.sensitivity.values() for index in indices.values()):
            figures["sensitivity"] = index_bars(analysis.sensitivity)
        if varied is not None:
            figures["global_sensitivity"] = global_bars(varied.table, varied.outcome.text)
        if swept is not None:
            figures |= _sweep_figures(describe_model(analysis.model), swept)
        return {name: png(figure) for name, figure in figures.items()}


def _sweep_figures(model: ModelDescription, swept: Sweep) -> dict[str, Figure]:
    if len(swept.grid) == 1:
        ((name, values),) = swept.grid.items()
        paths = swept.paths()
        return {
            "sweep": sweep_curve(name, values, swept.results, swept.outcome.text),
            "sweep_paths": sweep_paths(model, name, paths, list(paths["state"].unique())),
        }
    if min(swept.results.shape) > 1 and np.isfinite(swept.results).any():
        return {"sweep": surfaces([(swept.grid, swept.results, swept.outcome.text)], contours=True)}
    return {}


def index_bars(sensitivity: Mapping[str, Mapping[str, float | None]]) -> Figure:
    """Draw each target's normalised sensitivity indices, the largest on top."""
    shown: dict[str, dict[str, float]] = {}
    for target, indices in sensitivity.items():
        known = {name: index for name, index in indices.items() if index is not None}
        if known and len(shown) < _MOST_PANELS and not split_name(target)[1]:
            shown[target] = known
    columns, most_bars = min(2, len(shown)), min(_MOST_BARS, max(map(len, shown.values())))
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(7.5, 0.5 + rows * (0.8 + 0.2 * most_bars)), layout="constrained")
    for place, (target, known) in enumerate(shown.items(), start=1):
        names = sorted(known, key=lambda name: abs(known[name]))[-_MOST_BARS:]
        values = [known[name] for name in names]
        panel = figure.add_subplot(rows, columns, place)
        bars = panel.barh(names, values, color=[BLUE if value > 0 else ORANGE for value in values])
        panel.bar_label(bars, [f"{value:.3g}" for value in values], padding=3, fontsize=8)
        reach = 1.45 * max(map(abs, values)) or 1.0
        panel.set(title=target if target == "R0" else f"{target} at the stable equilibrium", xlim=(-reach, reach))
    figure.supxlabel("percentage change for 1% more of the parameter", fontsize=10)
    return figure


def global_bars(table: pd.DataFrame, outcome: str) -> Figure:
    table = table.sort_values("sobol_total").tail(_MOST_BARS)
    figure, places = Figure(figsize=(7.5, 1.9 + 0.35 * len(table)), layout="constrained"), np.arange(len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    series = [(left, "sobol_first", 0.18, BLUE, "alone"), (left, "sobol_total", -0.18, ORANGE, "with its interactions")]
    for panel, key, shift, colour, label in (*series, (right, "prcc", 0, GREY, None)):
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


def sweep_paths(model: ModelDescription, name: str, paths: pd.DataFrame, states: Sequence[str]) -> Figure:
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
    count = 2 * len(sheets) if contours else len(sheets)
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
