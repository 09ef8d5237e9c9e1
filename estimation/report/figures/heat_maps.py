"""Numbers by level as colours: against time, or against the levels again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from numpy.typing import NDArray

_MOST_LABELS = 18
_LONGEST_LABEL = 18


def levels_over_time(panel: Axes, levels: Sequence[str], x: NDArray, values: NDArray, **style: Any) -> QuadMesh:
    """Draw ``values`` of [level, time], with the first level at the top."""
    style.setdefault("cmap", "Blues")
    colours = panel.pcolormesh(x, np.arange(len(levels)), values, shading="nearest", rasterized=True, **style)
    panel.set_ylim(len(levels) - 0.5, -0.5)
    panel.grid(False)
    label_levels(panel.yaxis, levels)
    return colours


def label_levels(axis: Axis, levels: Sequence[str], most: int = _MOST_LABELS) -> None:
    """Name the levels at 0, 1, 2 and so on. Of too many, evenly spaced ones are named."""
    places = range(0, len(levels), math.ceil(len(levels) / most))
    labels = [levels[place].replace(",", ", ") for place in places]
    labels = [label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…" for label in labels]
    axis.set_major_locator(ticker.FixedLocator(list(places)))
    axis.set_major_formatter(ticker.FixedFormatter(labels))
    axis.set_tick_params(labelsize=8 if len(levels) > 8 else 9, length=2)
