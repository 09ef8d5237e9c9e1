"""What a draft proposes for a file of records: a model, the source's keys, and the reason for each guess."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.drafting import layouts
from estimation.drafting.records import vocabulary
from estimation.drafting.records.columns import labels_in
from estimation.sources.extracts import SMALLEST_GROUP
from simulators.errors import listed
from simulators.reading.columns import Column
from simulators.reading.numbers import is_numeric

_EVENTS_A_RATIO = 10
_MOST_LEVELS = 6


@dataclass
class Outline:
    """``comments`` are by the ``source``'s keys. ``doubts`` need the analyst's attention."""

    time_unit: str = "day"
    source: dict[str, Any] = field(default_factory=dict)
    states: dict[str, int] = field(default_factory=dict)
    transitions: dict[str, dict[str, str]] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)

    def propose(self, key: str, value: Any, comment: str) -> None:
        self.source[key], self.comments[key] = value, comment

    def settle_unit(self, column: Column, given: str | None) -> str:
        """Return the unit of a column of numbers."""
        unit = given or vocabulary.unit_in(column.name)
        if unit is None:
            self.doubts.append(
                f"Nothing gives the unit of {column.name!r}, so it is taken for days. If it is another, change the "
                "model's time_unit."
            )
        return unit or "day"

    def add_transition(self, name: str, source: str, target: str, rate: float) -> None:
        parameter = vocabulary.model_name(f"{name}_rate", "rate", self.names)
        self.rates[parameter] = float(f"{rate:.3g}")
        self.transitions[name] = {"from": source, "to": target, "rate": f"{parameter} * {source}"}

    def add_effects(self, columns: Sequence[Column], people: NDArray, events: Mapping[tuple[str, ...], int]) -> None:
        """``events`` counts those of each set of transitions that would share a hazard ratio.

        Other columns may record what happened later, so they are only listed.
        """
        effects, events_left = [], dict(events)
        for column in columns:
            is_usual = vocabulary.is_named(vocabulary.COVARIATE, column.name)
            ratios = _ratio_count(column, people) if is_usual else 0
            affected = [on for on, count in events_left.items() if 0 < ratios * _EVENTS_A_RATIO <= count]
            for on in affected:
                effects.append({"on": list(on), "of": column.name})
                events_left[on] -= ratios * _EVENTS_A_RATIO
            if not affected:
                self.left_out.append(column.name)
        if effects:
            named = listed(dict.fromkeys(effect["of"] for effect in effects))
            self.propose("effects", effects, f"hazard ratios for {named}, with ten events or more for each")


def _ratio_count(column: Column, people: NDArray) -> int:
    """Return 0 for a column with gaps or rare levels, or one that changes within a person."""
    labels = labels_in(column)
    if column.missing.any() or labels.nunique() < 2 or labels.groupby(people).nunique().max() > 1:
        return 0
    if layouts.is_numbers(column):
        is_age = vocabulary.is_named("age", column.name) and not vocabulary.is_named("group|band", column.name)
        is_coded = labels.nunique() > 2 and not is_age  # groups 1, 2, 3 have no scale
        return 0 if is_coded or not all(map(is_numeric, column.texts)) else 1
    sizes = labels.groupby(people).first().value_counts()
    return len(sizes) - 1 if len(sizes) <= _MOST_LEVELS and np.min(sizes) >= SMALLEST_GROUP else 0
