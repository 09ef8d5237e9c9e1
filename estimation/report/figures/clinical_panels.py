"""The plots of stays and visits: how stays end, hazard ratios, and observed against expected numbers."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.number_text import exact, with_interval
from estimation.report.figures.drawing import BLUE, COLOURS, GREY, INK, ORANGE, Canvas
from estimation.report.figures.panels import USUAL_SIZE, Panel
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.rates import EffectEstimate, RatesSummary

_MOST_EFFECTS_A_PLOT = 12
_INCHES_AN_EFFECT = 0.52
_STAY_CURVES = {
    "constant_rates": (BLUE, "at constant rates"),
    "best_form": (ORANGE, "with the best stages"),
    "fitted": (ORANGE, "the model's stages"),
}


def clinical_panels(summary: FitSummary | RatesSummary, tables: Mapping[str, pd.DataFrame]) -> dict[str, list[Panel]]:
    model = summary.model
    panels: dict[str, list[Panel]] = {"stays": [], "effects": _forest_panels(summary.effects), "prevalence": []}
    if "stay_curves" in tables:
        for (_, name), rows in tables["stay_curves"].groupby(["stays", "transition"], sort=False):
            alt = f"The share of stays ended by {name}, as observed and as the model has it."
            panels["stays"].append(Panel(str(name), alt, rows, partial(_stays, model, rows)))
    if "prevalence" in tables:
        for name, counts in tables["prevalence"].groupby("source", sort=False):
            rows = counts[counts["group"] == counts["group"].iloc[0]]
            alt = f"The share of the people of {name} in each state over time, observed and expected."
            panels["prevalence"].append(Panel(str(name), alt, rows, partial(_prevalence, model, rows)))
    return panels


def _stays(model: ModelDescription, rows: pd.DataFrame, axis: Axes) -> None:
    name = rows["transition"].iloc[0]
    title = f"Stays ended by {model.transitions.get(name) or name.replace('_', ' ')}"
    Canvas(model).label_axes(axis, title, "share of stays")
    axis.step(rows["length"], rows["observed"], where="post", color=INK, label="observed (Aalen–Johansen)")
    for column, (colour, label) in _STAY_CURVES.items():
        if column in rows and rows[column].notna().any():
            axis.plot(rows["length"], rows[column], color=colour, label=label)
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    axis.set(xlabel=f"{model.time_unit}s since the stay began", ylim=(0, None))


def _prevalence(model: ModelDescription, rows: pd.DataFrame, axis: Axes) -> None:
    Canvas(model).label_axes(axis, "Observed (dots) and expected, with 95% intervals", "share")
    for i, (state, state_rows) in enumerate(rows.groupby("state", sort=False)):
        shares = state_rows[["observed", "expected", "lower", "upper"]].astype(float).div(state_rows["people"], axis=0)
        colour = COLOURS[i % len(COLOURS)]
        axis.vlines(state_rows["after"], shares["lower"], shares["upper"], color=colour, alpha=0.35, linewidth=6)
        axis.plot(state_rows["after"], shares["expected"], "_-", color=colour, label=textwrap.shorten(str(state), 30))
        axis.plot(state_rows["after"], shares["observed"], "o", color=colour, markeredgecolor=INK, markersize=5)
    axis.set(xlabel=f"{model.time_unit}s since a person's start", xlim=(0, None), ylim=(0, None))


def _forest_panels(effects: Sequence[EffectEstimate]) -> list[Panel]:
    panels = []
    for first in range(0, len(effects), _MOST_EFFECTS_A_PLOT):
        shown = effects[first : first + _MOST_EFFECTS_A_PLOT]
        rows = pd.DataFrame([(_subject(effect), *_shown_ratio(effect)) for effect in shown])
        rows.columns = pd.Index(["effect", "hazard_ratio", "lower", "upper"])
        alt = "Hazard ratios: " + "; ".join(f"{_subject(effect)}, {_ratio_text(effect)}" for effect in shown) + "."
        size = (USUAL_SIZE[0], 1.2 + _INCHES_AN_EFFECT * max(len(shown), 2))
        panels.append(Panel(shown[0].of, alt, rows, partial(_forest, shown), size))
    return panels


def _subject(effect: EffectEstimate) -> str:
    if effect.level is None:
        return f"{effect.of}, {exact(effect.span)} more, on {', '.join(effect.on)}"
    return f"{effect.of}, {effect.level} against {effect.reference}, on {', '.join(effect.on)}"


def _shown_ratio(effect: EffectEstimate) -> list[float]:
    """That of a number is for about one sd of it, so that years of age and counts of platelets share an axis."""
    ends = (effect.hazard_ratio, effect.lower, effect.upper)
    return [math.nan if value is None else value**effect.span for value in ends]


def _ratio_text(effect: EffectEstimate) -> str:
    return with_interval(*_shown_ratio(effect)) if effect.determined else "not determined"


def _forest(effects: Sequence[EffectEstimate], axis: Axes) -> None:
    """Each label stands above its line, so that long names leave the axis its width."""
    ratios, lowers, uppers = np.array([_shown_ratio(effect) for effect in effects]).T
    places = np.arange(len(effects))
    axis.axvline(1, color=GREY, linestyle=":")
    axis.hlines(places, lowers, uppers, color=BLUE, linewidth=2)
    axis.plot(ratios, places, "s", color=BLUE)
    style: dict[str, Any] = {"transform": axis.get_yaxis_transform(), "fontsize": 9, "va": "center"}
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for place, effect in enumerate(effects):
        label = textwrap.shorten(_subject(effect), 50, placeholder=" …")
        axis.text(0, place - 0.4, label, color=INK, bbox=backing, **style)
        colour = INK if effect.determined else ORANGE
        axis.text(1, place - 0.4, _ratio_text(effect), ha="right", color=colour, bbox=backing, **style)
    low, high = np.nanmin([*lowers, 0.8]) / 1.15, np.nanmax([*uppers, 1.25]) * 1.15
    axis.set(xscale="log", xlim=(low, high), ylim=(len(effects) - 0.6, -0.8), yticks=[])
    axis.set(title="Hazard ratios, with 95% intervals", xlabel="hazard ratio (log scale)")
    steps = (0.7, 1, 1.5, 2, 3, 5) if high < 10 * low else (1, 2, 5) if high < 500 * low else (1,)
    axis.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.xaxis.set_minor_locator(ticker.NullLocator())
    axis.xaxis.set_major_formatter("{x:g}")
    axis.spines["left"].set_visible(False)
