"""Errors with heavy tails, under which a few wild values barely move the fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.family import NOTHING_KNOWN, NoiseFamily, read_absolute_sd
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, linear_update
from estimation.observations.noise.stirling import stirling_remainder
from estimation.parameters.priors import Prior, read_setting
from simulators.language.sections import Section

_DEGREES_OF_FREEDOM = Prior("Gamma", {"alpha": 2.0, "beta": 0.1})  # from very heavy tails to nearly normal ones


def student_t_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """log Γ((ν + 1)/2) − log Γ(ν/2) − log(sd·√(νπ)) − (ν + 1)/2·log(1 + z²/ν), with z = (value − mean) / sd.

    The constant goes by Stirling's formula, which stays precise as ν grows without limit.
    """
    sd, nu = settings[0], settings[1]
    above, above_slope = stirling_remainder((nu + 1.0) / 2.0)
    below, below_slope = stirling_remainder(nu / 2.0)
    log_ratio = math.log1p(1.0 / nu)
    constant = (nu * log_ratio - 1.0) / 2.0 + above - below - math.log(sd * math.sqrt(2.0 * math.pi))
    constant_by_nu = (log_ratio - 1.0 / (nu + 1.0) + above_slope - below_slope) / 2.0
    for i in range(count):
        z = (least[i] - mean[i]) / sd
        log_distance, weight = math.log1p(z * z / nu), (nu + 1.0) / (nu + z * z)
        terms[i] = constant - (nu + 1.0) / 2.0 * log_distance
        mean_bar[i] = weight * z / sd
        settings_bar[0] += (weight * z * z - 1.0) / sd
        settings_bar[1] += constant_by_nu + (weight * z * z / nu - log_distance) / 2.0


class StudentT(NoiseFamily):
    name = "student_t"
    keys: ClassVar = {"sd": "scatter", "nu": "degrees of freedom"}
    allows_negative = True
    log_density = staticmethod(student_t_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls({"sd": read_absolute_sd(section, values), "nu": read_setting(section, "nu", _DEGREES_OF_FREEDOM)})

    def __str__(self) -> str:
        return "Student's t noise"

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate:
        """A value z scales away counts as normal with the variance sd²·(ν + z²) / (ν + 1), so tells less."""
        sd, nu = settings["sd"], settings["nu"]
        scale = sp.sqrt(sd**2 + signal.variance)
        z = (signal.value - signal.mean) / scale
        return linear_update(signal, sd**2 * (nu + z**2) / (nu + 1), signal.mean, [scale, nu])

    def warnings(self, series_name: str, values: NDArray, settings: Mapping[str, Any]) -> list[str]:
        if np.any(values % 1) or np.any(values < 0):
            return []
        return [
            f"Under {self} the model follows the usual values of {series_name!r}, and leaves out the events in its "
            "outliers. For the mean of counts, remove 'noise'."
        ]

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        return mean + settings["sd"] * rng.standard_t(settings["nu"], mean.shape)

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        """The variance is infinite at 2 degrees of freedom or fewer. At 1 or fewer, the mean is only the centre."""
        with np.errstate(divide="ignore"):
            return mean, np.ones_like(mean) * settings["sd"] ** 2 * settings["nu"] / np.maximum(settings["nu"] - 2, 0.0)

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return scipy.special.stdtr(settings["nu"], (values - mean) / settings["sd"])

    def rounded_log_probability(
        self, least: NDArray, most: NDArray, gaps: NDArray, mean: NDArray, settings: Mapping[str, Any]
    ) -> NDArray:
        mirrored = mean - np.abs(least - mean)  # into the lower tail, where a small chance keeps its precision
        return super().rounded_log_probability(mirrored, mirrored, gaps, mean, settings)
