"""A rate that wanders, and keeps returning to its level."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.block import Declaration, PymcVariables, Value, VaryingBlock
from estimation.parameters.filtered_rate import FilteredRate, RateSetting
from estimation.parameters.knots import check_knot_count, future_normals, range_warnings
from estimation.parameters.priors import Prior, read_setting
from estimation.parameters.unknown import LOG_RATIO, Unknown
from simulators.errors import Problems
from simulators.inputs import Curve
from simulators.language.sections import Section

if TYPE_CHECKING:
    from simulators.kernels.runtime.tables import BoundFunction

# From 0.04 to 0.6, and never 1: the MLE keeps to a prior's support alone, and would go on to thousandfold swings.
_DEFAULT_SD = Prior("LogitNormal", {"mu": -1.4, "sigma": 0.95})
_LONGEST_HALF_LIFE = 6  # in knots: the top of the default prior's range, which starts at one
_MOST_KNOTS = 2000


@dataclass(frozen=True)
class Autoregressive(VaryingBlock):
    """The logarithm is linear between knots. At them, its departure z from the level's is a stationary AR(1):

        z[0] ~ Normal(0, sd),    z[k] ~ Normal(ρ·z[k − 1], sd·√(1 − ρ²)),    ρ = 2^(−(time between them) / half_life).

    The knots are ``every`` apart, but for the last, which is at the end of the data.
    """

    varies = "autoregressive"
    keys = ("every", "sd", "half_life")
    on_log_scale = True
    may_be_fixed = True
    role = "walk"
    dependence_name = "autoregressive"
    is_curve = True
    prefers_filter = True

    name: str
    description: str
    every: float
    level: RateSetting
    sd: RateSetting
    half_life: RateSetting
    place: str
    end: float = 0.0

    @classmethod
    def read(cls, entry: Section, name: str, level: Value, description: str, time_unit: str) -> Declaration | None:
        if not (isinstance(level, Prior) or (isinstance(level, float) and level > 0)):
            cause = "the level that the rate returns to must be a number above zero, or have a prior."
            entry.complain("value", cause, "Give such a number, or between = [a, b].")
            return None
        if not entry.require("every", "7"):
            return None
        every = entry.number("every", positive=True) or 1.0
        sd = read_setting(entry, "sd", _DEFAULT_SD)
        half_life = read_setting(entry, "half_life", Prior.between(every, _LONGEST_HALF_LIFE * every))
        block = cls(
            name=name,
            description=description,
            every=every,
            level=RateSetting(f"{name}_level", level, f"the level to which {name} returns"),
            sd=RateSetting(f"{name}_sd", sd, f"sd of log {name} about its level"),
            half_life=RateSetting(f"{name}_half_life", half_life, f"{time_unit}s in which {name} gets halfway back"),
            place=entry.place("every"),
        )
        return Declaration(block, _typical(block.level))

    def in_study(self, end: float, new_name: Callable[[str], str]) -> Self:
        level, sd, half_life = (each._replace(name=new_name(each.name)) for each in (self.level, *self._spread))
        return replace(self, end=end, level=level, sd=sd, half_life=half_life)

    def check_span(self, end: float, problems: Problems) -> None:
        check_knot_count(end / self.every, _MOST_KNOTS, self.place, problems)

    def describe(self) -> str:
        return f"autoregressive about a level of {self.level.value}"

    @property
    def _spread(self) -> tuple[RateSetting, RateSetting]:
        return self.sd, self.half_life

    @property
    def _settings(self) -> tuple[RateSetting, RateSetting, RateSetting]:
        return self.sd, self.half_life, self.level

    @property
    def knot_times(self) -> NDArray:
        pieces = max(1, math.ceil(self.end / self.every - 1e-6))
        return np.append(self.every * np.arange(pieces), self.end or self.every)

    @property
    def unknowns(self) -> list[Unknown]:
        transforms = [None, *(LOG_RATIO for _ in self.knot_times[1:])]
        return [Unknown(f"{self.name}[{k}]", None, self.description, each) for k, each in enumerate(transforms)]

    @property
    def hyperparameters(self) -> list[Unknown]:
        return [Unknown(name, prior, text) for name, prior, text in self._settings if isinstance(prior, Prior)]

    def dependence(self, first: int, first_hyperparameter: int | None) -> BoundFunction:
        from estimation.parameters.normal_differences import log_autoregression  # the kernels are slow to import

        places: list[int | None] = [None, None, None]
        if first_hyperparameter is not None:
            estimated = [i for i, setting in enumerate(self._settings) if isinstance(setting.value, Prior)]
            for place, i in enumerate(estimated, start=first_hyperparameter):
                places[i] = place
        return log_autoregression(first, self.knot_times, places, [_typical(each) for each in self._settings])

    def effects(self, first: int) -> NDArray:
        """The steps from knot to knot."""
        count = len(self.knot_times) if isinstance(self.sd.value, Prior) else 0
        return first + np.arange(1, count)

    @property
    def effect_size(self) -> float:
        return math.sqrt(2 * (1 - 2 ** (-self.every / _typical(self.half_life))))

    def at_quantiles(self, quantiles: NDArray) -> NDArray:
        if isinstance(self.level.value, Prior):
            return self.level.value.distribution.ppf(quantiles[..., :1]) * np.ones_like(quantiles)
        return np.full_like(quantiles, self.level.value)

    def with_dependence(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        sds, half_lives = (_drawn(setting, len(values), rng) for setting in self._spread)
        normals = rng.standard_normal(values.shape[::-1])
        first = sds * normals[0]
        later = _departures(first, np.diff(self.knot_times), sds, half_lives, normals[1:])
        return values * np.exp(np.column_stack([first, later]))

    def in_pymc(self, variables: PymcVariables) -> Any:
        estimated = {unknown.name: variables.with_prior(unknown) for unknown in self.hyperparameters}
        sd, half_life, level = (estimated.get(setting.name, setting.value) for setting in self._settings)
        return variables.log_autoregression(self.name, self.unknowns, self.knot_times, level, sd, half_life)

    def as_filtered_rate(self) -> FilteredRate:
        return FilteredRate(self.name, self.knot_times, self.level, self.sd, self.half_life)

    def model_input(self, values: NDArray) -> Curve:
        return Curve(self.knot_times, np.log(values), log=True)

    def step_settings(self, variables: Mapping[str, NDArray], count: int) -> dict[str, NDArray]:
        sds, half_lives, levels = (
            np.resize(variables.get(each.name, _typical(each)), count) for each in self._settings
        )
        return {self.name: sds, self.half_life.name: half_lives, self.level.name: levels}

    def future(self, curve: Curve, settings: Mapping[str, NDArray], until: float, rng: np.random.Generator) -> Curve:
        count = max(0, math.ceil((until - curve.times[-1]) / self.every - 1e-9))
        log_levels, normals = np.log(settings[self.level.name]), future_normals(count, len(curve.values), rng)
        sds, half_lives = settings[self.name], settings[self.half_life.name]
        later = _departures(curve.values[:, -1] - log_levels, np.full(count, self.every), sds, half_lives, normals)
        times = np.append(curve.times, curve.times[-1] + self.every * np.arange(1, count + 1))
        return Curve(times, np.hstack([curve.values, log_levels[:, np.newaxis] + later]), log=True)

    @property
    def step_length(self) -> float:
        return self.every

    def fit_warnings(self, values: NDArray) -> list[str]:
        support = self.level.value.support if isinstance(self.level.value, Prior) else (0.0, math.inf)
        return range_warnings(self.name, self.description, support, "for its level", values)


def _typical(setting: RateSetting) -> float:
    return setting.value.median if isinstance(setting.value, Prior) else setting.value


def _drawn(setting: RateSetting, count: int, rng: np.random.Generator) -> NDArray:
    if isinstance(setting.value, Prior):
        return setting.value.distribution.ppf(rng.uniform(size=count))
    return np.full(count, setting.value)


def _departures(last: NDArray, gaps: NDArray, sds: NDArray, half_lives: NDArray, normals: NDArray) -> NDArray:
    """Return [draw, knot] for the knots after the ``last``. The ``normals`` are [knot, draw]."""
    departures = np.empty((len(last), len(gaps)))
    for k, gap in enumerate(gaps):
        kept = 2 ** (-gap / half_lives)
        last = departures[:, k] = kept * last + sds * np.sqrt(1 - kept**2) * normals[k]
    return departures
