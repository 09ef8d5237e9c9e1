"""A picture of simulated paths."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from estimation.report.figures.drawing import BLUE, ORANGE, THOUSANDS, Canvas, encoded, house_style, with_legend
from estimation.results.model_description import describe_model
from simulators.errors import InputError
from simulators.files import writing
from simulators.reproduction import NextGeneration
from simulators.simulation import Simulation

_KINDS = ("png", "svg", "pdf")
_MOST_STATES = 12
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
    states, histograms = list(canvas.model.states)[:_MOST_STATES], _outbreak_outcomes(simulation)
    titles = [canvas.state_title(state) for state in states]
    titles += [_OUTCOMES[measure].format(name) for measure, name in histograms]
    figure, axes = canvas.panels(titles, min(2, len(titles)))
    bands = simulation.bands()
    ode_label = "median ODE of the draws" if len(simulation.draws) > 1 else "ODE"
    for panel, state in zip(axes, states, strict=False):
        rows = bands[bands["state"] == state]
        canvas.band(panel, rows, BLUE, "median of the runs, with their 95% band")
        panel.plot(canvas.x(rows["time"]), rows["ode"], color=ORANGE, linestyle="--", label=ode_label)
    for panel, ((measure, _), values) in zip(axes[len(states) :], histograms.items(), strict=True):
        panel.xaxis.set_major_locator(ticker.MaxNLocator(4))
        panel.xaxis.set_major_formatter(THOUSANDS)
        panel.hist(values, bins=40, color=BLUE)
        panel.set(xlabel=f"time in {canvas.model.time_unit}s" if measure == "peak_time" else "", ylabel="runs")
    return with_legend(figure, axes[0])


def _outbreak_outcomes(simulation: Simulation) -> dict[tuple[str, str], pd.Series]:
    """Return each run's final size and peak, by measure and name. That needs transmission, and many runs."""
    if not simulation.outbreaks or len(simulation.states) < 2:
        return {}
    table = simulation.outbreaks.table()
    keys = [("final_size", column.removeprefix("final_size ")) for column in table if column.startswith("final_size ")]
    if not keys:
        return {}
    for state in NextGeneration(simulation.model).infectious[:2]:
        keys += [("peak", state), ("peak_time", state)]
    return {(measure, name): table[f"{measure} {name}"] for measure, name in keys}
