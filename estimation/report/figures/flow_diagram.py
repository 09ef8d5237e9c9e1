"""A model's flow diagram: a row of boxes for each population, and an arrow with its rate for each transition."""

from __future__ import annotations

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from estimation.report.figures.drawing import BLUE, GREY, INK
from estimation.report.tables.model_tables import structure_of
from estimation.results.whole_arrays import with_whole_arrays
from simulators.analysis.formulas import formula_text
from simulators.language.model import Model
from simulators.reproduction.populations import connected_groups, moves_of

_SPACING = 2.1  # inches
_ROW = 7
_MOST_STATES = 42
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 12, "color": INK, "linewidth": 1}
_LABEL: dict[str, Any] = {
    "fontsize": 8.5,
    "ha": "center",
    "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 1},
}


def flow_diagram(model: Model, states: Collection[str] | None = None, controls: bool = True) -> Figure | None:
    """Return None if there are too many states. With ``controls`` False, those are at their baselines."""
    figure = Figure()
    size = draw_flows(figure.add_axes((0, 0, 1, 1)), model, states, controls)
    if size is None:
        return None
    figure.set_size_inches(*size)
    return figure


def diagram_size(model: Model) -> tuple[float, float] | None:
    figure = flow_diagram(model) if len(model.written.states) <= _MOST_STATES else None
    return None if figure is None else (figure.get_figwidth(), figure.get_figheight())


def draw_flows(
    panel: Axes, model: Model, states: Collection[str] | None = None, controls: bool = True
) -> tuple[float, float] | None:
    """Return the size, in inches, at which the labels fit."""
    stratified, model = model, with_whole_arrays(model)  # it is drawn as it is written
    populations = connected_groups(model.states, moves_of(model))
    groups = [[state for state in group if states is None or state in states] for group in populations]
    rows = [group[i : i + _ROW] for group in groups for i in range(0, len(group), _ROW)]
    if sum(map(len, rows)) > _MOST_STATES:
        return None
    spots = {state: np.array([_SPACING * i, -3.2 * j]) for j, row in enumerate(rows) for i, state in enumerate(row)}
    drawn = [spot + side for spot in spots.values() for side in (-0.4, 0.4)]
    for state, spot in spots.items():
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#dcecf7", "edgecolor": BLUE}
        panel.text(spot[0], spot[1], textwrap.fill(state, 9), ha="center", va="center", fontsize=12, bbox=box, zorder=4)
        if note := _note(stratified, state):
            panel.text(spot[0] + 0.08, spot[1] - 0.26, note, va="top", fontsize=7.5, color=GREY, zorder=4)
            drawn.append(spot + np.array([0.6, -0.26]) - _label_height(note))
    for (source, target), rates in _rates_by_arrow(model, spots, controls).items():
        text = "\n".join(textwrap.fill(rate.replace("·", "· "), 20).replace("· ", "·") for rate in rates)
        if source and target:
            drawn.append(_between(panel, spots[source], spots[target], text))
        elif source:
            drawn.append(_leaving(panel, spots[source], text))
        else:
            drawn.append(_arriving(panel, spots[target], text))
    low, high = np.min(drawn, axis=0) - [0.55, 0.3], np.max(drawn, axis=0) + np.array([0.55, 0.3])
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    panel.axis("off")
    return high[0] - low[0], high[1] - low[1]


def _note(model: Model, state: str) -> str:
    """Say how a state is divided, and name the moves within it, which have no arrow."""
    lines = structure_of(model, state).split(", ")
    for name, transition in model.written.transitions.items():
        if transition.along and state in transition.consumes and state in transition.produces:
            lines.append(f"with {name}")
    return "\n".join(filter(None, lines))


def _rates_by_arrow(model: Model, shown: Collection[str], controls: bool) -> dict[tuple[str, str], list[str]]:
    """Return the rates by source and target state, where "" is the world outside."""
    held = {} if controls else model.exact_baselines
    rates = defaultdict(list)
    for transition in model.transitions.values():
        rate = transition.rate.expr.xreplace(held)
        if rate == 0:
            continue
        text = transition.rate.text if rate == transition.rate.expr else formula_text(rate)
        sources = [state for state in model.states if transition.change(state) < 0] or [""]
        targets = [state for state in model.states if transition.change(state) > 0] or [""]
        for ends in itertools.product(sources, targets):
            if any(ends) and all(end in shown for end in ends if end):
                rates[ends].append(text.replace("**", "^").replace(" * ", "·").replace("*", "·"))
    return rates


# Each of these draws an arrow with its label, and returns the furthest point that the picture must hold.


def _leaving(panel: Axes, spot: np.ndarray, text: str) -> np.ndarray:
    """Deaths go down."""
    below = spot - np.array([0, 0.8])
    panel.add_artist(FancyArrowPatch(tuple(spot), tuple(below), shrinkA=15, shrinkB=0, **_ARROW))
    panel.text(below[0], below[1], text, va="top", **_LABEL)
    return below - _label_height(text)


def _arriving(panel: Axes, spot: np.ndarray, text: str) -> np.ndarray:
    """Births come from above."""
    above = spot + np.array([0, 0.8])
    panel.add_artist(FancyArrowPatch(tuple(above), tuple(spot), shrinkA=0, shrinkB=15, **_ARROW))
    panel.text(above[0], above[1], text, va="bottom", **_LABEL)
    return above + _label_height(text)


def _label_height(text: str) -> np.ndarray:
    return np.array([0, 0.15 * (1 + text.count("\n"))])


def _between(panel: Axes, start: np.ndarray, end: np.ndarray, text: str) -> np.ndarray:
    across = end - start
    bend = _bend(across)
    panel.add_artist(
        FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", shrinkA=20, shrinkB=20, **_ARROW)
    )
    middle = (start + end) / 2 + bend / 2 * np.array([across[1], -across[0]])
    if bend:
        panel.text(middle[0], middle[1], text, va="center", **_LABEL)
    else:
        panel.text(middle[0], middle[1] + 0.06, text, va="bottom", **_LABEL)
    return middle


def _bend(across: np.ndarray) -> float:
    """The next box is reached straight. Others are reached by an arc: above going forward, and below going back."""
    if across[1]:  # to another row
        return -0.1
    if np.isclose(across[0], _SPACING):
        return 0.0
    boxes = abs(across[0]) / _SPACING
    if boxes < 1.5:
        return -0.4
    return -1.45 / boxes if across[0] < 0 else -0.3
