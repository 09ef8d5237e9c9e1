"""What was read, as lines of text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.number_text import exact
from simulators.errors import listed

BARS = "▁▂▃▄▅▆▇█"
SPARKLINE_WIDTH = 70


def fact_lines(facts: Mapping[str, Any]) -> list[str]:
    """Return a line for each fact: a number, a text, or counts by their labels."""
    lines = []
    for name, fact in facts.items():
        if name == "rows":  # the record of the reading has them
            continue
        if isinstance(fact, dict):
            text = listed(f"{exact(count)} {label}" for label, count in fact.items())
        else:
            text = exact(fact)
        lines.append(f"{name.replace('_', ' ')}: {text}")
    return lines


def sparkline(values: NDArray) -> str:
    """Draw the values as one line of bars, with a space where they are missing."""
    parts = np.array_split(values.astype(float), min(len(values), SPARKLINE_WIDTH))
    seen_parts = [part[~np.isnan(part)] for part in parts]
    means = np.array([part.mean() if len(part) else np.nan for part in seen_parts])
    lowest = min(np.nanmin(means), 0.0)
    heights = (means - lowest) / (np.nanmax(means) - lowest or 1.0)
    return "".join(" " if np.isnan(height) else BARS[round(7 * height)] for height in heights)
