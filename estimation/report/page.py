"""The report: one HTML file that needs no network, and its figures as files of their own."""

from __future__ import annotations

import base64
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from estimation import number_text
from estimation.report.figures.panels import Panel, file_stem
from estimation.report.figures.plots import panels_of, rendered, write_panels
from estimation.report.tables import grids
from estimation.report.text import findings, plan_text
from estimation.results.description import with_evidence
from estimation.results.folder import record
from estimation.results.results import Results
from simulators.errors import InputError
from simulators.files import writing

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals |= {"say": findings, "grids": grids, "plans": plan_text, "numbers": number_text}

_MOST_OF_A_KIND = 24
_MOST_PICTURE_BYTES = 3_000_000  # a third more as text, which keeps the page under 5 MB
_FIRST_IN_THE_PAGE = ("plan", "reproduction", "projection", "fit", "forecast", "strategies", "acceptability", "diagram")


def rewrite_report(results: Results, folder: Path) -> Path:
    try:
        record(folder, write_report_files(results, folder))
    except (KeyError, jinja2.UndefinedError) as error:
        raise InputError.at(str(folder), f"the results lack a part: {error}.", "Run the study again.") from None
    except OSError as error:
        cause = f"this cannot be written: {error.strerror}."
        raise InputError.at(str(folder), cause, "Copy the folder to a place that you can write to.") from None
    return folder / "report.html"


def write_report_files(results: Results, folder: Path) -> list[Path]:
    results = replace(results, summary=dict(with_evidence(results.summary, results.model)))
    panels, model = panels_of(results), results.summary["model"]
    panels.pop("states", None)
    if "projection" in panels:
        panels["projection"] = panels["projection"][
            : sum(name in model["states"] for name in model["highlighted"]) or 4
        ]
    panels = {kind: own[:_MOST_OF_A_KIND] for kind, own in panels.items()}
    images = list(rendered(panels))
    page = TEMPLATES.get_template("report.html").render(
        summary=results.summary, tables=results.tables, model=results.model, pictures=_embedded(panels, images)
    )
    with writing(folder / "report.html") as stream:
        stream.write(page)
    return [folder / "report.html", *write_panels(images, folder)]


def notebook_html(results: Results) -> str:
    summary = with_evidence(results.summary, results.model)
    return TEMPLATES.get_template("notebook.html").render(summary=summary, tables=results.tables)


def write_images(images: dict[str, bytes], folder: Path) -> list[Path]:
    paths = [folder / "figures" / f"{name}.png" for name in images]
    for path, image in zip(paths, images.values(), strict=True):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(image)
    return paths


def _embedded(
    panels: dict[str, list[Panel]], images: list[tuple[str, Panel, bytes]]
) -> dict[str, list[dict[str, Any]]]:
    """Pictures beyond the page's size stay files alone."""
    found: dict[str, list[dict[str, Any]]] = {}
    content, total = {stem: image for stem, _, image in images}, 0
    for kind in dict.fromkeys(kind for kind in (*_FIRST_IN_THE_PAGE, *panels) if kind in panels):
        found[kind] = []
        for i, panel in enumerate(panels[kind]):
            total += len(image := content[stem := file_stem(kind, i)])
            data = base64.b64encode(image).decode() if total <= _MOST_PICTURE_BYTES else None
            found[kind].append({"stem": stem, "of": panel.of, "alt": panel.alt, "data": data})
    return found
