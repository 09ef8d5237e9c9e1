"""The index of a study with many regions: a forest plot, small pictures of the fits, and each region's verdict."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from estimation.number_text import with_interval
from estimation.report.figures.drawing import sentence
from estimation.report.figures.region_figures import MOST_IN_THE_FOREST, Thumbnail, forest_panel, thumbnails
from estimation.report.tables.text_table import TextTable
from estimation.report.templates import render
from estimation.results.formats import read_result_table, table_text
from estimation.results.summaries.regions import RegionEstimate, RegionsSummary, RegionSummary

_REPRODUCTION_NUMBERS = {
    "R_end": "Effective reproduction number at the end of the data",
    "R0": "Basic reproduction number",
    "derived_R0": "Basic reproduction number",
}
_SHORT_TITLES = {_REPRODUCTION_NUMBERS["R_end"]: "Effective R at the end"}
_MOST_THUMBNAILS = 600
_MOST_THUMBNAILS_A_REGION = 3


@dataclass(frozen=True)
class _Headline:
    """The quantity by which the regions are compared, with its estimate in each region that has one."""

    title: str
    is_reproduction_number: bool
    estimates: Mapping[str, RegionEstimate]


@dataclass(frozen=True)
class _Forest:
    """``data`` is the image in base 64. ``left_out`` is the number of regions that it does not show."""

    alt: str
    data: str
    left_out: int


@dataclass(frozen=True)
class _Card:
    name: str
    region: RegionSummary
    link: str
    value: str
    thumbnails: list[Thumbnail]


def index_files(folder: Path, summary: RegionsSummary) -> dict[str, bytes]:
    headline = _headline(folder, summary)
    files, forest = {}, None
    if headline.estimates:
        panel = forest_panel(_ranking(summary, headline), headline.title, headline.is_reproduction_number)
        image = panel.png()
        files = {"figures/forest.png": image, "figures/forest.csv": table_text(panel.table).encode()}
        left_out = len(summary.regions) - min(len(headline.estimates), MOST_IN_THE_FOREST)
        forest = _Forest(panel.alt, base64.b64encode(image).decode(), left_out)
    page = render(
        "index.html",
        summary=summary,
        forest=forest,
        cards=_cards(folder, summary, headline),
        shown=_SHORT_TITLES.get(headline.title, headline.title),
        pooled=_pooled_table(summary),
    )
    return files | {"index.html": page.encode()}


def _headline(folder: Path, summary: RegionsSummary) -> _Headline:
    """Take a reproduction number if any region has one, or else the first estimate."""
    by_quantity: dict[str, dict[str, RegionEstimate]] = {}
    derived: set[str] = set()  # a parameter may have the name of a reproduction number
    for name, region in summary.regions.items():
        derived.update(region.estimates if region.derived is None else region.derived)
        for quantity, numbers in region.estimates.items():
            if numbers.estimate is not None:
                by_quantity.setdefault(quantity, {})[name] = numbers
    if not by_quantity:
        return _Headline("", False, {})
    for quantity, title in _REPRODUCTION_NUMBERS.items():
        if quantity in derived and quantity in by_quantity:
            return _Headline(title, True, by_quantity[quantity])
    quantity = next(iter(by_quantity))
    return _Headline(sentence(_description(folder, summary, quantity)), False, by_quantity[quantity])


def _description(folder: Path, summary: RegionsSummary, name: str) -> str:
    """Return what a region's table of parameters calls this one; or else its name."""
    for region_folder in summary.folders:
        path = folder / region_folder / "parameters.csv"
        if path.is_file():
            table = read_result_table(path)
            return next(filter(None, table["description"][table["parameter"] == name].dropna()), name)
    return name


def _ranking(summary: RegionsSummary, headline: _Headline) -> pd.DataFrame:
    rows = [
        (name, numbers.estimate, numbers.lower, numbers.upper, summary.regions[name].fits)
        for name, numbers in headline.estimates.items()
    ]
    table = pd.DataFrame(rows, columns=["region", "estimate", "lower", "upper", "fits"])
    return table.astype({"lower": float, "upper": float}).sort_values("estimate", ascending=False, kind="stable")


def _cards(folder: Path, summary: RegionsSummary, headline: _Headline) -> list[_Card]:
    count = min(_MOST_THUMBNAILS // len(summary.regions), _MOST_THUMBNAILS_A_REGION)
    cards = []
    for name, region in summary.regions.items():
        numbers = headline.estimates.get(name)
        value = "" if numbers is None else with_interval(numbers.estimate, numbers.lower, numbers.upper)
        fit = folder / region.folder / "fit.csv"
        pictures = thumbnails(read_result_table(fit), count) if region.folder and count and fit.is_file() else []
        cards.append(_Card(name, region, quote(region.folder), value, pictures))
    return cards


def _pooled_table(summary: RegionsSummary) -> TextTable:
    shared = {} if summary.pooled is None else summary.pooled.parameters
    rows = [
        [name, marginal.description or "", with_interval(marginal.median, marginal.lower, marginal.upper)]
        for name, marginal in shared.items()
    ]
    return TextTable(["Name", "Meaning", "Posterior"], rows, words=2)
