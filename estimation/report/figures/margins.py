"""Fitting one plot's labels and legend into its picture.

matplotlib's constrained layout does so for any figure, but finds every tick and measures every label many times over,
which takes longer than drawing them. Here each is measured once, and then stays where it is.
"""

from __future__ import annotations

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation
from numpy.typing import NDArray

USUAL_PLACE = (0.15, 0.22, 0.83, 0.68)  # left, bottom, width and height, as shares of the picture

_EDGE, _ABOVE_LEGEND = 3 / 72, 5 / 72  # inches
_NEARLY_THE_SAME = 0.2  # a plot whose size changes by less keeps its ticks
_MOST_ROUNDS = 3
_LEAST_SHARE = 0.2  # of the picture's width and height, which no label takes from the plot


def fit_margins(plot: Axes, renderer: RendererBase) -> None:
    """Make the plot as large as its labels allow, with its legend below them. Its ticks are then fixed."""
    figure, legend = plot.figure, plot.get_legend()
    room = figure.bbox.padded(-_EDGE * figure.dpi)
    if legend is None:
        _fill(plot, room, renderer)
        return
    width, height = legend.get_window_extent(renderer).size
    _fill(plot, Bbox([[room.x0, room.y0 + height + _ABOVE_LEGEND * figure.dpi], room.max]), renderer)
    centre = plot.bbox.x0 + 0.47 * plot.bbox.width
    centre = max(min(centre, room.x1 - width / 2), room.x0 + width / 2)
    legend.borderaxespad = 0
    legend.set_bbox_to_anchor(np.array([centre, room.y0 + height]) / figure.dpi, figure.dpi_scale_trans)


def _fill(plot: Axes, room: Bbox, renderer: RendererBase) -> None:
    axes = [plot.xaxis, plot.yaxis] if plot.axison else []
    if not axes:  # a diagram, which is drawn to its picture's size
        _move(plot, np.array(room.min), np.array(room.size))
    tickers = [(axis, axis.get_major_locator(), axis.get_major_formatter()) for axis in axes]
    for _ in range(_MOST_ROUNDS):
        for axis, locator, formatter in tickers:
            _fix_ticks(axis, locator, formatter)
        frame, labelled = plot.bbox.frozen(), _with_labels(plot, axes, renderer)
        label_offsets = [_label_offset(axis, frame) for axis in axes]
        corner, far_corner = np.split(np.array(room.extents) + frame.extents - labelled.extents, 2)
        size = np.maximum(far_corner - corner, _LEAST_SHARE * np.array(room.size))
        _move(plot, corner, size)
        if np.abs(size / frame.size - 1).max() < _NEARLY_THE_SAME:
            break
    for axis, (across, up) in zip(axes, label_offsets, strict=True):
        beside_plot = plot.transAxes + ScaledTranslation(across, up, plot.figure.dpi_scale_trans)
        x, y = (0.5, 0.0) if axis is plot.xaxis else (0.0, 0.5)
        axis.set_label_coords(x, y, beside_plot)


def _move(plot: Axes, corner: NDArray, size: NDArray) -> None:
    plot.set_position(Bbox([corner, corner + size]).transformed(plot.figure.transFigure.inverted()))


def _fix_ticks(axis: Axis, locator: ticker.Locator, formatter: ticker.Formatter) -> None:
    """Keep the ticks that these give at the plot's present size."""
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)
    places = np.asarray(locator(), dtype=float)
    if not len(places):
        return
    labels = dict(zip(places.tolist(), formatter.format_ticks(places.tolist()), strict=True))
    fixed = ticker.FuncFormatter(lambda place, _: labels[place])
    fixed.set_offset_string(formatter.get_offset())
    low, high = sorted(axis.get_view_interval())
    in_view = (places >= low - 1e-9 * abs(low)) & (places <= high + 1e-9 * abs(high))
    if isinstance(locator, dates.AutoDateLocator) and len(places) > 2:  # or 31 Jan would run into 1 Feb
        in_view[:-1] &= np.diff(places) > 0.6 * np.median(np.diff(places))
    axis.set_major_locator(ticker.FixedLocator(places[in_view].tolist()))
    axis.set_major_formatter(fixed)


def _with_labels(plot: Axes, axes: list[Axis], renderer: RendererBase) -> Bbox:
    """A title, or an axis's label, that is longer than the plot gets no room for its ends."""
    boxes = [plot.bbox, *(axis.get_tightbbox(renderer, for_layout_only=True) for axis in axes)]
    for text in plot.get_children():
        if isinstance(text, Text) and text.get_text():
            box = text.get_window_extent(renderer)
            boxes.append(box if text in plot.texts else Bbox([plot.bbox.min, [plot.bbox.x1, box.y1]]))
    return Bbox.union([box for box in boxes if box is not None and np.isfinite(box.extents).all()])


def _label_offset(axis: Axis, frame: Bbox) -> tuple[float, float]:
    """Return how many inches to the right of the plot's side, or above its foot, the axis has put its label."""
    x, y = axis.label.get_position()
    dpi = axis.figure.dpi
    return (0, (y - frame.y0) / dpi) if axis is axis.axes.xaxis else ((x - frame.x0) / dpi, 0)
