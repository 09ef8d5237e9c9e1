"""Which groups of a table may be shown, so that neither a small one nor a subtraction singles out a few people."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.sources.extracts import SMALLEST_GROUP


def pooled_labels(labels: pd.Series, people: NDArray) -> pd.Series:
    """Join a column's rare labels to its smallest common one, if the total less the rest would give them back.

    ``people`` has the size of each of the cells that the ``labels`` belong to.
    """
    sizes = pd.Series(people).groupby(labels.to_numpy()).sum()
    rare, common = sizes[sizes < SMALLEST_GROUP], sizes[sizes >= SMALLEST_GROUP]
    if common.empty or not 0 < rare.sum() < SMALLEST_GROUP:
        return labels
    host = common.idxmin()
    return labels.mask(labels.isin([host, *rare.index]), f"{host} (with others)")


def publishable(levels: pd.DataFrame, people: NDArray) -> NDArray:
    """Choose the groups to show. In a crossed table, subtraction from a margin must not give a small group back."""
    shown = people >= SMALLEST_GROUP
    margins = [(labels == label).to_numpy() for _, labels in levels.items() for label in labels[shown].unique()]
    while True:
        revealing = [
            margin
            for margin in margins
            if (margin & shown).any() and 0 < people[margin & ~shown].sum() < SMALLEST_GROUP
        ]
        if not revealing:
            return shown
        candidates = np.flatnonzero(revealing[0] & shown)
        shown[candidates[people[candidates].argmin()]] = False
