"""Small multiples: one picture with the same plot for each level."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from estimation.report.figures.panels import Panel

type Draw = Callable[[Axes], Any]

MOST_MULTIPLES = 36
_SAMPLED = 20

_WIDTH, _ROW_HEIGHT, _AROUND = 9.0, 1.45, 1.15  # inches; the last is for the title, the axis of time and the legend
_LEFT, _RIGHT, _ABOVE, _BELOW, _FOOT = 0.58, 0.1, 0.26, 0.1, 0.34  # inches around each plot, and under the last row


def small_multiples(
    of: str, title: str, alt: str, table: pd.DataFrame, cells: Mapping[str, Draw], wanted: Collection[str] = ()
) -> Panel:
    """Return a panel with a small plot for each of the ``cells``, by its level.

    Each cell draws as it would a whole panel, and then loses its title, its axes' labels and its legend to the picture.
    Of too many, it has some that are evenly spaced, with those that are ``wanted``, and says so.
    """
    shown = _chosen(list(cells), wanted)
    if len(shown) < len(cells):
        title += f" ({len(shown)} of {len(cells)} levels)"
    columns = _columns(shown)
    size = (_WIDTH, _AROUND + _ROW_HEIGHT * math.ceil(len(shown) / columns))
    return Panel(of, alt, table, partial(_draw, title, {level: cells[level] for level in shown}, columns), size)


def _chosen(levels: Sequence[str], wanted: Collection[str]) -> list[str]:
    if len(levels) <= MOST_MULTIPLES:
        return list(levels)
    first = [level for level in levels if level in wanted][: _SAMPLED // 2]
    others = [level for level in levels if level not in first]
    spaced = np.linspace(0, len(others) - 1, _SAMPLED - len(first)).round().astype(int)
    kept = {*first, *(others[i] for i in spaced)}
    return [level for level in levels if level in kept]


def _columns(levels: Sequence[str]) -> int:
    """With two dimensions, each level of the second keeps to its own columns."""
    last_levels = len({level.rpartition(",")[2] for level in levels})
    if "," in levels[0] and last_levels <= 5:
        return 4 if last_levels <= 2 else last_levels
    return {1: 1, 2: 2, 3: 3, 5: 3, 6: 3, 9: 3}.get(len(levels), 4)


def _draw(title: str, cells: Mapping[str, Draw], columns: int, frame: Axes) -> None:
    frame.axis("off")
    rows = math.ceil(len(cells) / columns)
    width, height = _WIDTH / columns, _ROW_HEIGHT
    scale = np.array([_WIDTH, rows * height + _FOOT] * 2)
    plots, legend = list[Axes](), dict[str, Any]()
    for number, (level, draw) in enumerate(cells.items()):
        row, column = divmod(number, columns)
        left, bottom = column * width + _LEFT, (rows - 1 - row) * height + _BELOW + _FOOT
        plot = frame.inset_axes(tuple([left, bottom, width - _LEFT - _RIGHT, height - _ABOVE - _BELOW] / scale))
        draw(plot)
        handles, labels = plot.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
        plots.append(plot)
        unit = plot.get_ylabel().removesuffix(" (log scale)")
        _make_small(plot, level, 108 // columns, is_lowest=number + columns >= len(cells))
    limits = np.array([plot.get_xlim() for plot in plots])
    for plot in plots:  # only the lowest have an axis of time, so it must hold for all
        plot.set_xlim(limits.min(), limits.max())
    _share_ticks(plots, most=14 // columns)
    has_one_scale = len({plot.get_ylim() for plot in plots}) == 1
    notes = [unit, "" if has_one_scale else "each on its own scale"]
    frame.set_title(f"{textwrap.shorten(title, 100, placeholder=' …')}\n{'; '.join(filter(None, notes))}".strip())
    if legend:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        frame.legend(list(legend.values()), list(legend), ncols=3, fontsize=9, **place)


def _share_ticks(plots: Sequence[Axes], most: int) -> None:
    """Find the ticks of time once, and keep as many as have room for their labels."""
    axis, (low, high) = plots[0].xaxis, plots[0].get_xlim()
    places = [float(place) for place in axis.get_major_locator()() if low <= place <= high]
    places = places[:: max(math.ceil(len(places) / most), 1)]
    formatter = axis.get_major_formatter()
    labels = formatter.format_ticks(places)
    for plot in plots:
        plot.xaxis.set_major_locator(ticker.FixedLocator(places))
        plot.xaxis.set_major_formatter(fixed := ticker.FixedFormatter(labels))
        fixed.set_offset_string(formatter.get_offset())


def _make_small(plot: Axes, level: str, letters: int, is_lowest: bool) -> None:
    is_log = plot.get_yscale() == "log"
    label = level.replace(",", ", ")
    label = label if len(label) <= letters else f"{label[: letters - 1]}…"
    plot.set_title(f"{label} (log scale)" if is_log else label, fontsize=9.5, pad=3, y=1.0)
    if plot.get_ylabel() != "share":
        plot.yaxis.set_major_formatter(lambda value, _: _short(value))
    plot.yaxis.set_major_locator(
        ticker.LogLocator(numticks=4) if is_log else ticker.MaxNLocator(3, steps=[1, 2, 5, 10])
    )
    plot.set_ylabel("")
    plot.tick_params(labelsize=8, length=2, labelbottom=is_lowest)
    for text in (plot.xaxis.label, plot.xaxis.offsetText):
        text.set(fontsize=8, visible=is_lowest)
    for line in plot.lines:
        line.set(markersize=min(line.get_markersize(), 2.5) * 0.75, linewidth=min(line.get_linewidth(), 1.2))


def _short(value: float) -> str:
    """There is room for six letters."""
    for size, letter in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:.4g}{letter}"
    return f"{value / 1e3:.4g}k" if abs(value) >= 1e5 else f"{value:,.6g}".replace("-", "−")
