"""Errors that are normal on the log scale, for measurements and rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.family import Refuse, read_correlation, read_relative_sd
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments
from estimation.observations.noise.normal import Normal
from estimation.parameters.priors import Prior
from simulators.language.sections import Section

_LEAST_MEAN = 1e-30
_NEGLIGIBLE = 0.05  # by which the mean may exceed the median


@dataclass(frozen=True)
class Lognormal(Normal):
    """log(value + shift) is normal, and the model gives the median."""

    name = "lognormal"
    allows_negative = False

    shift: float = 0.0

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        settings = {"sd": read_relative_sd(section)}
        if autocorrelated:
            settings["rho"] = read_correlation(section)
        return cls(settings)

    def __str__(self) -> str:
        return "AR(1) errors on the log scale" if self.is_autocorrelated else "lognormal noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return super().density_settings() | {"on_log_scale": 1.0, "shift": self.shift}

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        lower, upper, _ = super().density_data(least, most)
        return lower, upper, -lower  # the Jacobian of the logarithm

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate | None:
        """The signal is taken to be lognormal too, and the update is linearised on the log scale."""
        if self.is_autocorrelated:
            return None
        shift, sd = settings["shift"], settings["sd"]
        mean = sp.Max(signal.mean, 0) + shift + _LEAST_MEAN
        log_variance = sp.log(1 + signal.variance / mean**2)
        median = mean * sp.exp(-log_variance / 2)
        precision = 1 / (signal.variance + (mean * sd) ** 2 + signal.value_variance)
        gain = mean * (sp.log(signal.value + shift) - sp.log(median)) * precision
        widened = {**settings, "sd": sp.sqrt(sd**2 + log_variance)}
        return KalmanUpdate(gain, precision, median - shift, list(widened.values()))

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        shifted_mean = np.exp(self._centre(mean, settings) + settings["sd"] ** 2 / 2)
        return shifted_mean - self.shift, shifted_mean**2 * np.expm1(settings["sd"] ** 2)

    def check_values(self, least: NDArray, most: NDArray, refuse: Refuse) -> None:
        super().check_values(least, most, refuse)
        if not self.shift:
            refuse(most == 0, "lognormal noise cannot give zero.", "Use another kind of noise, or empty the cell.")

    def warnings(self, series_name: str, values: NDArray, settings: Mapping[str, Any]) -> list[str]:
        excess = np.expm1(np.median(settings["sd"]) ** 2 / 2)
        if excess < _NEGLIGIBLE:
            return []
        if np.any(values % 1):
            remedy = "Allow for that in totals and in rates that follow from them."
        else:
            remedy = "For counts, remove 'noise': the model then gives their mean."
        return [
            f"Under lognormal noise the model gives the median of {series_name!r}, and the mean is {excess:.0%} "
            f"higher. {remedy}"
        ]

    def _scaled(self, values: NDArray) -> NDArray:
        return np.log(np.maximum(values + self.shift, 1e-300))

    def _unscaled(self, scaled: NDArray) -> NDArray:
        return np.maximum(np.exp(np.minimum(scaled, 700)) - self.shift, 0.0)


class LognormalAboutMean(Lognormal):
    """The model gives the mean, and zeros are allowed. It serves autocorrelated values that are not whole."""

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        noise = super().read(section, values, autocorrelated)
        if (values == 0).any() and (values > 0).any():
            return replace(noise, shift=float(values[values > 0].min() / 2))
        return noise

    def density_settings(self) -> dict[str, float | Prior]:
        return super().density_settings() | {"about_mean": 1.0}

    def warnings(self, series_name: str, values: NDArray, settings: Mapping[str, Any]) -> list[str]:
        return []

    def _centre(self, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return self._scaled(mean) - settings["sd"] ** 2 / 2
