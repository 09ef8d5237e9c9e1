"""A rate that changes at given dates, and is level between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimation.parameters.block import Declaration, Value, VaryingBlock, formula_in
from estimation.reading.times import Clock
from estimation.sources.moments import read_moments
from simulators.language.sections import Section

_MOST_STEPS = 50


@dataclass(frozen=True)
class Steps(VaryingBlock):
    varies = "steps"
    keys = ("at",)
    has_parts = True

    name: str
    count: int

    @classmethod
    def read(cls, entry: Section, name: str, level: Value, description: str, time_unit: str) -> Declaration:
        given = entry.data.get("at", [])
        moments = list(given) if isinstance(given, list | tuple) else [given]
        if entry.require("at", "[2020-11-06]") and not 1 <= len(moments) <= _MOST_STEPS:
            entry.complain("at", f"there must be from 1 to {_MOST_STEPS} dates.", "For more, use a random walk.")
        moments, label = moments[:_MOST_STEPS] or [0], description or name
        parts: dict[str, tuple[Value, str]] = {f"{name}_0": (level, f"{label}, before {moments[0]}")}
        text = f"{name}_0"
        for k, moment in enumerate(moments, start=1):
            parts[f"{name}_{k}"] = level, f"{label}, from {moment}"
            parts[f"{name}_from_{k}"] = 0.0, f"the time of {moment}"
            # A ramp a millionth of a time unit long, since expressions have no jump.
            text += f" + ({name}_{k} - {name}_{k - 1}) * min(1, max(0, 1e6 * (t - {name}_from_{k})))"
        return Declaration(cls(name, len(moments)), formula_in(entry, text), parts)

    def dated_parts(self, entry: Section, clock: Clock) -> dict[str, float]:
        times = read_moments(entry, "at", clock)
        if np.any(np.diff([0.0, *times]) <= 0):
            entry.complain("at", "these are not in rising order after the study's start.", "Correct them.")
        return {f"{self.name}_from_{k}": time for k, time in enumerate(times[: self.count], start=1)}
