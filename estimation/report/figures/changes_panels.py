"""The previous fit beside this one: its reproduction number, and its forecasts with what came."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estimation.report.figures.drawing import BLUE, GREY, INK, ORANGE, Canvas, log_axis, sentence
from estimation.report.figures.one_period import in_one_period
from estimation.report.figures.panels import Panel
from estimation.results.summaries.fit import PredictiveCheck

_LEAD_IN = 1.0  # as a share of the span of the two forecasts
_LEAST_SHARE_SHOWN = 0.3  # of the reproduction number's span


def changes_panels(
    canvas: Canvas, checks: Mapping[str, PredictiveCheck], tables: Mapping[str, pd.DataFrame]
) -> list[Panel]:
    panels = []
    if "previous_reproduction" in tables:
        previous, current = tables["previous_reproduction"], tables["reproduction"]
        ends = previous["time"].iloc[-1], current["time"].iloc[-1]
        since = min(ends) - max(3 * np.ptp(ends), _LEAST_SHARE_SHOWN * ends[1])
        rows = _stacked(previous=previous[previous["time"] >= since], current=current[current["time"] >= since])
        alt = "The effective reproduction number, in the previous fit and in this one."
        panels.append(Panel("the reproduction number", alt, rows, partial(_reproduction, canvas, rows)))
    if "previous_forecast" in tables and "fit" in tables:
        for name, previous in tables["previous_forecast"].groupby("series", sort=False):
            panels.append(_forecast_panel(canvas, str(name), checks[str(name)], previous, tables))
    return panels


def _stacked(**parts: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([rows.assign(kind=kind) for kind, rows in parts.items()], ignore_index=True)


def _forecast_panel(
    canvas: Canvas, name: str, check: PredictiveCheck, previous: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
) -> Panel:
    def rows_of(table: str) -> pd.DataFrame:
        return tables[table][tables[table]["series"] == name] if table in tables else previous.iloc[:0]

    current, data, changed = rows_of("forecast_bands"), rows_of("fit"), rows_of("changed_rows")
    times = pd.concat([previous["time"], current["time"]])
    since = times.min() - max(_LEAD_IN * np.ptp(times), 3 * np.ptp(data["time"]) / len(data))
    if "periods" in data and data["periods"].notna().any():  # all is drawn in the latest period
        changed = in_one_period(changed.assign(periods=np.interp(changed["time"], data["time"], data["periods"])))
        if len(current) > 1:  # the series may have changed its period between the two
            previous = in_one_period(previous.assign(periods=previous["length"] / np.diff(current["time"])[0]))
        data = in_one_period(data)
    bands = ["time", "lower", "median", "upper"]
    rows = _stacked(
        previous=previous[bands],
        current=current[bands],
        data=data[data["time"] >= since].reindex(columns=["time", "observed", "reported_so_far"]),
        once_complete=data.loc[(data["time"] >= since) & data["incomplete"], ["time", "lower", "upper"]],
        revised=changed.loc[(changed["time"] >= since) & (changed["change"] == "revised"), ["time", "previous"]],
    )
    title = sentence(check.description)
    alt = f"{title}: the previous forecast, what came, and the new forecast."
    return Panel(name, alt, rows, partial(_forecasts, canvas, rows, (title, check.unit)))


def _bands(canvas: Canvas, rows: pd.DataFrame, subject: str, axis: Axes) -> None:
    for kind, colour, label in (("previous", ORANGE, "previous"), ("current", BLUE, "this")):
        band = rows[rows["kind"] == kind]
        if len(band) == 1:
            axis.vlines(canvas.x(band["time"]), band["lower"], band["upper"], color=colour, alpha=0.5, linewidth=4)
        if len(band):
            style = {"linestyle": "--" if kind == "previous" else "-", "marker": "." if len(band) < 3 else ""}
            canvas.band(axis, band, colour, f"{label} {subject}; 95% band", **style)


def _reproduction(canvas: Canvas, rows: pd.DataFrame, axis: Axes) -> None:
    canvas.label_axes(axis, "Effective reproduction number", "infections for each infection")
    axis.locator_params(axis="y", nbins=5)
    _bands(canvas, rows, "fit", axis)
    axis.axhline(1, color=INK, linestyle=":")


def _forecasts(canvas: Canvas, rows: pd.DataFrame, labels: tuple[str, str], axis: Axes) -> None:
    canvas.label_axes(axis, *labels)
    _bands(canvas, rows, "forecast", axis)
    late = rows[rows["kind"] == "once_complete"]
    if len(late):
        label = "expected once complete"
        axis.vlines(canvas.x(late["time"]), late["lower"], late["upper"], color=GREY, linewidth=1, label=label)
    marks: tuple[tuple[str, str, dict[str, Any]], ...] = (
        ("observed", "data", {"marker": "o", "color": INK}),
        ("reported_so_far", "reported so far", {"marker": "o", "color": INK, "markerfacecolor": "white"}),
        ("previous", "as previously reported", {"marker": "x", "color": GREY}),
    )
    for column, label, style in marks:
        points = rows.dropna(subset=column)
        if len(points):
            axis.plot(canvas.x(points["time"]), points[column], linestyle="", markersize=3.5, label=label, **style)
    least = rows[["lower", "observed", "reported_so_far", "previous"]].min(axis=None)
    if least > 0 and rows["upper"].max() > 5 * rows[["observed", "reported_so_far"]].max(axis=None):
        log_axis(axis)
    elif least > 0:
        axis.set_ylim(bottom=0)
