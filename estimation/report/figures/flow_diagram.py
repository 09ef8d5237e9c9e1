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

from estimation.report.figures.drawing import BLUE, INK
from simulators.analysis.formulas import formula_text
from simulators.language.model import Model
from simulators.reproduction import NextGeneration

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
    if (size := draw_flows(figure.add_axes((0, 0, 1, 1)), model, states, controls)) is None:
        return None
    figure.set_size_inches(*size)
    return figure


def diagram_size(model: Model) -> tuple[float, float] | None:
    figure = flow_diagram(model) if len(model.states) <= _MOST_STATES else None
    return None if figure is None else (figure.get_figwidth(), figure.get_figheight())


def draw_flows(
    panel: Axes, model: Model, states: Collection[str] | None = None, controls: bool = True
) -> tuple[float, float] | None:
    """Return the size, in inches, at which the labels fit."""
    groups = [[state for state in group if states is None or state in states] for group in NextGeneration(model).groups]
    rows = [group[i : i + _ROW] for group in groups for i in range(0, len(group), _ROW)]
    if sum(map(len, rows)) > _MOST_STATES:
        return None
    held = {} if controls else model.exact_baselines
    spots = {state: np.array([_SPACING * i, -3.2 * j]) for j, row in enumerate(rows) for i, state in enumerate(row)}
    labels = defaultdict(list)
    for transition in model.transitions.values():
        sources, targets = ([s for s in model.states if sign * transition.change(s) > 0] or [""] for sign in (-1, 1))
        if (rate := transition.rate.expr.xreplace(held)) != 0:
            text = formula_text(rate) if held and rate != transition.rate.expr else transition.rate.text
            for ends in itertools.product(sources, targets):
                if any(ends) and all(end in spots for end in ends if end):
                    labels[ends].append(text.replace("**", "^").replace(" * ", "·").replace("*", "·"))
    drawn = [spot + side for spot in spots.values() for side in (-0.4, 0.4)]
    for state, spot in spots.items():
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#dcecf7", "edgecolor": BLUE}
        panel.text(spot[0], spot[1], textwrap.fill(state, 9), ha="center", va="center", fontsize=12, bbox=box, zorder=4)
    for (source, target), texts in labels.items():
        text = "\n".join(textwrap.fill(own.replace("·", "· "), 20).replace("· ", "·") for own in texts)
        drawn += (
            _between(panel, spots[source], spots[target], text)
            if source and target
            else _outside(panel, spots[source or target], text, bool(source))
        )
    low, high = np.min(drawn, axis=0) - [0.55, 0.3], np.max(drawn, axis=0) + np.array([0.55, 0.3])
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    panel.axis("off")
    return high[0] - low[0], high[1] - low[1]


def _outside(panel: Axes, spot: np.ndarray, text: str, leaving: bool) -> list[np.ndarray]:
    """Births come from above, and deaths go down."""
    far = spot + np.array([0, -0.8 if leaving else 0.8])
    ends = (spot, far) if leaving else (far, spot)
    panel.add_patch(FancyArrowPatch(*map(tuple, ends), shrinkA=15 * leaving, shrinkB=15 * (not leaving), **_ARROW))
    panel.text(far[0], far[1], text, va="top" if leaving else "bottom", **_LABEL)
    return [far + np.array([0, (-0.15 if leaving else 0.15) * (1 + text.count("\n"))])]


def _between(panel: Axes, start: np.ndarray, end: np.ndarray, text: str) -> list[np.ndarray]:
    """The next box is reached straight. Others are reached by an arc: above going forward, and below going back."""
    across = end - start
    steps = abs(across[0]) / _SPACING
    straight = across[1] == 0 and np.isclose(across[0], _SPACING)
    bend = 0.0 if straight else -0.1 if across[1] else -(0.4 if steps < 1.5 else 1.45 / steps if across[0] < 0 else 0.3)
    panel.add_patch(
        FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", shrinkA=20, shrinkB=20, **_ARROW)
    )
    middle = (start + end) / 2 + bend / 2 * np.array([across[1], -across[0]])
    panel.text(middle[0], middle[1] + 0.06 * straight, text, va="bottom" if straight else "center", **_LABEL)
    return [middle]
