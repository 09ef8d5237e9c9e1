"""A picture of simulated paths."""

from __future__ import annotations

import os
from pathlib import Path

from estimation.report.figures.drawing import Canvas, encoded, house_style
from estimation.results.description import describe_model
from simulators.errors import InputError
from simulators.files import writing
from simulators.reproduction import NextGeneration
from simulators.simulation import Simulation

_KINDS = ("png", "svg", "pdf")


def plot_simulation(simulation: Simulation, output: str | os.PathLike[str], start_date: str | None = None) -> None:
    """Draw each state's band beside the ODE, as ``simulate --plot`` does.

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


def picture_kind(path: Path) -> str:
    if (kind := path.suffix.lower()[1:]) not in _KINDS:
        raise InputError.at("--plot", f"'{path}' is not named as a picture.", "End the name in .png, .svg or .pdf.")
    return kind


def simulation_picture(simulation: Simulation, kind: str, start_date: str | None) -> bytes:
    outbreaks = simulation.outbreaks.table() if simulation.outbreaks and len(simulation.states) > 1 else None
    label = "median ODE of the draws" if len(simulation.draws) > 1 else "ODE"
    infectious = NextGeneration(simulation.model).infectious[:2]
    with house_style():
        canvas = Canvas(describe_model(simulation.model), start_date)
        return encoded(canvas.ensemble(simulation.bands(), outbreaks, infectious, label), kind)
