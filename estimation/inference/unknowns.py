"""The vector of everything that a likelihood depends on, and the names of its parts."""

from __future__ import annotations

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.readout import WEEKDAY_KEYS
from estimation.observations.series.series import Series
from estimation.parameters.priors import Prior
from estimation.parameters.reader import Walk
from estimation.study.study import Study
from simulators.inputs import Curve, Draws
from simulators.reproduction import NextGeneration

_SETTING_WORDS = {"earlier": "rate of events before the start, as a multiple of that just after it,"}
_SETTING_WORDS |= {key: f"log effect of a {calendar.day_name[i]} on reports" for i, key in enumerate(WEEKDAY_KEYS)}
_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 1.0})


def settings_of(series: Series) -> dict[str, float | Prior]:
    """Return all that describes how a series is observed: its noise, then its delay's and its weekdays' terms."""
    settings = dict(series.noise.settings) | ({"earlier": series.delay.earlier} if series.delay else {})
    return settings | dict.fromkeys(WEEKDAY_KEYS if series.weekday is not None else (), _WEEKDAY_PRIOR)


@dataclass(frozen=True)
class Unknown:
    """A scalar on its natural scale. A walk's later knots have no prior of their own."""

    name: str
    prior: Prior | None
    description: str

    @property
    def support(self) -> tuple[float, float]:
        return self.prior.support if self.prior else (0.0, np.inf)


@dataclass(frozen=True)
class WalkBlock:
    walk: Walk
    times: NDArray
    entries: slice
    sd_name: str


class Unknowns:
    """In order: the model's scalars, the knots of each walk, then the settings of the noise."""

    def __init__(self, study: Study) -> None:
        self.study = study
        quantities = {**study.model.parameters, **study.model.states}
        self._taken = {*study.model.adjustable_names, *study.derived}
        self.items = [Unknown(name, prior, quantities[name].description) for name, prior in study.priors.items()]
        self.walks: dict[str, WalkBlock] = {}
        for name, walk in study.walks.items():
            times = walk.knots(study.end)
            entries = slice(len(self.items), len(self.items) + len(times))
            self.walks[name] = WalkBlock(walk, times, entries, self._new_name(f"{name}_step_sd"))
            description = quantities[name].description
            self.items += [Unknown(f"{name}[{k}]", None if k else walk.first, description) for k in range(len(times))]
        self.noise: dict[tuple[str, str], int] = {}
        for series in study.series:
            for key, setting in settings_of(series).items():
                if isinstance(setting, Prior):
                    self.noise[series.name, key] = len(self.items)
                    description = f"{series.noise.keys.get(key) or _SETTING_WORDS[key]} of {series.name}"
                    stem, bracket, index = key.partition("[")
                    name = self._new_name(f"{series.name}_{stem}", f"{bracket}{index}")
                    self.items.append(Unknown(name, setting, description))

    def __len__(self) -> int:
        return len(self.items)

    @property
    def names(self) -> list[str]:
        return [item.name for item in self.items]

    def at_quantiles(self, quantiles: NDArray) -> NDArray:
        """Return vectors (along the last axis) with each prior at its quantile, and each walk flat."""
        theta = np.empty_like(quantiles)
        for i, item in enumerate(self.items):
            theta[..., i] = item.prior.distribution.ppf(quantiles[..., i]) if item.prior else theta[..., i - 1]
        return theta

    def from_priors(self, count: int, rng: np.random.Generator) -> NDArray:
        """Return rows drawn from the priors, the walks' steps included."""
        thetas = self.at_quantiles(rng.uniform(1e-9, 1 - 1e-9, (count, len(self))))
        for block in self.walks.values():
            sd = block.walk.step_sd
            sds = sd.distribution.ppf(rng.uniform(size=(count, 1))) if isinstance(sd, Prior) else sd
            steps = sds * rng.standard_normal((count, len(block.times) - 1))
            thetas[:, block.entries.start + 1 : block.entries.stop] *= np.exp(np.cumsum(steps, axis=1))
        return thetas

    def gather(self, variables: Mapping[str, NDArray]) -> NDArray:
        """Return a row of the unknowns for each draw, from a posterior's arrays of [chain, draw]."""
        names = [*self.study.priors, *self.walks, *(self.names[i] for i in self.noise.values())]
        return np.column_stack([np.concatenate(variables[name]) for name in names])

    def step_sds(self, variables: Mapping[str, NDArray], count: int) -> dict[str, NDArray]:
        """Return each walk's step sd in each of ``count`` draws, whether or not it is among the ``variables``."""
        return {
            name: np.resize(variables.get(block.sd_name, block.walk.penalty_sd), count)
            for name, block in self.walks.items()
        }

    def model_draws(self, thetas: NDArray) -> Draws:
        """Return the model's inputs for each row of ``thetas``."""
        values = {name: thetas[:, i] for i, name in enumerate(self.study.priors)}
        curves = {name: Curve(b.times, np.log(thetas[:, b.entries]), log=True) for name, b in self.walks.items()}
        return Draws(values, curves | {name: own.curve for name, own in self.study.drivers.items()}, len(thetas))

    def basic_reproduction(self, thetas: NDArray) -> NDArray | None:
        """Return R0 for each row; or None where no unknown moves it, since it would only repeat what was assumed."""
        spreading = NextGeneration(self.study.model)
        if not (spreading.exists and len(self)):
            return None
        nudged = thetas[0] * (1 + 1e-4 * np.sqrt(np.arange(2, len(self) + 2)))
        inputs = self.model_draws(np.vstack([nudged, thetas])).at(np.zeros(1))
        basic = spreading.basic(inputs, seeded_only=True).ravel()
        return basic[1:] if np.isfinite(basic[1:]).all() and np.ptp(basic) > 1e-9 * basic.max() else None

    def noise_settings(self, series_name: str, thetas: NDArray) -> dict[str, Any]:
        """Return a series' settings, each a number or a column of draws."""
        series = next(series for series in self.study.series if series.name == series_name)
        estimated = {key: thetas[:, [i]] for (name, key), i in self.noise.items() if name == series_name}
        return {**settings_of(series), **estimated}

    def _new_name(self, wanted: str, index: str = "") -> str:
        name = re.sub(r"\W+", "_", wanted).lstrip("_")
        while name + index in self._taken:
            name += "2"
        self._taken.add(name + index)
        return name + index
