"""A picture of simulated paths."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from estimation.report.figures.drawing import BLUE, ORANGE, THOUSANDS, Canvas, encoded, house_style, with_legend
from estimation.report.figures.heat_maps import levels_over_time
from estimation.results.model_description import describe_model
from simulators.errors import InputError
from simulators.files import writing
from simulators.language.strata.names import array_of
from simulators.language.strata.totals import in_brief
from simulators.simulation import Simulation

_KINDS = ("png", "svg", "pdf")
_MOST_STATES = 12
_MOST_BY_LEVEL = 2
_OUTCOMES = {"final_size": "Final size: total of {}", "peak": "Peak of {}", "peak_time": "Time of the peak of {}"}


def plot_simulation(simulation: Simulation, output: str | os.PathLike[str], start_date: str | None = None) -> None:
    """Draw each state's band beside the ODE.

    Parameters
    ----------
    output
        A file whose name ends in .png, .svg or .pdf.
    start_date
        The date of t = 0, such as "2021-03-01". With it, the axes show dates.
    """
    picture = simulation_picture(simulation, picture_kind(Path(output)), start_date)
    with writing(Path(output), binary=True) as stream:
        stream.write(picture)


def picture_kind(path: Path, place: str = "output") -> str:
    """Return the format that a file's name asks for. ``place`` is the argument that gave the name."""
    kind = path.suffix.lower()[1:]
    if kind not in _KINDS:
        raise InputError.at(place, f"'{path}' is not named as a picture.", "End the name in .png, .svg or .pdf.")
    return kind


def simulation_picture(simulation: Simulation, kind: str, start_date: str | None) -> bytes:
    with house_style():
        return encoded(_ensemble(simulation, Canvas(describe_model(simulation.model), start_date)), kind)


def _ensemble(simulation: Simulation, canvas: Canvas) -> Figure:
    """Draw each state's band beside the ODE, and then how the outbreaks turned out."""
    bands, histograms = simulation.bands(), _outbreak_outcomes(simulation)
    # An array is drawn as its total, and the leading ones level by level too.
    arrays = canvas.model.by_array(canvas.model.states)
    states = in_brief(bands["state"].unique())[:_MOST_STATES]
    by_level = [array_of(name) for name in simulation.leading_states() if array_of(name) in arrays][:_MOST_BY_LEVEL]
    titles = [canvas.state_title(state) for state in states]
    titles += [_OUTCOMES[measure].format(name) for measure, name in histograms]
    titles += [canvas.state_title(array, ", by group") for array in by_level]
    figure, axes = canvas.panels(titles, min(2, len(titles)))
    ode_label = "median ODE of the draws" if len(simulation.draws) > 1 else "ODE"
    for panel, state in zip(axes, states, strict=False):
        rows = bands[bands["state"] == state]
        canvas.band(panel, rows, BLUE, "median of the runs, with their 95% band")
        panel.plot(canvas.x(rows["time"]), rows["ode"], color=ORANGE, linestyle="--", label=ode_label)
    for panel, ((measure, _), values) in zip(axes[len(states) :], histograms.items(), strict=False):
        panel.xaxis.set_major_locator(ticker.MaxNLocator(4))
        panel.xaxis.set_major_formatter(THOUSANDS)
        panel.hist(values, bins=40, color=BLUE)
        panel.set(xlabel=f"time in {canvas.model.time_unit}s" if measure == "peak_time" else "", ylabel="runs")
    for panel, array in zip(axes[len(axes) - len(by_level) :], by_level, strict=True):
        medians = bands[bands["state"].isin(arrays[array].values())].pivot(
            index="state", columns="time", values="median"
        )
        medians = medians.loc[list(arrays[array].values())]
        colours = levels_over_time(panel, list(arrays[array]), canvas.x(medians.columns), medians.to_numpy())
        figure.colorbar(colours, ax=panel, format=THOUSANDS, label="median" if len(simulation.states) > 1 else "")
    return with_legend(figure, axes[0])


def _outbreak_outcomes(simulation: Simulation) -> dict[tuple[str, str], pd.Series]:
    """Return each run's final size and peak, by measure and name. That needs transmission, and many runs."""
    if not simulation.outbreaks or len(simulation.states) < 2:
        return {}
    table = simulation.outbreaks.table()
    keys = [("final_size", way) for way in in_brief(simulation.outbreaks.final_size)]
    if not keys:
        return {}
    for state in simulation.leading_states()[:2]:
        keys += [("peak", state), ("peak_time", state)]
    return {(measure, name): table[f"{measure} {name}"] for measure, name in keys}
