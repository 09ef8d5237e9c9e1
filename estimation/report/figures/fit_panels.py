"""The plots of a fit, drawn from its result tables alone."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.number_text import figure
from estimation.report.figures.drawing import BLUE, GREY, INK, ORANGE, Canvas, log_axis, sentence
from estimation.report.figures.panels import Panel
from estimation.report.tables.grids import Summary, forecast_text, when
from simulators.bands import Z95

_LEAD_IN = 3  # lengths of the forecast


def fit_panels(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> dict[str, list[Panel]]:
    canvas = Canvas(summary["model"], summary.get("study", {}).get("start"))
    found: dict[str, list[Panel]] = {kind: [] for kind in ("fit", "residuals", "prior_fit", "forecast")}
    for name, check in summary.get("fit", {}).items():
        title, rows = sentence(check["description"]), _of(tables, "fit", name)
        labels = (title, check.get("unit", "number"))
        held = f"{check['inside']} of {check['points']} points lie in the model's 95% band."
        found["fit"].append(Panel(name, f"{title}: {held}", rows, partial(_fit, canvas, rows, labels, check)))
        if check["fitted"] and "residual" in rows:
            alt = f"Residuals of {check['description']} over time."
            found["residuals"].append(Panel(name, alt, rows, partial(_residuals, canvas, rows, title)))
        if len(expected := _of(tables, "prior_fit", name)):
            alt = f"{title}, beside what the priors alone would give."
            found["prior_fit"].append(Panel(name, alt, expected, partial(_prior_fit, canvas, expected, labels)))
        if len(ahead := _of(tables, "forecast_bands", name)):
            last = ahead.iloc[-1]
            alt = f"{title}: the forecast for {when(last)} is {forecast_text(check, last)}."
            recent = rows[rows["time"] > last["time"] - (1 + _LEAD_IN) * max(np.ptp(ahead["time"]), last["time"] / 20)]
            behind = pd.concat([recent[[key for key in recent if key in (*ahead, "observed")][:4]].dropna(), ahead])
            found["forecast"].append(Panel(name, alt, behind, partial(_forecast, canvas, recent, ahead, labels)))
    if (rows := tables.get("reproduction")) is not None:
        ends = " to ".join(figure(rows["median"].iloc[i], 2) for i in (0, -1))
        alt = f"The effective reproduction number over time, which goes from {ends}."
        found["reproduction"] = [Panel("R", alt, rows, partial(_reproduction, canvas, rows))]
    found["stays"] = [
        Panel(name, f"The share of stays ended by {name}, against constant rates.", rows, partial(_stays, canvas, rows))
        for (_, name), rows in _groups(tables, "stay_curves", ["stays", "transition"])
    ]
    found["prior_posterior"] = [
        Panel(name, f"The prior and the posterior of {name}.", rows, partial(_densities, rows, name), (2.7, 2.0))
        for (name,), rows in _groups(tables, "prior_posterior", ["parameter"])
    ]
    return found


def state_panels(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    canvas = Canvas(summary["model"], summary.get("study", {}).get("start"))

    def draw(rows: pd.DataFrame, name: str, axis: Axes) -> None:
        canvas.band(canvas.dress(axis, canvas.state_title(name), "number"), rows, BLUE, "median and 95% interval")

    return [
        Panel(name, f"The fitted state {name}.", rows, partial(draw, rows, name))
        for (name,), rows in _groups(tables, "states", ["state"])
    ]


def backtest_panels(model: Summary, start: str | None, scores: pd.DataFrame) -> list[Panel]:
    canvas = Canvas(model, start)

    def draw(rows: pd.DataFrame, name: str, axis: Axes) -> None:
        canvas.dress(axis, f"Forecasts of {name}, and what came", name)
        for i, (_, own) in enumerate(rows.groupby("origin", sort=False)):
            canvas.band(axis, own, BLUE, "" if i else "forecast and 95% interval", marker="." * (len(own) < 3))
        _points(canvas, axis, rows.drop_duplicates("time"))

    return [
        Panel(str(name), f"Past forecasts of {name}.", rows, partial(draw, rows, str(name)))
        for name, rows in scores.groupby("series", sort=False)
    ]


def _of(tables: Mapping[str, pd.DataFrame], table: str, series: str) -> pd.DataFrame:
    return tables[table][tables[table]["series"] == series] if table in tables else pd.DataFrame()


def _groups(tables: Mapping[str, pd.DataFrame], table: str, keys: list[str]) -> list[Any]:
    return list(tables[table].groupby(keys, sort=False)) if table in tables else []


def _points(canvas: Canvas, axis: Axes, rows: pd.DataFrame) -> None:
    if canvas.start is not None and axis.get_ylabel() in ("number a quarter", "number a year"):
        axis.set_xlabel(f"end of the {axis.get_ylabel().split()[-1]}")
    axis.plot(
        canvas.x(rows["time"]), rows["observed"], "o", color=INK, markersize=4 if len(rows) < 60 else 2, label="data"
    )
    if "suppressed_up_to" in rows and rows["suppressed_up_to"].notna().any():
        axis.plot(canvas.x(rows["time"]), rows["suppressed_up_to"], "v", color=GREY, markersize=4, label="at most")


def _fit(canvas: Canvas, rows: pd.DataFrame, labels: tuple[str, str], check: Summary, axis: Axes) -> None:
    label = "model; 95% band one step ahead" if check.get("one_step_ahead") else "model; 95% band for the data"
    canvas.band(canvas.dress(axis, *labels), rows, BLUE, label, "expected")
    _points(canvas, axis, rows)
    if not (rows[["observed", "lower"]] < 0).any(axis=None):
        axis.set_ylim(bottom=0)


def _residuals(canvas: Canvas, rows: pd.DataFrame, title: str, axis: Axes) -> None:
    canvas.dress(axis, f"Residuals: {title[:1].lower()}{title[1:]}", "standard deviations")
    axis.axhspan(-Z95, Z95, color=BLUE, alpha=0.12, linewidth=0, label="95% should lie here, with no pattern")
    axis.plot(canvas.x(rows["time"]), rows["residual"], "o", color=INK, markersize=4 if len(rows) < 60 else 2)
    axis.set_ylim(-3.8, 3.8)


def _prior_fit(canvas: Canvas, rows: pd.DataFrame, labels: tuple[str, str], axis: Axes) -> None:
    canvas.band(canvas.dress(axis, *labels), rows, ORANGE, "priors alone; 95% band", "expected")
    _points(canvas, axis, rows)
    positive = rows["observed"][rows["observed"] > 0]
    if len(positive) and rows["upper"].max() > 5 * positive.max() and rows["observed"].min() >= 0:
        log_axis(axis)
        axis.set_ylim(positive.min() / 30, min(rows["upper"].max(), 1000 * positive.max()))


def _forecast(canvas: Canvas, recent: pd.DataFrame, ahead: pd.DataFrame, labels: tuple[str, str], axis: Axes) -> None:
    canvas.dress(axis, *labels)
    x, label = canvas.x(ahead["time"]), "forecast; 50% and 95% bands"
    if len(ahead) > 1:
        canvas.band(axis, ahead, BLUE, label)
        axis.fill_between(x, ahead["lower_quartile"], ahead["upper_quartile"], color=BLUE, alpha=0.3, linewidth=0)
    else:
        axis.vlines(x, ahead["lower"], ahead["upper"], color=BLUE, label=label)
        axis.vlines(x, ahead["lower_quartile"], ahead["upper_quartile"], color=BLUE, linewidth=5)
    _points(canvas, axis, recent)
    if (
        recent["observed"].min() > 0
        and ahead["lower"].min() > 0
        and ahead["upper"].max() > 5 * recent["observed"].max()
    ):
        log_axis(axis)
    elif ahead["lower"].min() >= 0 and not recent["observed"].min() < 0:
        axis.set_ylim(bottom=0)


def _reproduction(canvas: Canvas, rows: pd.DataFrame, axis: Axes) -> None:
    canvas.dress(axis, "Effective reproduction number", "infections for each infection")
    canvas.band(axis, rows, BLUE, "median and 95% interval" if rows["chance_above_1"].notna().any() else "best fit")
    axis.axhline(1, color=INK, linestyle=":", label="above 1, infections grow")


def _stays(canvas: Canvas, rows: pd.DataFrame, axis: Axes) -> None:
    name = rows["transition"].iloc[0]
    title = f"Stays ended by {canvas.model['transitions'].get(name) or name.replace('_', ' ')}"
    Canvas(canvas.model).dress(axis, title, "share of stays")
    axis.step(rows["length"], rows["observed"], where="post", color=INK, label="observed (Aalen–Johansen)")
    axis.plot(rows["length"], rows["constant_rates"], color=BLUE, label="at constant rates")
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    axis.set(xlabel=f"{canvas.model['time_unit']}s since the stay began", ylim=(0, None))


def _densities(rows: pd.DataFrame, name: str, axis: Axes) -> None:
    """Each is scaled to its own top, so that a narrow posterior does not flatten the prior."""
    for kind, own in rows.groupby("kind", sort=False):
        edges, heights = np.append(own["from"], own["to"].iloc[-1]), own["share"] / (own["share"].max() or 1)
        style: dict[str, Any] = (
            {"color": BLUE, "fill": True, "alpha": 0.7} if kind == "posterior" else {"color": ORANGE, "linewidth": 1.5}
        )
        axis.stairs(heights, edges, label=str(kind), **style)
    if rows["log_scale"].iloc[0]:
        axis.set_xscale("log")
        axis.xaxis.set_minor_locator(ticker.NullLocator())
        low, high = np.log10(axis.get_xlim())
        one_decade = np.floor(high) <= np.ceil(low)  # a single tick would give no scale
        axis.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)) if one_decade else ticker.LogLocator(numticks=4))
    else:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(3))
    axis.xaxis.set_major_formatter("{x:,.6g}")
    axis.set(title=textwrap.shorten(name, 24, placeholder="…") or name[:24], yticks=[])
    axis.spines["left"].set_visible(False)
