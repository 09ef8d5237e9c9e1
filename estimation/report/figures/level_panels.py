"""The plots of a model with strata: series and states level by level, parameters by level, and matrices."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from numpy.typing import NDArray

from estimation.report.figures.drawing import BLUE, INK, Canvas, sentence
from estimation.report.figures.heat_maps import label_levels, levels_over_time
from estimation.report.figures.multiples import small_multiples
from estimation.report.figures.panels import Panel
from estimation.report.tables.level_tables import estimates_by_level, level_and_rest, with_estimates
from estimation.report.text.level_text import entry_description, summed_description
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from simulators.language.model import Model
from simulators.language.strata.names import column_axes, dimension_of, total_name

_FEWEST_IN_A_HEAT_MAP = 5
_MOST_NUMBERED_CELLS = 8
_MOST_MATRICES = 6


def by_entry(
    model: ModelDescription, panels: Sequence[Panel], titles: Mapping[str, str], wanted: Collection[str] = ()
) -> list[Panel]:
    """Put each total, and then small multiples, in the place of the panels of single levels, which become details.

    ``titles`` are by the names of the entries or arrays. Where not all levels fit, the ``wanted`` panels come first.
    """
    by_name, grouped = {panel.of: panel for panel in panels}, dict[str, list[Panel]]()
    for entry, names in model.by_entry(by_name).items():
        cells = {level: by_name[name].draw for level, name in names.items()}
        table = pd.concat([by_name[name].table for name in names.values()], ignore_index=True)
        first = [level for level, name in names.items() if name in wanted]
        multiples = small_multiples(
            entry, titles[entry], f"{titles[entry]}, in {len(names)} plots.", table, cells, first
        )
        total = [by_name.pop(total_name(entry))] if total_name(entry) in by_name else []
        grouped[next(iter(names.values()))] = [*total, multiples]
        by_name |= {name: replace(by_name[name], is_detail=True) for name in names.values()}
    return [panel for name, single in by_name.items() for panel in (*grouped.get(name, ()), single)]


def series_by_level(canvas: Canvas, summary: FitSummary, panels: Mapping[str, list[Panel]]) -> dict[str, list[Panel]]:
    """Return the ``panels`` of the kinds that are by series, with each series by stratum drawn as one."""
    model, entries = summary.model, summary.model.by_entry(summary.checks)
    subjects = {entry: entry_description(summary, entry) for entry in entries}
    wanted = (
        [*summary.misfits, *(each.series or "" for each in summary.diagnosis.departures)] if summary.diagnosis else []
    )
    wordings = {
        "fit": "{}, by group",
        "forecast": "Forecast of {}, by group",
        "changes": "Forecasts of {}, then and now, by group",
        "prior_fit": "What the priors alone expected of {}, by group",
        "residuals": "Residuals of {}, by group",
    }
    grouped = {}
    for kind, wording in wordings.items():
        titles = {entry: sentence(wording.format(subject)) for entry, subject in subjects.items()}
        grouped[kind] = by_entry(model, panels[kind], titles, wanted)
    has_total = {panel.of for panel in grouped["prior_fit"]}
    grouped["prior_fit"] = [
        replace(panel, is_detail=True) if total_name(panel.of) in has_total else panel for panel in grouped["prior_fit"]
    ]
    grouped["residuals"] = [
        _residual_map(canvas, panel, entries[panel.of])
        if len(entries.get(panel.of, ())) >= _FEWEST_IN_A_HEAT_MAP
        else panel
        for panel in grouped["residuals"]
    ]
    return grouped


def _residual_map(canvas: Canvas, multiples: Panel, names: Mapping[str, str]) -> Panel:
    """A wave that is missed in every group shows as a column, and a group that is missed throughout as a row."""
    residuals = multiples.table.pivot(index="series", columns="time", values="residual").loc[list(names.values())]
    title = multiples.alt.rpartition(", in ")[0]

    def draw(frame: Axes) -> None:
        heading = f"{title}\nred where the data lie above the model; there should be no pattern"
        plot = _plot_beside_scale(frame, heading, left=0.03 + 0.008 * min(max(map(len, names)) + 1, 18))
        canvas.label_axes(plot, "", "")
        style = {"cmap": "RdBu_r", "vmin": -3.5, "vmax": 3.5}
        cells = levels_over_time(plot, list(names), canvas.x(residuals.columns), residuals.to_numpy(float), **style)
        plot.set_facecolor("#cccccc")
        _scale(frame, cells, "standard deviations")

    return replace(multiples, alt=f"{title}, as colours. Grey is a gap.", draw=draw, size=(9.0, 3.9))


def _plot_beside_scale(frame: Axes, title: str, left: float = 0.1, bottom: float = 0.14) -> Axes:
    frame.axis("off")
    frame.set_title(title)
    return frame.inset_axes((left, bottom, 0.85 - left, 0.98 - bottom))


def _scale(frame: Axes, cells: QuadMesh, label: str, bottom: float = 0.14) -> None:
    scale = frame.figure.colorbar(cells, cax=frame.inset_axes((0.87, bottom, 0.02, 0.98 - bottom)))
    scale.set_label(label, fontsize=9)
    scale.ax.tick_params(labelsize=8)
    scale.formatter = ticker.StrMethodFormatter("{x:,.3g}")


def parameter_panels(summary: FitSummary, parameters: pd.DataFrame) -> list[Panel]:
    """Return an interval plot for each of the model's parameters that is estimated level by level."""
    panels = []
    for array, rows in estimates_by_level(summary.model, parameters, ["model"]).items():
        description = summary.model.description_of(array)
        title = f"{sentence(description)} ({array})" if description else array
        label = "median and 95% interval" if summary.posterior else "best fit and 95% interval"
        table = rows[["parameter", "level", "estimate", "from", "to", "determined_by"]]
        panels.append(Panel(array, f"{title}, by level.", table, partial(_intervals, table, title, label)))
    return panels


def curve_panels(canvas: Canvas, parameters: pd.DataFrame) -> list[Panel]:
    """Return small multiples of each rate that drifts level by level."""
    knots = with_estimates(parameters[parameters["time"].notna()])
    names = [level_and_rest(canvas.model, name, is_knot=True) for name in knots["parameter"]]
    knots = knots.assign(level=[level for level, _ in names], array=[rest.partition("[")[0] for _, rest in names])
    panels = []
    for array, rows in knots[knots["level"] != ""].groupby("array", sort=False):
        description = canvas.model.description_of(str(array))
        title = f"{sentence(description)} ({array}), by group" if description else f"{array}, by group"
        table = rows[["level", "time", "estimate", "from", "to"]].rename(columns={"from": "lower", "to": "upper"})
        cells = {
            str(level): partial(_curve, canvas, level_rows) for level, level_rows in table.groupby("level", sort=False)
        }
        panels.append(small_multiples(str(array), title, f"{title}, over time.", table, cells))
    return panels


def _curve(canvas: Canvas, rows: pd.DataFrame, axis: Axes) -> None:
    canvas.band(canvas.label_axes(axis, "", ""), rows, BLUE, "estimate and 95% interval at each knot", "estimate")


def burden_panels(summary: FitSummary, by_level: pd.DataFrame) -> list[Panel]:
    """Return, for each series by stratum, its groups' numbers and those per head."""
    panels = []
    for name, rows in by_level.groupby("of", sort=False):
        subject = sentence(summed_description(summary, str(name)))
        span = "over the whole span" if rows["measure"].iloc[0] == "total" else "on average"
        for prefix, title in (("", f"{subject}, {span}"), ("per_100000_", f"{subject} per 100,000, {span}")):
            if f"{prefix}median" in rows and rows[f"{prefix}median"].notna().any():
                columns = {f"{prefix}median": "estimate", f"{prefix}lower": "from", f"{prefix}upper": "to"}
                table = rows[["level", *columns]].rename(columns=columns)
                if "observed" in rows:
                    table["observed"] = rows["observed"] * (100_000 / rows["population"] if prefix else 1)
                draw = partial(_intervals, table, title, "fit and 95% interval", from_zero=True)
                panels.append(Panel(f"{name} per head" if prefix else str(name), f"{title}, by group.", table, draw))
    return panels


def _intervals(rows: pd.DataFrame, title: str, label: str, axis: Axes, from_zero: bool = False) -> None:
    places, size = np.arange(len(rows)), 5 if len(rows) <= 40 else 2.5
    is_open = (rows["determined_by"] != "data").to_numpy() if "determined_by" in rows else np.zeros(len(rows), bool)
    estimates = rows["estimate"].to_numpy(float)
    axis.vlines(places, rows["from"], rows["to"], color=BLUE, linewidth=1.5 if len(rows) <= 40 else 0.8)
    for chosen, face, text in ((~is_open, BLUE, label), (is_open, "white", "not by the data alone")):
        if chosen.any():
            axis.plot(places[chosen], estimates[chosen], "o", color=BLUE, markerfacecolor=face, ms=size, label=text)
    if "observed" in rows and rows["observed"].notna().any():
        axis.plot(places, rows["observed"], "x", color=INK, ms=size, label="data")
    axis.set_title(textwrap.fill(title, 52, max_lines=2, placeholder=" …"))
    ends = rows[["estimate", "from", "to"]].to_numpy(float)
    if np.nanmin(ends, initial=np.inf) > 0 and np.nanmax(ends, initial=0) > 50 * np.nanmin(ends) and not from_zero:
        axis.set(yscale="log", ylabel="log scale")
        axis.yaxis.set_minor_locator(ticker.NullLocator())
    elif np.nanmin(ends, initial=0) >= 0:
        axis.set_ylim(0, 1.05 * axis.get_ylim()[1])
    axis.yaxis.set_major_formatter("{x:,.10g}")
    axis.set_xlim(-0.6, len(rows) - 0.4)
    axis.grid(False, axis="x")
    _label_across(axis, list(rows["level"]))


def _label_across(axis: Axes, levels: Sequence[str]) -> None:
    label_levels(axis.xaxis, levels, most=24)
    if sum(len(level) + 2 for level in levels) > 50:
        axis.tick_params(axis="x", labelrotation=90)


def matrix_panels(model: Model) -> list[Panel]:
    """Return a heat map of each matrix of numbers over one dimension. An entry that is a parameter is left blank."""
    arrays, panels = model.strata.arrays, []
    for name, numbers in arrays.matrices.items():
        axes = arrays.axes[name]
        if len(axes) != 2 or axes[1] not in column_axes(axes):
            continue
        dimension, values = dimension_of(axes[0]), numbers.copy()
        for indices in arrays.named_entries[name]:
            values[indices] = np.nan
        levels = arrays.dimensions[dimension]
        table = pd.DataFrame(
            {"row": np.repeat(levels, len(levels)), "column": levels * len(levels), "value": values.ravel()}
        )
        alt = f"The matrix {name}, which is assumed. Each row holds what one person of its group has with each group."
        if np.isfinite(values).any():
            panels.append(Panel(name, alt, table, partial(_matrix, name, dimension, levels, values), (5.4, 4.8)))
    return panels[:_MOST_MATRICES]


def _matrix(name: str, dimension: str, levels: Sequence[str], values: NDArray, frame: Axes) -> None:
    is_upright = sum(len(level) + 2 for level in levels) > 50
    room = 0.017 * min(max(map(len, levels)), 18)
    left, bottom = 0.07 + room, 0.08 + (room if is_upright else 0.04)
    plot = _plot_beside_scale(frame, f"{textwrap.shorten(name, 30)}: read along a row", left, bottom)
    low, high = min(np.nanmin(values), 0.0), np.nanmax(values)
    shades = colors.PowerNorm(0.5, low, high if high > low else low + 1)  # or the diagonal would hide the rest
    cells = levels_over_time(plot, levels, np.arange(len(levels)), values, norm=shades)
    _label_across(plot, levels)
    plot.set_ylabel(f"one person's {dimension}", fontsize=9)
    plot.set_xlabel(f"{dimension} of the people met", fontsize=9)
    _scale(frame, cells, "", bottom)
    if len(levels) <= _MOST_NUMBERED_CELLS:
        for (row, column), value in np.ndenumerate(values):
            if not math.isnan(value):
                colour = "white" if shades(value) > 0.6 else "black"
                plot.text(
                    column,
                    row,
                    f"{value:.2g}" if abs(value) < 10 else f"{value:,.0f}",
                    ha="center",
                    va="center",
                    fontsize=8,
                    color=colour,
                )
