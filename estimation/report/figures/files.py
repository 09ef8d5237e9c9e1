"""Figures as the files of a results folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from estimation.report.figures.panels import Panel
from estimation.results.formats import write_table

_ALWAYS_NUMBERED = ("fit", "stays")


@dataclass(frozen=True)
class RenderedPanel:
    """``stem`` names its files. It comes from the kind and the place alone, so no user's text becomes a file name."""

    kind: str
    stem: str
    panel: Panel
    png: bytes


def render_panels(panels: Mapping[str, Sequence[Panel]]) -> list[RenderedPanel]:
    rendered = []
    for kind, of_kind in panels.items():
        for number, panel in enumerate(of_kind, start=1):
            stem = f"{kind}_{number}" if number > 1 or kind in _ALWAYS_NUMBERED else kind
            rendered.append(RenderedPanel(kind, stem, panel, panel.png()))
    return rendered


def write_panels(rendered: Sequence[RenderedPanel], folder: Path) -> list[Path]:
    """Write each as a picture, and the table behind it beside that."""
    paths = write_images({image.stem: image.png for image in rendered}, folder)
    for image in rendered:
        path = folder / "figures" / f"{image.stem}.csv"
        write_table(path, image.panel.table)
        paths.append(path)
    return paths


def write_images(images: Mapping[str, bytes], folder: Path) -> list[Path]:
    """``images`` are PNGs, by the stems of their files."""
    paths = []
    for stem, image in images.items():
        path = folder / "figures" / f"{stem}.png"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(image)
        paths.append(path)
    return paths
