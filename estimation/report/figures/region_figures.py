"""Many regions at a glance: a forest plot of one estimate, and thumbnails of the fits."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from estimation.number_text import figure
from estimation.report.figures.drawing import BLUE, INK, ORANGE
from estimation.report.figures.one_period import in_one_period
from estimation.report.figures.panels import Panel
from estimation.report.text.wording import when
from simulators.language.strata.totals import in_brief

MOST_IN_THE_FOREST = 250

_MOST_POINTS = 130
_WIDTH, _HEIGHT = 300, 100


def forest_panel(ranking: pd.DataFrame, title: str, marks_one: bool) -> Panel:
    """``ranking`` has a row for each region, the highest estimate first. ``marks_one`` draws a line at 1."""
    top = ranking.head(MOST_IN_THE_FOREST)
    lowest, highest = figure(ranking["estimate"].min(), 2), figure(ranking["estimate"].max(), 2)
    alt = f"{title}, by region: from {lowest} to {highest}."
    return Panel("regions", alt, ranking, partial(_forest, top, title, marks_one), (5.4, 1.6 + 0.2 * len(top)))


def _forest(table: pd.DataFrame, title: str, marks_one: bool, axis: Axes) -> None:
    places = np.arange(len(table))
    for fits, colour, marker, label in (
        (True, BLUE, "o", "with its 95% interval"),
        (False, ORANGE, "x", "the model fits badly"),
    ):
        chosen = (table["fits"] == fits).to_numpy()
        if chosen.any():
            axis.hlines(places[chosen], table["lower"][chosen], table["upper"][chosen], color=colour)
            axis.plot(table["estimate"][chosen], places[chosen], marker, color=colour, markersize=4, label=label)
    if marks_one:
        axis.axvline(1, color=INK, linestyle=":")
    axis.set_yticks(places, [name if len(name) < 25 else f"{name[:23]}…" for name in table["region"]], fontsize=9)
    axis.set(title=textwrap.fill(title, 36), ylim=(len(table) - 0.3, -0.7))


@dataclass(frozen=True)
class Thumbnail:
    """A series and its fit, as the coordinates of an SVG polygon, polyline and path. Hundreds must stay light."""

    label: str
    span: str
    band: str
    line: str
    dots: str


def thumbnails(fit: pd.DataFrame, count: int) -> list[Thumbnail]:
    """Draw the first ``count`` series of the table ``fit``. One by stratum is drawn as its total."""
    return [_thumbnail(name, fit[fit["series"] == name]) for name in in_brief(fit["series"].unique())[:count]]


def _thumbnail(name: str, rows: pd.DataFrame) -> Thumbnail:
    span = f"{when(rows.iloc[0])} to {when(rows.iloc[-1])}"
    rows = in_one_period(rows).iloc[:: math.ceil(len(rows) / _MOST_POINTS)]
    values = rows[["lower", "upper", "expected", "observed"]].to_numpy(float)
    low, high = min(np.nanmin(values), 0.0), np.nanmax(values)
    across = np.round(3 + (_WIDTH - 6) * (rows["time"] - rows["time"].min()) / (np.ptp(rows["time"]) or 1)).to_numpy()
    heights = np.round(_HEIGHT - 2 - (_HEIGHT - 4) * (values.T - low) / (high - low or 1))
    lower, upper, expected, observed = (_points(across, down) for down in heights)
    return Thumbnail(
        label=f"{name}, {_axis_end(low)} to {_axis_end(high)}",
        span=span,
        band=" ".join(upper + lower[::-1]),
        line=" ".join(expected),
        dots="".join(f"M{point}h0" for point in observed),
    )


def _points(across: NDArray, down: NDArray) -> list[str]:
    return [f"{x:.0f},{y:.0f}" for x, y in zip(across, down, strict=True) if not np.isnan(y)]


def _axis_end(value: float) -> str:
    return figure(value, 2) if 0 < abs(value) < 1 else figure(round(value), 2).removesuffix(".0")
