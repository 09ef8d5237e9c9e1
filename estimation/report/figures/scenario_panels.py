"""Scenarios over time, on the cost-effectiveness plane, and by their chance of being best."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from estimation.report.figures.drawing import COLOURS, GREY, INK, date_axis, sentence
from estimation.report.figures.panels import USUAL_SIZE, Panel
from estimation.report.tables.scenario_tables import with_plan
from estimation.report.text.scenario_wording import ratio_unit, unit_of
from estimation.results.summaries.scenarios import ScenariosSummary
from simulators.language.decision_parts import BASELINE
from simulators.language.model import DAYS_PER_UNIT

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^"
_MOST_BANDS = 5
_ROOM_FOR_BANDS = 2.0  # times the highest line: a wider band runs off the top, or it would flatten the lines
_LONGEST_LABEL = 30
_LEGEND_ROW = 0.2  # inches


def scenario_panels(summary: ScenariosSummary, tables: Mapping[str, pd.DataFrame]) -> dict[str, list[Panel]]:
    comparison, courses = summary.comparison, tables["scenario_courses"]
    size = (USUAL_SIZE[0], USUAL_SIZE[1] + _LEGEND_ROW * (len(summary.scenarios) // 2))
    panels: dict[str, list[Panel]] = {"scenarios": []}
    for name, outcome in comparison.outcomes.items():
        rows = courses[courses["outcome"] == name]
        alt = f"{sentence(outcome.label(name))} over time, under each scenario."
        panels["scenarios"].append(Panel(name, alt, rows, partial(_course, summary, name, rows), size))
    if comparison.economics is not None:
        plane, curves = tables["scenario_plane"], tables["scenario_acceptability"]
        alt = "Each scenario's extra health and extra cost, against the baseline."
        panels["scenario_plane"] = [Panel("plane", alt, plane, partial(_plane, summary, plane), size)]
        if comparison.draws > 1:
            alt = "Each scenario's chance of being the best value, by the price put on health."
            draw = partial(_acceptability, summary, curves)
            panels["scenario_acceptability"] = [Panel("acceptability", alt, curves, draw, size)]
    return panels


def _styles(summary: ScenariosSummary) -> dict[str, dict[str, Any]]:
    """A scenario has one colour in every figure. The space keeps a name that begins with _ in the legend."""
    styles = {}
    for number, name in enumerate(with_plan(summary), start=-1):
        round_of_colours, colour = divmod(number, len(COLOURS))
        label = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        styles[name] = {"color": COLOURS[colour], "linestyle": _DASHES[round_of_colours % 4], "label": f" {label}"}
    styles[BASELINE] |= {"color": GREY, "linestyle": "--"}
    return styles


def _short(value: float, _: Any = None) -> str:
    for size, letters in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.10g}{letters}".replace("-", "−")
    return f"{value:,.10g}".replace("-", "−")


def _course(summary: ScenariosSummary, name: str, rows: pd.DataFrame, axis: Axes) -> None:
    """Where the totals are too close to tell apart, it draws their mean differences from the baseline."""
    comparison, styles = summary.comparison, _styles(summary)
    outcome = comparison.outcomes[name]
    ends = [result.outcomes[name].mean for result in summary.scenarios.values()]
    is_relative = outcome.kind == "total" and 0 < np.ptp(ends) < 0.1 * np.abs(ends).max()
    baseline = rows[rows["scenario"] == BASELINE]
    for scenario, style in styles.items():
        scenario_rows = rows[rows["scenario"] == scenario]
        if scenario_rows.empty:
            continue
        x, line = scenario_rows["time"].to_numpy(float), scenario_rows["mean"].to_numpy(float)
        if is_relative:
            line = line - np.interp(x, baseline["time"], baseline["mean"])
        if comparison.start_date is not None:
            x = dates.date2num(np.datetime64(comparison.start_date)) + x * DAYS_PER_UNIT[comparison.time_unit] - 1
        if len(styles) <= _MOST_BANDS and not is_relative:
            axis.fill_between(
                x, scenario_rows["lower"], scenario_rows["upper"], color=style["color"], alpha=0.12, linewidth=0
            )
        axis.plot(x, line, **style)
    if not is_relative and 0 < (top := _ROOM_FOR_BANDS * rows["mean"].max()) < axis.get_ylim()[1]:
        axis.set_ylim(min(rows["lower"].min(), -0.03 * top), top)
    _draw_ceilings((comparison.ceilings or {}).get(name, ()), axis)
    title = f"{sentence(outcome.label(name))}{', so far' if outcome.kind == 'total' else ': the level over time'}"
    if is_relative:
        title += ": mean change from the baseline"
    axis.set(title=textwrap.fill(title, 52, max_lines=2, placeholder=" …"), ylabel=outcome.unit)
    axis.yaxis.set_major_formatter(_short)
    if comparison.start_date is None:
        axis.set_xlabel(f"time in {comparison.time_unit}s")
    else:
        date_axis(axis, most_ticks=7)


def _draw_ceilings(ceilings: Sequence[float], axis: Axes) -> None:
    """One far above every line is left out, as it would flatten them."""
    bottom, top = axis.get_ylim()
    for ceiling in ceilings:
        if ceiling <= _ROOM_FOR_BANDS * top:
            axis.axhline(ceiling, color=INK, linewidth=1, linestyle=":", label=f" limit of {_short(ceiling)}")
            axis.set_ylim(bottom, max(top, 1.05 * ceiling))


def _plane(summary: ScenariosSummary, draws: pd.DataFrame, axis: Axes) -> None:
    comparison, economics, styles = summary.comparison, summary.comparison.economics, _styles(summary)
    assert economics is not None
    sign = -1 if economics.is_burden else 1
    means = {
        name: (sign * result.difference[economics.health].mean, result.difference[economics.cost].mean)
        for name, result in summary.scenarios.items()
    }
    axis.plot(*zip(*(means[name] for name in summary.frontier), strict=True), color=INK, linewidth=1, label="frontier")
    for number, (name, mean) in enumerate(means.items(), start=-1):
        scenario_draws, colour = draws[draws["scenario"] == name], styles[name]["color"]
        axis.scatter(scenario_draws["health"], scenario_draws["cost"], s=5, color=colour, alpha=0.3, linewidths=0)
        marker = _MARKERS[max(number, 0) // len(COLOURS) % len(_MARKERS)]
        axis.plot(*mean, marker, color=colour, markeredgecolor=INK, label=styles[name]["label"], zorder=4)
    limits = axis.get_xlim(), axis.get_ylim()
    axis.plot(limits[0], economics.threshold * np.array(limits[0]), ":", color=INK, linewidth=1, label="threshold")
    health = f"{unit_of(economics.health, comparison)} {'averted' if economics.is_burden else 'gained'}"
    unit = comparison.outcomes[economics.cost].unit
    axis.set(title="What each option gains and costs", xlabel=health, xlim=limits[0], ylim=limits[1])
    axis.set_ylabel(f"extra cost ({unit})" if unit else "extra cost")
    axis.locator_params(nbins=5)
    axis.xaxis.set_major_formatter(_short)
    axis.yaxis.set_major_formatter(_short)


def _acceptability(summary: ScenariosSummary, curves: pd.DataFrame, axis: Axes) -> None:
    economics, styles = summary.comparison.economics, _styles(summary)
    assert economics is not None
    for name in summary.scenarios:
        curve = curves[curves["scenario"] == name]
        axis.plot(curve["threshold"], curve["chance_best"], **styles[name])
    axis.axvline(economics.threshold, color=INK, linewidth=1, linestyle=":")
    axis.set(title="Chance of being the best value", ylim=(-0.03, 1.03))
    axis.set_xlabel(f"threshold ({ratio_unit(summary.comparison)})")
    axis.locator_params(axis="x", nbins=5)
    axis.xaxis.set_major_formatter(_short)
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
