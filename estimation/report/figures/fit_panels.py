"""The plots of a fit, drawn from its result tables alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.number_text import figure
from estimation.report.figures.drawing import BLUE, GREY, INK, ORANGE, Canvas, log_axis, sentence
from estimation.report.figures.level_panels import by_entry
from estimation.report.figures.one_period import in_one_period, scaling_text, split_by_scaling
from estimation.report.figures.panels import Panel
from estimation.report.text.wording import forecast_text, when
from estimation.results.summaries.diagnosis import DepartureSummary, Diagnosis
from estimation.results.summaries.fit import PredictiveCheck
from estimation.results.summaries.model import ModelDescription
from simulators.bands import Z95
from simulators.language.strata.names import array_of

_LEAD_IN = 3  # lengths of the forecast


def fit_panels(
    canvas: Canvas, checks: Mapping[str, PredictiveCheck], tables: Mapping[str, pd.DataFrame], is_filtered: bool
) -> dict[str, list[Panel]]:
    panels: dict[str, list[Panel]] = {"fit": [], "residuals": [], "prior_fit": [], "forecast": []}
    for name, check in checks.items():
        for kind, panel in _series_panels(canvas, name, check, tables, is_filtered).items():
            panels[kind].append(panel)
    if "reproduction" in tables:
        rows = tables["reproduction"]
        first, last = figure(rows["median"].iloc[0], 2), figure(rows["median"].iloc[-1], 2)
        alt = f"The effective reproduction number over time, which goes from {first} to {last}."
        panels["reproduction"] = [Panel("R", alt, rows, partial(_reproduction, canvas, rows))]
    panels["prior_posterior"] = [
        Panel(name, f"The prior and the posterior of {name}.", rows, partial(_densities, rows, name), (2.7, 2.0))
        for (name,), rows in _groups(tables, "prior_posterior", ["parameter"])
    ]
    return panels


def _series_panels(
    canvas: Canvas, name: str, check: PredictiveCheck, tables: Mapping[str, pd.DataFrame], is_filtered: bool
) -> dict[str, Panel]:
    title, rows = sentence(check.description), _rows_of(tables, "fit", name)
    labels = (title, check.unit)
    alt = f"{title}: {check.inside} of {check.points} points lie in the model's 95% band."
    if "reported_so_far" in rows and (late := rows["reported_so_far"].count()):
        alt += f" Of {late} more, only a part has been reported so far."
    drawn = in_one_period(rows)
    panels = {"fit": Panel(name, alt, rows, partial(_fit, canvas, drawn, labels, _fit_legend(check, is_filtered)))}
    if check.fitted and "residual" in rows:
        alt = f"Residuals of {check.description} over time."
        panels["residuals"] = Panel(name, alt, rows, partial(_residuals, canvas, rows, title))
    from_priors = _rows_of(tables, "prior_fit", name)
    if len(from_priors):
        alt = f"{title}, beside what the priors alone would give."
        panels["prior_fit"] = Panel(
            name, alt, from_priors, partial(_prior_fit, canvas, in_one_period(from_priors), labels)
        )
    ahead = _rows_of(tables, "forecast_bands", name)
    if len(ahead):
        last = ahead.iloc[-1]
        alt = f"{title}: the forecast for {when(last)} is {forecast_text(check, last)}."
        length = max(np.ptp(ahead["time"]), last["time"] / 20)
        recent = rows[rows["time"] > last["time"] - (1 + _LEAD_IN) * length]
        columns = [column for column in recent if column in (*ahead, "observed")][:4]
        model_bands = _rows_of(tables, "forecast_model_bands", name)
        if len(model_bands):
            alt += f" It is an average; the model alone gives {forecast_text(check, model_bands.iloc[-1])}."
            of_model = {f"model_{band}": model_bands[band].to_numpy() for band in ("median", "lower", "upper")}
            ahead = ahead.assign(**of_model)
        table = pd.concat([recent[columns].dropna(), ahead])
        panels["forecast"] = Panel(name, alt, table, partial(_forecast, canvas, in_one_period(recent), ahead, labels))
    return panels


def shaded(canvas: Canvas, panels: list[Panel], diagnosis: Diagnosis | None) -> list[Panel]:
    """Mark the rows of each departure in its series' plot."""

    def draw(panel: Panel, departures: list[DepartureSummary], axis: Axes) -> None:
        panel.draw(axis)
        for departure, colour in zip(departures, (ORANGE, GREY, INK), strict=False):
            start, end = canvas.x([departure.start, departure.end])
            margin = 0.008 * np.ptp(axis.get_xlim())
            axis.axvspan(start - margin, end + margin, color=colour, alpha=0.18, linewidth=0, label=departure.kind)

    with_spans = [each for each in diagnosis.departures if each.start is not None] if diagnosis else []
    return [
        replace(panel, draw=partial(draw, panel, [each for each in with_spans if each.series == panel.of]))
        for panel in panels
    ]


def state_panels(canvas: Canvas, tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    return [
        Panel(name, f"The fitted state {name}.", rows, partial(_state, canvas, rows, name))
        for (name,), rows in _groups(tables, "states", ["state"])
    ]


def backtest_panels(model: ModelDescription, start_date: str | None, scores: pd.DataFrame) -> list[Panel]:
    canvas = Canvas(model, start_date)
    panels = [
        Panel(str(name), f"Past forecasts of {name}.", rows, partial(_past_forecasts, canvas, rows, str(name)))
        for name, rows in scores.groupby("series", sort=False)
    ]
    titles = {entry: f"Forecasts of {entry}, and what came" for entry in model.by_entry(scores["series"].unique())}
    return [panel for panel in by_entry(model, panels, titles) if not panel.is_detail]


def _rows_of(tables: Mapping[str, pd.DataFrame], table: str, series: str) -> pd.DataFrame:
    return tables[table][tables[table]["series"] == series] if table in tables else pd.DataFrame()


def _groups(tables: Mapping[str, pd.DataFrame], table: str, keys: list[str]) -> list[Any]:
    return list(tables[table].groupby(keys, sort=False)) if table in tables else []


def _state(canvas: Canvas, rows: pd.DataFrame, name: str, axis: Axes) -> None:
    canvas.label_axes(axis, canvas.state_title(name), "number")
    canvas.band(axis, rows, BLUE, "median and 95% interval")


def _past_forecasts(canvas: Canvas, rows: pd.DataFrame, name: str, axis: Axes) -> None:
    is_share = "out_of" in rows and rows["out_of"].notna().any()
    canvas.label_axes(axis, f"Forecasts of {name}, and what came", "share" if is_share else array_of(name))
    rows = in_one_period(rows)
    for i, (_, forecast) in enumerate(rows.groupby("origin", sort=False)):
        label = "forecast and 95% interval" if i == 0 else ""
        canvas.band(axis, forecast, BLUE, label, marker="." if len(forecast) < 3 else "")
        if len(forecast) == 1:
            axis.vlines(canvas.x(forecast["time"]), forecast["lower"], forecast["upper"], color=BLUE, alpha=0.4)
    _points(canvas, axis, rows.drop_duplicates("time"))


def _points(canvas: Canvas, axis: Axes, rows: pd.DataFrame) -> None:
    if canvas.start_date is not None and axis.get_ylabel() in ("number a quarter", "number a year"):
        axis.set_xlabel(f"end of the {axis.get_ylabel().split()[-1]}")
    size, (plain, scaled) = 4.0 if len(rows) < 60 else 2.0, split_by_scaling(rows)
    if len(plain):
        axis.plot(canvas.x(plain["time"]), plain["observed"], "o", color=INK, markersize=size, label="data")
    if len(scaled):
        axis.plot(canvas.x(scaled["time"]), scaled["observed"], "+", color=INK, ms=size + 2, label=scaling_text(scaled))
    if "suppressed_up_to" in rows and rows["suppressed_up_to"].notna().any():
        axis.plot(canvas.x(rows["time"]), rows["suppressed_up_to"], "v", color=GREY, markersize=4, label="at most")
    if "reported_so_far" in rows and rows["reported_so_far"].notna().any():
        x, label = canvas.x(rows["time"]), "reported so far"
        axis.plot(x, rows["reported_so_far"], "o", color=ORANGE, fillstyle="none", markersize=size + 1.5, label=label)


def _once_complete(canvas: Canvas, axis: Axes, rows: pd.DataFrame) -> None:
    if "reported_so_far" in rows and len(late := rows[rows["reported_so_far"].notna()]):
        x, label = canvas.x(late["time"]), "expected once complete (95%)"
        axis.vlines(x, late["lower"], late["upper"], color=ORANGE, linewidth=2 if len(rows) < 60 else 1, label=label)


def _fit_legend(check: PredictiveCheck, is_filtered: bool) -> str:
    if not check.one_step_ahead:
        return "model; 95% band for the data"
    return "model, given all the data; 95% band one step ahead" if is_filtered else "model; 95% band one step ahead"


def _fit(canvas: Canvas, rows: pd.DataFrame, labels: tuple[str, str], legend: str, axis: Axes) -> None:
    canvas.band(canvas.label_axes(axis, *labels), rows, BLUE, legend, "expected")
    _points(canvas, axis, rows)
    _once_complete(canvas, axis, rows)
    if not (rows[["observed", "lower"]] < 0).any(axis=None):
        _start_at_zero(axis, rows["observed"])


def _start_at_zero(axis: Axes, values: pd.Series) -> None:
    """Zeros, as of an outbreak that has died out, need a margin, or the axis would hide them."""
    if not (values == 0).any():
        axis.set_ylim(bottom=0)
        return
    top = axis.get_ylim()[1] if axis.dataLim.y1 > 0 else 1.0
    axis.set_ylim(-0.03 * top, top)


def _residuals(canvas: Canvas, rows: pd.DataFrame, title: str, axis: Axes) -> None:
    canvas.label_axes(axis, f"Residuals: {title[:1].lower()}{title[1:]}", "standard deviations")
    axis.axhspan(-Z95, Z95, color=BLUE, alpha=0.12, linewidth=0, label="95% should lie here, with no pattern")
    axis.plot(canvas.x(rows["time"]), rows["residual"], "o", color=INK, markersize=4 if len(rows) < 60 else 2)
    axis.set_ylim(-3.8, 3.8)


def _prior_fit(canvas: Canvas, rows: pd.DataFrame, labels: tuple[str, str], axis: Axes) -> None:
    canvas.band(canvas.label_axes(axis, *labels), rows, ORANGE, "priors alone; 95% band", "expected")
    _points(canvas, axis, rows)
    positive = rows["observed"][rows["observed"] > 0]
    if len(positive) and rows["upper"].max() > 5 * positive.max() and rows["observed"].min() >= 0:
        log_axis(axis)
        axis.set_ylim(positive.min() / 30, min(rows["upper"].max(), 1000 * positive.max()))


def _forecast(canvas: Canvas, recent: pd.DataFrame, ahead: pd.DataFrame, labels: tuple[str, str], axis: Axes) -> None:
    canvas.label_axes(axis, *labels)
    is_average = "model_median" in ahead
    x, label = canvas.x(ahead["time"]), f"{'average' if is_average else 'forecast'}; 50% and 95% bands"
    if len(ahead) > 1:
        canvas.band(axis, ahead, BLUE, label)
        axis.fill_between(x, ahead["lower_quartile"], ahead["upper_quartile"], color=BLUE, alpha=0.3, linewidth=0)
    else:
        axis.vlines(x, ahead["lower"], ahead["upper"], color=BLUE, label=label)
        axis.vlines(x, ahead["lower_quartile"], ahead["upper_quartile"], color=BLUE, linewidth=5)
    if is_average:
        marker = "_" if len(ahead) == 1 else ""
        axis.plot(x, ahead["model_median"], "--", marker=marker, color=ORANGE, label="model alone; 95% interval")
        axis.plot(x, ahead[["model_lower", "model_upper"]], ":", marker=marker, color=ORANGE, linewidth=1)
    _points(canvas, axis, recent)
    _once_complete(canvas, axis, recent)
    values = recent.filter(["observed", "reported_so_far"])
    least, most = values.min().min(), values.max().max()
    lowest, highest = ahead.filter(regex="lower$").min(axis=None), ahead.filter(regex="upper$").max(axis=None)
    if least > 0 and lowest > 0 and highest > 5 * most:
        log_axis(axis)
    elif ahead["lower"].min() >= 0 and not least < 0:
        _start_at_zero(axis, ahead["median"])


def _reproduction(canvas: Canvas, rows: pd.DataFrame, axis: Axes) -> None:
    canvas.label_axes(axis, "Effective reproduction number", "infections for each infection")
    axis.locator_params(axis="y", nbins=5)  # ticks that change with the layout can push the label off the figure
    canvas.band(axis, rows, BLUE, "median and 95% interval" if rows["chance_above_1"].notna().any() else "best fit")
    axis.axhline(1, color=INK, linestyle=":", label="above 1, infections grow")


def _densities(rows: pd.DataFrame, name: str, axis: Axes) -> None:
    """Each is scaled to its top, so that a narrow posterior does not flatten the prior."""
    for kind, bins in rows.groupby("kind", sort=False):
        shares = bins["share"].to_numpy()
        x = np.repeat(np.append(bins["from"], bins["to"].iloc[-1]), 2)
        y = np.pad(np.repeat(shares / (shares.max() or 1), 2), 1)
        if kind == "posterior":
            axis.fill_between(x, y, label="posterior", color=BLUE, alpha=0.7, linewidth=0)
        else:
            axis.plot(x, y, label="prior", color=ORANGE, linewidth=1.5, solid_joinstyle="miter")
    if rows["log_scale"].iloc[0]:
        axis.set_xscale("log")
        axis.xaxis.set_minor_locator(ticker.NullLocator())
        low, high = np.log10(axis.get_xlim())
        one_decade = np.floor(high) <= np.ceil(low)  # a single tick would give no scale
        axis.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)) if one_decade else ticker.LogLocator(numticks=4))
    else:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(3))
    axis.xaxis.set_major_formatter("{x:,.6g}")
    axis.set(title=name if len(name) <= 24 else f"{name[:11]}…{name[-12:]}", ylim=(0, 1.05))
    axis.yaxis.set_major_locator(ticker.NullLocator())
    axis.spines["left"].set_visible(False)
