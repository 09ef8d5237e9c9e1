"""Every plot that some results allow, by kind."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from estimation.report.figures.drawing import house_style, png
from estimation.report.figures.fit_panels import fit_panels, state_panels
from estimation.report.figures.flow_diagram import diagram_size, draw_flows
from estimation.report.figures.panels import Panel, Panels, file_stem
from estimation.report.figures.plan_panels import plan_panels
from estimation.report.tables.grids import transitions_grid
from estimation.report.text.plan_text import BASELINE, NO_EFFORT
from estimation.results.formats import write_table
from simulators.errors import InputError, suggest

if TYPE_CHECKING:
    from estimation.results.results import Results


def panels_of(results: Results) -> dict[str, list[Panel]]:
    summary, tables = results.summary, results.tables
    found = fit_panels(summary, tables) | {"states": state_panels(summary, tables)}
    if "plan" in tables:
        control = summary.get("control", summary)
        start = summary["study"]["start"] if "study" in summary else summary.get("start_date")
        baseline = BASELINE if "study" in summary or "source" in summary else NO_EFFORT
        found |= plan_panels(control, summary["model"], start, tables, baseline)
    if (model := results.model) is not None and (size := diagram_size(model)):
        grid = transitions_grid(model)
        alt = f"A diagram of the model: {len(model.states)} states and {len(model.transitions)} transitions."
        table = pd.DataFrame(grid.rows, columns=["transition", "moves", "rate"])
        found["diagram"] = [Panel(model.name, alt, table, lambda axis: draw_flows(axis, model), size)]
    return {kind: own for kind, own in found.items() if own}


def draw(results: Results, kind: str, of: str | None, axis: Axes | None) -> Axes:
    panels = {panel.of: panel for panel in panels_of(results).get(kind, [])}
    if not panels:
        raise InputError.at(
            "results", f"they hold nothing for a plot of the kind {kind!r}.", "Run the stage that makes it."
        )
    if of is not None and of not in panels:
        raise InputError.at("results", f"there is no such plot of {of!r}.", suggest(of, panels))
    panel = panels[next(iter(panels)) if of is None else of]
    if axis is None:
        from matplotlib import pyplot  # only here is a window or a notebook wanted

        with house_style():
            axis = pyplot.figure(figsize=panel.size, layout="constrained").add_subplot()
    return panel.on(axis)


def rendered(panels: Panels) -> Iterator[tuple[str, Panel, bytes]]:
    for kind, own in panels.items():
        for i, panel in enumerate(own):
            with house_style():
                yield file_stem(kind, i), panel, png(panel.figure())


def write_panels(images: list[tuple[str, Panel, bytes]], folder: Path) -> list[Path]:
    """Write each as a picture, and the table behind it beside that."""
    paths = []
    for stem, panel, image in images:
        (folder / "figures").mkdir(exist_ok=True)
        paths += [folder / "figures" / f"{stem}.{ending}" for ending in ("png", "csv")]
        paths[-2].write_bytes(image)
        write_table(paths[-1], panel.table)
    return paths
