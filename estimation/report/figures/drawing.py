"""What all figures share: their style, and their axis of time."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation.report.text.wording import ASSUMED
from estimation.results.summaries.model import ModelDescription
from simulators.language.model import DAYS_PER_UNIT
from simulators.language.strata.names import array_of, total_name

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE, INK, GREY = *COLOURS[:2], "#222222", "#777777"

THOUSANDS = "{x:,.10g}"

DPI = 140
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "font.size": 10,
    "text.hinting": "no_hinting",  # which is quicker, and at this resolution as sharp
    "text.parse_math": False,  # a user's $ is a dollar
    "text.usetex": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        yield


def png(figure: Figure) -> bytes:
    """Return it as a picture. Its layout is then fixed."""
    layout = figure.get_layout_engine()
    if layout is not None:  # or savefig would draw everything once more, only to lay it out
        figure.set_dpi(DPI)
        layout.execute(figure)
        figure.set_layout_engine(None)
    return encoded(figure, "png")


def encoded(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, metadata={"Software": None} if kind == "png" else None)
    return stream.getvalue()


class Canvas:
    """Draws against dates where the study has them. A value stands at the day that it ends, as the data's rows do."""

    def __init__(self, model: ModelDescription, start_date: str | None = None) -> None:
        self.model, self.start_date = model, start_date

    def x(self, times: Any) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        if self.start_date is None:
            return times
        return dates.date2num(np.datetime64(self.start_date)) + times * DAYS_PER_UNIT[self.model.time_unit] - 1

    def panels(self, titles: list[str], columns: int = 1) -> tuple[Figure, list[Axes]]:
        rows = math.ceil(len(titles) / columns)
        figure = Figure(figsize=(7.5, 0.9 + 2.3 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
        for panel, title in zip(axes, titles, strict=True):
            self.label_axes(panel, title, "", 80 // columns)
        return figure, axes

    def label_axes(self, panel: Axes, title: str, unit: str, letters: int = 52) -> Axes:
        """Give a panel its title, of so many ``letters`` a line, and its axes of time and of ``unit``."""
        panel.set_title(textwrap.fill(title, letters, max_lines=2, placeholder=" …"))
        panel.yaxis.set_major_formatter(THOUSANDS)
        if unit == "share":
            panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")
            panel.locator_params(axis="y", nbins=5)  # ticks that change with the layout can push the label off
        panel.set_ylabel(unit)
        if self.start_date is None:
            panel.set_xlabel(f"time in {self.model.time_unit}s")
        else:
            date_axis(panel, most_ticks=9 if letters > 60 else 7)
        return panel

    def state_title(self, name: str, addition: str = "") -> str:
        if name == total_name(array_of(name)):
            name, addition = array_of(name), ", in all"
        description = self.model.description_of(name)
        title = (f"{sentence(description)} ({name})" if description else name) + addition
        return f"{title}: {ASSUMED}" if self.model.is_assumed(name) else title

    def band(
        self, panel: Axes, rows: pd.DataFrame, colour: str, label: str, line: str = "median", **style: Any
    ) -> None:
        x = self.x(rows["time"])
        panel.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        panel.plot(x, rows[line], color=colour, label=label, **style)


def date_axis(panel: Axes, most_ticks: int) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=most_ticks)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    offset_formats = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"]
    zero_formats = ["", "%b\n%Y", "%d %b", "%d %b", "%d %b", "%d %b"]
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, formats, offset_formats, zero_formats))


def effort_axis(panel: Axes, lower: float, upper: float) -> None:
    """Show a control's whole range, unless what is drawn would be a flat line in it."""
    if not 1e-6 < panel.dataLim.height / (upper - lower) < 0.2:
        margin = 0.05 * (upper - lower)
        panel.set_ylim(lower - margin, upper + margin)


def log_axis(panel: Axes) -> None:
    low, high = panel.dataLim.minposy, panel.dataLim.y1
    formatter = panel.yaxis.get_major_formatter() if panel.get_ylabel() == "share" else THOUSANDS
    panel.set(yscale="log", ylabel=f"{panel.get_ylabel()} (log scale)")
    panel.yaxis.set_major_formatter(formatter)
    panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 3000 * low else (1,)))
    panel.yaxis.set_minor_locator(ticker.NullLocator())


def with_legend(figure: Figure, panel: Axes, columns: int = 3) -> Figure:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure


def sentence(text: str) -> str:
    """Capitalise a first word, but not a name such as u, gamma_h or β."""
    first = text.split(" ")[0].rstrip(",").replace("-", "")
    return text[:1].upper() + text[1:] if first.isalpha() and first.isascii() and len(text) > 1 else text
