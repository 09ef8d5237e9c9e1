"""The report: one HTML file that needs no network, and its figures as files beside it."""

from __future__ import annotations

import base64
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from estimation.report.figures.files import RenderedPanel, render_panels, write_panels
from estimation.report.figures.panels import Panel
from estimation.report.figures.plots import panels_of
from estimation.report.figures.scenario_panels import scenario_panels
from estimation.report.templates import render
from estimation.report.text.plan_wording import as_totals
from estimation.results.folder import record
from estimation.results.model_description import brought_up_to_date
from estimation.results.results import TypedResults
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.scenarios import ScenariosSummary
from simulators.errors import InputError
from simulators.files import writing
from simulators.language.model import Model
from simulators.language.strata.names import array_of
from simulators.reproduction import NextGeneration

_MOST_OF_A_KIND = 24
_WIDEST_IN_A_COLUMN = 8.0  # inches
_PROJECTIONS_IF_NONE_HIGHLIGHTED = 4
_MOST_PICTURE_BYTES = 3_000_000  # a third more as text, which keeps the page under 5 MB
_FIRST_IN_THE_PAGE = (
    "changes",
    "who",
    "scenarios",
    "scenario_plane",
    "plan",
    "rule",
    "reproduction",
    "projection",
    "projection_by_level",
    "fit",
    "forecast",
    "strategies",
    "acceptability",
    "diagram",
)


@dataclass(frozen=True)
class _Picture:
    """``data`` is the image in base 64, or None if the page has no room for it."""

    stem: str
    of: str
    alt: str
    data: str | None
    is_wide: bool


def rewrite_report(results: TypedResults[FitSummary], folder: Path) -> Path:
    try:
        record(folder, write_report_files(results, folder))
    except (KeyError, jinja2.UndefinedError) as error:
        raise InputError.at(str(folder), f"the results lack a part: {error}.", "Run the study again.") from None
    except OSError as error:
        cause = f"this cannot be written: {error.strerror}."
        raise InputError.at(str(folder), cause, "Copy the folder to a place that you can write to.") from None
    return folder / "report.html"


def write_report_files(results: TypedResults[FitSummary], folder: Path) -> list[Path]:
    results = replace(results, summary=brought_up_to_date(results.summary, results.model))
    rendered = render_panels(_panels_for_page(results))
    page = render(
        "report.html", summary=results.summary, tables=results.tables, model=results.model, pictures=_embedded(rendered)
    )
    with writing(folder / "report.html") as stream:
        stream.write(page)
    return [folder / "report.html", *write_panels(rendered, folder)]


def write_scenarios_report(results: TypedResults[ScenariosSummary], folder: Path) -> None:
    panels = scenario_panels(results.summary, results.tables)
    rendered = render_panels({kind: of_kind[:_MOST_OF_A_KIND] for kind, of_kind in panels.items()})
    with writing(folder / "report.html") as stream:
        stream.write(render("scenarios.html", summary=results.summary, pictures=_embedded(rendered)))
    write_panels(rendered, folder)


def write_plan_report(results: TypedResults[PlanSummary], panels: dict[str, list[Panel]], folder: Path) -> None:
    """For a plan with no fit beside it."""
    assert results.model is not None
    rendered = render_panels(panels)
    context = {"summary": results.summary, "tables": results.tables, "name": results.model.name}
    with writing(folder / "report.html") as stream:
        stream.write(render("plan.html", pictures=_embedded(rendered), **context))
    write_panels(rendered, folder)


def _panels_for_page(results: TypedResults[FitSummary]) -> dict[str, list[Panel]]:
    panels, model = panels_of(results), results.summary.model
    panels = {kind: [panel for panel in of_kind if not panel.is_detail] for kind, of_kind in panels.items()}
    states = panels.pop("states", [])
    if model.strata and results.model is not None:
        leading = _leading_array(results.model, model)
        panels["states"] = [panel for panel in states if array_of(panel.of) == leading]
    if "projection" in panels:
        highlighted_states = as_totals(model, (name for name in model.highlighted if name in model.states))
        panels["projection"] = panels["projection"][: len(highlighted_states) or _PROJECTIONS_IF_NONE_HIGHLIGHTED]
    return {kind: of_kind[:_MOST_OF_A_KIND] for kind, of_kind in panels.items()}


def _leading_array(model: Model, described: ModelDescription) -> str | None:
    """Return the state that is worth showing level by level: one that is costed or observed, or else infectious."""
    arrays = described.by_entry(described.states)
    highlighted = [array for array in map(array_of, described.highlighted) if array in arrays]
    infectious = [] if highlighted else [model.strata.levels_of(name)[0] for name in NextGeneration(model).infectious]
    return next((array for array in (*highlighted, *infectious) if array in arrays), None)


def _embedded(rendered: list[RenderedPanel]) -> dict[str, list[_Picture]]:
    """Return the pictures by kind. Those beyond the page's size stay files alone."""

    def priority(image: RenderedPanel) -> int:
        return _FIRST_IN_THE_PAGE.index(image.kind) if image.kind in _FIRST_IN_THE_PAGE else len(_FIRST_IN_THE_PAGE)

    pictures: dict[str, list[_Picture]] = {}
    total_bytes = 0
    for image in sorted(rendered, key=priority):
        total_bytes += len(image.png)
        data = base64.b64encode(image.png).decode() if total_bytes <= _MOST_PICTURE_BYTES else None
        picture = _Picture(image.stem, image.panel.of, image.panel.alt, data, image.panel.size[0] > _WIDEST_IN_A_COLUMN)
        pictures.setdefault(image.kind, []).append(picture)
    return pictures
