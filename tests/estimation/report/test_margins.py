"""Whatever its labels, a plot's words stay in its picture and clear of each other."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from estimation.report.figures.drawing import DPI, THOUSANDS, date_axis
from estimation.report.figures.margins import USUAL_PLACE, fit_margins
from estimation.report.figures.panels import USUAL_SIZE, Panel


def dated(axis):
    axis.plot(np.arange(18_300, 18_340), np.linspace(0, 3e9, 40), label="a long label " * 4)
    axis.set(title="A title\nof two lines", ylabel="number a day")
    axis.yaxis.set_major_formatter(THOUSANDS)
    date_axis(axis, 7)


def end_of_a_month(axis):
    axis.plot(np.arange("2020-01-22", "2020-02-04", dtype="datetime64[D]"), 1000 * np.arange(13))
    date_axis(axis, 7)


def long_names(axis):
    axis.barh(["a parameter with a very long name", "b"], [1000, 20], label="worth")
    axis.set(title="Bars", xlabel="in the objective's unit")


def reversed_logarithm(axis):
    axis.plot([1, 2], [1e-9, 1e-3])
    axis.set(title="Small", xlabel="days", ylabel="share", yscale="log", ylim=(1e-3, 1e-9))


@pytest.mark.parametrize("draw", [dated, end_of_a_month, long_names, reversed_logarithm])
def test_labels_fill_the_picture_and_do_not_overlap(draw):
    canvas = FigureCanvasAgg(Figure(figsize=USUAL_SIZE, dpi=DPI))
    plot = Panel("", "", pd.DataFrame(), draw).on(canvas.figure.add_axes(USUAL_PLACE))
    fit_margins(plot, canvas.get_renderer())
    canvas.draw()

    margins = np.abs(plot.get_tightbbox().extents - canvas.figure.bbox.extents)
    assert canvas.figure.bbox.count_contains(plot.get_tightbbox().corners()) == 4
    assert margins.max() < 0.1 * DPI
    assert min(len(plot.get_xticklabels()), len(plot.get_yticklabels())) >= 2
    words = [*plot.get_xticklabels(), *plot.get_yticklabels(), plot.xaxis.label, plot.yaxis.label]
    boxes = [word.get_window_extent() for word in words if word.get_text()]
    if plot.get_legend():
        boxes.append(plot.get_legend().get_window_extent())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
