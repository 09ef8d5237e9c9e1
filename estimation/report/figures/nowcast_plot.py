"""What has been reported so far, beside what it is expected to come to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from estimation.reading.periods import NAMED_PERIODS
from estimation.report.figures.drawing import BLUE, GREY, THOUSANDS, date_axis, encoded, house_style, with_legend
from simulators.errors import InputError
from simulators.files import writing

_MOST_PANELS = 24


class NowcastPanel(NamedTuple):
    """``so_far`` is for the periods that end on ``shown``, and the ``bands`` for those that end on ``ends``."""

    title: str
    period: str
    shown: NDArray
    so_far: NDArray
    ends: NDArray
    bands: pd.DataFrame


def nowcast_figure(panels: Sequence[NowcastPanel], window: int) -> Figure:
    drawn = panels[:_MOST_PANELS]
    columns = 1 if len(drawn) <= 3 else 2
    rows = math.ceil(len(drawn) / columns)
    with house_style():
        figure = Figure(figsize=(3 + 4.5 * columns, 0.9 + 2.9 * rows), layout="constrained")
        for number, panel in enumerate(drawn, start=1):
            _draw(figure.add_subplot(rows, columns, number), panel, window)
        if len(panels) > len(drawn):
            figure.suptitle(f"The first {len(drawn)} of {len(panels):,} series")
        return with_legend(figure, figure.axes[0], columns=4)


def save_figure(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError.at(str(path), "a plot cannot be saved with this ending.", "Use .png, .svg or .pdf.")
    with house_style(), writing(path, binary=True) as stream:
        stream.write(encoded(figure, kind))


def _draw(axis: Axes, panel: NowcastPanel, window: int) -> None:
    bands, ends = panel.bands, panel.ends
    spacing = np.diff(panel.shown).min() if len(panel.shown) > 1 else 1
    axis.bar(
        panel.shown,
        panel.so_far,
        0.8 * float(np.asarray(spacing, float)),
        color=GREY,
        alpha=0.45,
        label="Reported so far",
    )
    axis.fill_between(ends, bands["lower"], bands["upper"], color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    quartiles = bands["lower_quartile"], bands["upper_quartile"]
    axis.fill_between(ends, *quartiles, color=BLUE, alpha=0.35, linewidth=0, label="50% interval")
    axis.plot(ends, bands["median"], color=BLUE, marker=".", markersize=4, label="Expected in the end")
    period = panel.period if panel.period in NAMED_PERIODS else "period"
    axis.set(title=panel.title, ylabel=f"number a {period}" if window == 1 else f"number in {window} {period}s")
    axis.yaxis.set_major_formatter(THOUSANDS)
    if ends.dtype.kind == "M":
        date_axis(axis, most_ticks=8)
    else:
        axis.set_xlabel("time")
