"""The index of a study with many regions: a forest plot, small pictures of the fits, and each region's verdict."""

from __future__ import annotations

import base64
import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estimation.number_text import figure, with_interval
from estimation.report.figures.drawing import BLUE, INK, ORANGE, house_style, png, sentence
from estimation.report.figures.panels import Panel
from estimation.report.page import TEMPLATES
from estimation.report.tables.grids import Grid, when
from estimation.results.formats import read_result_table, table_text

_TITLES = {
    "R_end": "Effective reproduction number at the end of the data",
    "R0": "Basic reproduction number",
    "derived_R0": "Basic reproduction number",
}
_SHORT_TITLES = {_TITLES["R_end"]: "Effective R at the end"}
_MOST_IN_THE_FOREST = 250
_MOST_PICTURES = 600
_MOST_POINTS = 130
_WIDTH, _HEIGHT = 300, 100


def index_files(folder: Path, summary: Mapping[str, Any]) -> dict[str, bytes]:
    regions, files, forest = summary["regions"], dict[str, bytes](), None
    names = dict.fromkeys(
        key for own in regions.values() for key, value in own["estimates"].items() if value["estimate"] is not None
    )
    derived = {key for own in regions.values() for key in own.get("derived", own["estimates"])}
    titles = {key: title for key, title in _TITLES.items() if key in derived}  # a parameter may have such a name
    shown = next((key for key in (*titles, *names) if key in names), None)
    title = titles.get(str(shown)) or sentence(_description(folder, regions, str(shown)))
    rows = [
        {"region": name, **own["estimates"][shown], "fits": own["fits"]}
        for name, own in regions.items()
        if own["estimates"].get(shown, {}).get("estimate") is not None
    ]
    if rows:
        table = (
            pd.DataFrame(rows)
            .astype({"lower": float, "upper": float})
            .sort_values("estimate", ascending=False, kind="stable")
        )
        top = table.head(_MOST_IN_THE_FOREST)
        alt = f"{title}, by region: from {figure(table['estimate'].min(), 2)} to {figure(table['estimate'].max(), 2)}."
        with house_style():
            image = png(
                Panel(
                    "regions", alt, table, partial(_forest, top, title, shown in titles), (5.4, 1.6 + 0.2 * len(top))
                ).figure()
            )
        files |= {"figures/forest.png": image, "figures/forest.csv": table_text(table).encode()}
        forest = {"alt": alt, "data": base64.b64encode(image).decode(), "left_out": len(regions) - len(top)}
    each, cards = _MOST_PICTURES // len(regions), []
    for name, own in regions.items():
        numbers = own["estimates"].get(shown, {})
        value = with_interval(*numbers.values()) if numbers.get("estimate") is not None else ""
        pictures = _pictures(folder / own["folder"] / "fit.csv", min(each, 3)) if own["folder"] else []
        cards.append({**own, "name": name, "link": quote(own["folder"]), "value": value, "pictures": pictures})
    pooled = [
        [name, own["description"], with_interval(own["median"], own["lower"], own["upper"])]
        for name, own in summary.get("pooled", {}).get("parameters", {}).items()
    ]
    options = {
        "forest": forest,
        "cards": cards,
        "shown": _SHORT_TITLES.get(title, title),
        "pooled": Grid(["Name", "Meaning", "Posterior"], pooled, 2),
    }
    return files | {"index.html": TEMPLATES.get_template("index.html").render(summary=summary, **options).encode()}


def _description(folder: Path, regions: Mapping[str, Any], name: str) -> str:
    """Return what a region's table of parameters calls this one; or else its name."""
    for region in regions.values():
        if region["folder"] and (path := folder / region["folder"] / "parameters.csv").is_file():
            table = read_result_table(path)
            return next(filter(None, table["description"][table["parameter"] == name].dropna()), name)
    return name


def _forest(table: pd.DataFrame, title: str, threshold: bool, axis: Axes) -> None:
    places = np.arange(len(table))
    for fits, colour, marker, label in (
        (True, BLUE, "o", "with its 95% interval"),
        (False, ORANGE, "x", "the model fits badly"),
    ):
        if (chosen := (table["fits"] == fits).to_numpy()).any():
            axis.hlines(places[chosen], table["lower"][chosen], table["upper"][chosen], color=colour)
            axis.plot(table["estimate"][chosen], places[chosen], marker, color=colour, markersize=4, label=label)
    if threshold:
        axis.axvline(1, color=INK, linestyle=":")
    axis.set_yticks(places, [name if len(name) < 25 else f"{name[:23]}…" for name in table["region"]], fontsize=9)
    axis.set(title=textwrap.fill(title, 36), ylim=(len(table) - 0.3, -0.7))


def _axis_end(value: float) -> str:
    return figure(value, 2) if 0 < abs(value) < 1 else figure(round(value), 2).removesuffix(".0")


def _pictures(path: Path, most: int) -> list[dict[str, str]]:
    """Return each series as the coordinates of a small drawing. Hundreds of them must stay light."""
    pictures = []
    for name, rows in (
        list(read_result_table(path).groupby("series", sort=False))[:most] if most and path.is_file() else ()
    ):
        span, rows = f"{when(rows.iloc[0])} to {when(rows.iloc[-1])}", rows.iloc[:: -(-len(rows) // _MOST_POINTS)]
        values = rows[["lower", "upper", "expected", "observed"]].to_numpy(float)
        low, high = min(np.nanmin(values), 0.0), np.nanmax(values)
        x = np.round(3 + (_WIDTH - 6) * (rows["time"] - rows["time"].min()) / (np.ptp(rows["time"]) or 1)).to_numpy()
        heights = np.round(_HEIGHT - 2 - (_HEIGHT - 4) * (values.T - low) / (high - low or 1))
        lower, upper, line, dots = ([f"{a:.0f},{b:.0f}" for a, b in zip(x, y, strict=True) if b == b] for y in heights)
        drawing = {
            "band": " ".join(upper + lower[::-1]),
            "line": " ".join(line),
            "dots": "".join(f"M{dot}h0" for dot in dots),
        }
        pictures.append({"label": f"{name}, {_axis_end(low)} to {_axis_end(high)}", "span": span, **drawing})
    return pictures
