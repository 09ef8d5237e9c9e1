"""A plot that can be drawn on any axis, with its alternative text and the table behind it."""

from __future__ import annotations

import functools
import io
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from estimation.report.figures.drawing import DPI, house_style
from estimation.report.figures.margins import USUAL_PLACE, fit_margins

USUAL_SIZE = (5.4, 3.3)  # inches: its text can still be read at a phone's width


@dataclass(frozen=True)
class Panel:
    """``of`` names what it shows: a series, a state, a control or a parameter.

    One that ``is_detail`` shows a level that another panel has too, so it is drawn only on request.
    """

    of: str
    alt: str
    table: pd.DataFrame
    draw: Callable[[Axes], Any]
    size: tuple[float, float] = USUAL_SIZE
    is_detail: bool = False

    def on(self, axis: Axes) -> Axes:
        with house_style():
            self.draw(axis)
            labels = axis.get_legend_handles_labels()[1]
            if labels:
                below = -0.3 if axis.get_xlabel() else -0.2
                columns = 2 if max(map(len, labels)) < 32 else 1
                axis.legend(loc="upper center", bbox_to_anchor=(0.47, below), ncols=columns, fontsize=9)
        return axis

    def png(self) -> bytes:
        with house_style(), mpl.rc_context({"axes.titley": 1.0}):  # or each title would look for its own height
            canvas = _SharedCanvas(Figure(figsize=self.size, dpi=DPI))
            fit_margins(self.on(canvas.figure.add_axes(USUAL_PLACE)), canvas.get_renderer())
            canvas.draw()
        stream = io.BytesIO()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture.save(stream, "png", dpi=(DPI, DPI), compress_level=3)  # 3% larger than at the usual level
        return stream.getvalue()


class _SharedCanvas(FigureCanvasAgg):
    """matplotlib keeps the sizes of words with the renderer, so pictures that share one measure each word once."""

    def get_renderer(self) -> RendererAgg:
        return _renderer(*self.get_width_height(), threading.get_ident())


@functools.lru_cache(maxsize=4)
def _renderer(width: int, height: int, thread: int) -> RendererAgg:
    return RendererAgg(width, height, DPI)
