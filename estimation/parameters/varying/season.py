"""A rate that follows the seasons: its level times the exponential of some sines and cosines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.block import Declaration, DerivedDraws, Value, VaryingBlock, formula_in
from estimation.parameters.priors import Prior
from estimation.reading.times import Clock
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section
from simulators.language.strata.names import element_name, split_name

_MOST_HARMONICS = 6
_TIMES_A_PERIOD = 720


@dataclass(frozen=True)
class Season(VaryingBlock):
    varies = "seasonal"
    keys = ("period", "harmonics", "swing")
    on_log_scale = True
    may_be_fixed = True
    has_parts = True

    name: str
    period: float

    @classmethod
    def read(cls, entry: Section, name: str, level: Value, description: str, time_unit: str) -> Declaration:
        period = entry.number("period", positive=True) or DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[time_unit]
        harmonics = entry.count("harmonics") or 1
        if harmonics > _MOST_HARMONICS:
            entry.complain("harmonics", f"{harmonics} is more than {_MOST_HARMONICS}.", "Use fewer, or a random walk.")
        swing = entry.number("swing", positive=True) or 0.5
        parts: dict[str, tuple[Value, str]] = {f"{name}_level": (level, f"{description or name}, between seasons")}
        waves = []
        for k in range(1, min(harmonics, _MOST_HARMONICS) + 1):
            for wave in ("cos", "sin"):
                part = f"{name}_{wave}" if k == 1 else f"{name}_{wave}{k}"
                parts[part] = (
                    Prior("Normal", {"mu": 0.0, "sigma": swing / k}),
                    f"a term of the yearly cycle in log {name}",
                )
                waves.append(f"{part} * {wave}({2 * k} * pi * t / {period!r})")
        return Declaration(cls(name, period), formula_in(entry, f"{name}_level * exp({' + '.join(waves)})"), parts)

    def derived(self, model: Model, at_start: Mapping[str, NDArray], clock: Clock) -> list[DerivedDraws]:
        elements = model.strata.elements(self.name)
        return [number for element in elements for number in self._peak(element, model, at_start, clock)]

    def _peak(self, name: str, model: Model, at_start: Mapping[str, NDArray], clock: Clock) -> list[DerivedDraws]:
        (array, levels), period = split_name(name), self.period
        times = period * np.arange(_TIMES_A_PERIOD) / _TIMES_A_PERIOD
        inputs = {key: draws[:, np.newaxis] for key, draws in at_start.items()}
        wave = evaluate(model.definitions[name], {**inputs, TIME.name: times})
        peaks = times[wave.argmax(axis=1)]
        # Peaks are taken within half a period of their circular mean, so that New Year does not split them.
        middle = np.angle(np.exp(2j * np.pi * peaks / period).mean()) / (2 * np.pi) * period % period
        peaks = middle + (peaks - middle + period / 2) % period - period / 2
        ratios, start = wave.max(axis=1) / wave.min(axis=1), clock.start_date or "t = 0"
        return [
            DerivedDraws(
                element_name(f"{array}_peak_to_trough", levels), f"{name} at its peak, as a multiple of its low", ratios
            ),
            DerivedDraws(
                element_name(f"{array}_peak", levels),
                f"time of {name}'s peak, in {model.time_unit}s after {start}",
                peaks,
            ),
        ]
