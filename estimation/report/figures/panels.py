"""A plot that can be drawn on any axis, with its alternative text and the table behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation.report.figures.drawing import house_style, png

USUAL_SIZE = (5.4, 3.3)  # inches: its text can still be read at a phone's width


@dataclass(frozen=True)
class Panel:
    """``of`` names what it shows: a series, a state, a control or a parameter."""

    of: str
    alt: str
    table: pd.DataFrame
    draw: Callable[[Axes], Any]
    size: tuple[float, float] = USUAL_SIZE

    def on(self, axis: Axes) -> Axes:
        with house_style():
            self.draw(axis)
            labels = axis.get_legend_handles_labels()[1]
            if labels:
                below = -0.3 if axis.get_xlabel() else -0.2
                columns = 2 if max(map(len, labels)) < 32 else 1
                axis.legend(loc="upper center", bbox_to_anchor=(0.47, below), ncols=columns, fontsize=9)
        return axis

    def figure(self) -> Figure:
        with house_style():
            figure = Figure(figsize=self.size, layout="constrained")
            self.on(figure.add_subplot())
        return figure

    def png(self) -> bytes:
        with house_style():
            return png(self.figure())
