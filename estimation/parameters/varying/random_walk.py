"""A rate whose logarithm takes a random walk."""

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

_DEFAULT_STEP_SD = Prior("HalfNormal", {"sigma": 0.3})
# The same, cut off four sds out. The MLE keeps to a prior's support alone, and would go on to steps of a thousandfold,
# where the moment filter's linear approximation means nothing and its equations are stiff.
_FILTERED_STEP_SD = Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.3, "lower": 0.0, "upper": 1.2})
_MOST_KNOTS = 500


@dataclass(frozen=True)
class RandomWalk(VaryingBlock):
    """The logarithm is linear between knots ``every`` apart, and takes a normal step from each to the next."""

    varies = "random_walk"
    keys = ("every", "step_sd")
    on_log_scale = True
    role = "walk"
    dependence_name = "random walk"
    is_curve = True

    name: str
    description: str
    first: Prior
    every: float
    step_sd: float | Prior
    place: str
    end: float = 0.0
    sd_name: str = ""

    @classmethod
    def read(cls, entry: Section, name: str, level: Value, description: str, time_unit: str) -> Declaration | None:
        if not (isinstance(level, Prior) and entry.require("every", "14")):
            return None
        step_sd, every = read_setting(entry, "step_sd", _DEFAULT_STEP_SD), entry.number("every", positive=True) or 1.0
        return Declaration(cls(name, description, level, every, step_sd, entry.place("every")), level.median)

    def in_study(self, end: float, new_name: Callable[[str], str]) -> Self:
        return replace(self, end=end, sd_name=new_name(f"{self.name}_step_sd"))

    def check_span(self, end: float, problems: Problems) -> None:
        check_knot_count(end / self.every, _MOST_KNOTS, self.place, problems)

    def describe(self) -> str:
        return f"a random walk from {self.first}"

    def knots(self, end: float) -> NDArray:
        """Return knot times from 0 to the first at or beyond ``end``."""
        return self.every * np.arange(max(1, math.ceil(end / self.every - 1e-9)) + 1)

    @property
    def knot_times(self) -> NDArray:
        return self.knots(self.end)

    @property
    def penalty_sd(self) -> float:
        """The sd at which maximum likelihood penalises the steps."""
        return self.step_sd.median if isinstance(self.step_sd, Prior) else self.step_sd

    @property
    def unknowns(self) -> list[Unknown]:
        later = [
            Unknown(f"{self.name}[{k}]", None, self.description, LOG_RATIO) for k in range(1, len(self.knot_times))
        ]
        return [Unknown.of_model(f"{self.name}[0]", self.first, self.description), *later]

    @property
    def hyperparameters(self) -> list[Unknown]:
        if isinstance(self.step_sd, Prior):
            return [Unknown(self.sd_name, self.step_sd, f"size of a step in log {self.name}")]
        return []

    def dependence(self, first: int, first_hyperparameter: int | None) -> BoundFunction:
        from estimation.parameters.normal_differences import log_steps  # the kernels are slow to import

        sd_place = first_hyperparameter if self.hyperparameters else None
        return log_steps(first, len(self.knot_times), sd_place, self.penalty_sd)

    def with_dependence(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        sds = self.step_sd
        if isinstance(sds, Prior):
            sds = sds.distribution.ppf(rng.uniform(size=(len(values), 1)))
        steps = sds * rng.standard_normal((len(values), values.shape[1] - 1))
        return np.hstack([values[:, :1], values[:, 1:] * np.exp(np.cumsum(steps, axis=1))])

    def in_pymc(self, variables: PymcVariables) -> Any:
        sd = variables.with_prior(self.hyperparameters[0]) if self.hyperparameters else self.penalty_sd
        return variables.log_random_walk(self.name, self.unknowns, self.knot_times, sd)

    def as_filtered_rate(self) -> FilteredRate:
        step_sd = _FILTERED_STEP_SD if self.step_sd == _DEFAULT_STEP_SD else self.step_sd
        first = RateSetting(f"{self.name}[0]", self.first, self.description)
        sd = RateSetting(self.sd_name, step_sd, f"size of a step in log {self.name}")
        return FilteredRate(self.name, self.knot_times, first, sd)

    def model_input(self, values: NDArray) -> Curve:
        return Curve(self.knot_times, np.log(values), log=True)

    def step_settings(self, variables: Mapping[str, NDArray], count: int) -> dict[str, NDArray]:
        return {self.name: np.resize(variables.get(self.sd_name, self.penalty_sd), count)}

    def future(self, curve: Curve, settings: Mapping[str, NDArray], until: float, rng: np.random.Generator) -> Curve:
        known, times = curve.values, self.knots(max(until, curve.times[-1]))
        normals = future_normals(len(times) - len(curve.times), len(known), rng)
        later = known[:, -1:] + np.cumsum((settings[self.name] * normals).T, axis=1)
        return Curve(times, np.hstack([known, later]), log=True)

    @property
    def step_length(self) -> float:
        return self.every

    def fit_warnings(self, values: NDArray) -> list[str]:
        return range_warnings(self.name, self.description, self.first.support, "at the start", values)
